"""Probability mass functions on 0, 1, 2, … as arrays."""

from collections.abc import Callable

import numpy as np

LOST_MASS = 1e-15
MAX_SUPPORT = 2**16
_NEGLIGIBLE = 1e-100  # dropped before a convolution, to save work and slow subnormal numbers


class SupportTooLong(Exception):
    """More than LOST_MASS lies beyond the largest table that may be built."""


def from_logs(logs: np.ndarray) -> np.ndarray:
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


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


def flushed(pmf: np.ndarray) -> np.ndarray:
    return np.where(pmf < _NEGLIGIBLE, 0.0, pmf)


def convolve(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """The law of a sum, on 0 … size-1."""
    (a, a_end), (b, b_end) = (
        np.flatnonzero(pmf >= _NEGLIGIBLE)[[0, -1]] for pmf in (first, second)
    )
    result = np.zeros(size)
    part = np.convolve(first[a : a_end + 1], second[b : b_end + 1])[: max(0, size - a - b)]
    result[a + b : a + b + len(part)] = part
    return result


def mean_and_variance(pmf: np.ndarray) -> tuple[float, float]:
    counts = np.arange(len(pmf))
    mean = float((pmf * counts).sum())
    return mean, float((pmf * (counts - mean) ** 2).sum())
