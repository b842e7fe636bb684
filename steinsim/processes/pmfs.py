"""Probability mass functions on 0, 1, 2, … as arrays, built in logs from successive ratios."""

from collections.abc import Callable

import numpy as np

LOST_MASS = 1e-15
MAX_SUPPORT = 2**16


class SupportTooLong(Exception):
    """More than LOST_MASS lies beyond the largest table that may be built."""


def from_logs(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _from_ratios(ratios: np.ndarray) -> np.ndarray:
    return from_logs(np.concatenate([[0.0], np.cumsum(np.log(ratios))]))


def cut_tail(pmf: np.ndarray, lost: float = LOST_MASS) -> np.ndarray:
    """Drop the longest upper tail that holds less than `lost`."""
    return pmf[: len(pmf) - np.searchsorted(np.cumsum(pmf[::-1]), lost)]


def whole_support(
    pmf_of_size: Callable[[int], np.ndarray], mean: float, at_least: int = 0
) -> np.ndarray:
    """A pmf on enough counts that what is missing is far below LOST_MASS."""
    size = max(64, int(2 * mean), at_least)
    while True:
        pmf = pmf_of_size(size)
        if len(pmf) < size or pmf[-size // 8 :].sum() < LOST_MASS / 100:
            return pmf
        if size >= MAX_SUPPORT:
            raise SupportTooLong
        size = min(2 * size, MAX_SUPPORT)


def resized(pmf: np.ndarray, size: int) -> np.ndarray:
    result = np.zeros(size)
    result[: len(pmf)] = pmf[:size]
    return result


def poisson(rate: float, size: int) -> np.ndarray:
    return _from_ratios(rate / np.arange(1, size))


def negative_binomial(nu: float, mean: float, size: int) -> np.ndarray:
    x = np.arange(size - 1)
    return _from_ratios((nu + x) / (x + 1) * (mean / (nu + mean)))


def binomial(n: int, p: float, size: int) -> np.ndarray:
    if p >= 1:
        return np.eye(1, n + 1, n)[0]
    x = np.arange(min(n, size - 1))
    return _from_ratios((n - x) / (x + 1) * (p / (1 - p)))


def beta_binomial(n: int, p: float, intraclass: float, size: int) -> np.ndarray:
    total = 1 / intraclass - 1
    x = np.arange(min(n, size - 1))
    return _from_ratios((n - x) / (x + 1) * (x + p * total) / (n - x - 1 + (1 - p) * total))


def zero_inflated(pmf: np.ndarray, extra_zeros: float) -> np.ndarray:
    result = (1 - extra_zeros) * pmf
    result[0] += extra_zeros
    return result
