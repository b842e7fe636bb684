"""Distributions on 0, 1, 2, …: each is written once, and gives its pmf and its Stein factor."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

LOST_MASS = 1e-15
MAX_SUPPORT = 2**16
_NEGLIGIBLE = 1e-100  # dropped before a convolution, to save work and slow subnormal numbers


class SupportTooLong(Exception):
    """More than LOST_MASS lies beyond the largest table that may be built."""


def from_logs(logs: np.ndarray) -> np.ndarray:
    """Return weights that add up to 1, from the logs of any multiple of them."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def cut_tail(pmf: np.ndarray, lost: float = LOST_MASS) -> np.ndarray:
    """Drop the longest upper tail that holds less than `lost`."""
    return pmf[: len(pmf) - np.searchsorted(np.cumsum(pmf[::-1]), lost)]


def resized(pmf: np.ndarray, size: int) -> np.ndarray:
    result = np.zeros(size)
    result[: len(pmf)] = pmf[:size]
    return result


def flushed(pmf: np.ndarray) -> np.ndarray:
    return np.where(pmf < _NEGLIGIBLE, 0.0, pmf)


def convolve(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """The law of a sum, on 0 … size-1."""
    a, a_end = np.flatnonzero(first >= _NEGLIGIBLE)[[0, -1]]
    b, b_end = np.flatnonzero(second >= _NEGLIGIBLE)[[0, -1]]
    result = np.zeros(size)
    part = np.convolve(first[a : a_end + 1], second[b : b_end + 1])[: max(0, size - a - b)]
    result[a + b : a + b + len(part)] = part
    return result


def mean_and_variance(pmf: np.ndarray) -> tuple[float, float]:
    counts = np.arange(len(pmf))
    mean = float((pmf * counts).sum())
    return mean, float((pmf * (counts - mean) ** 2).sum())


OfCounts = Callable[[np.ndarray], np.ndarray]
_MOST_SUMMED = 2 * MAX_SUPPORT


class Law:
    """A distribution of counts, which gives its pmf as a table, in logs and as a Stein factor."""

    mean: float

    def table(self, size: int) -> np.ndarray:
        """The pmf, as if no count reached `size`; shorter if the support is."""
        raise NotImplementedError

    def whole(self, at_least: int = 0) -> np.ndarray:
        """The pmf, well into its tail and, if it goes so far, on `at_least` counts."""
        size = max(64, int(2 * self.mean), at_least)
        while True:
            pmf = self.table(size)
            if len(pmf) < size or pmf[-size // 8 :].sum() < LOST_MASS / 100:
                return pmf
            if size >= MAX_SUPPORT:
                raise SupportTooLong
            size = min(2 * size, MAX_SUPPORT)

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        """log P(X = x) for any whole numbers. A value does not depend on the others asked for."""
        raise NotImplementedError

    def factor(self, counts: np.ndarray) -> np.ndarray:
        """A fixed multiple of d(x) = (x+1)·P(x+1) / P(x), for counts of the support."""
        raise NotImplementedError


@dataclass
class ByRatios(Law):
    """From P(0) and `ratio`, which is P(x+1) / P(x)."""

    mean: float
    log_zero: float
    ratio: OfCounts
    simple_factor: OfCounts | None = None
    last: float = math.inf

    def _log_ratios(self, size: float) -> np.ndarray:
        return np.log(self.ratio(np.arange(int(min(self.last, size - 1)))))

    def table(self, size: int) -> np.ndarray:
        return from_logs(np.concatenate([[0.0], np.cumsum(self._log_ratios(size))]))

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        size = min(int(counts.max(initial=0)), _MOST_SUMMED) + 1
        summed = np.cumsum(np.concatenate([[self.log_zero], self._log_ratios(size)]))
        if size <= min(_MOST_SUMMED, len(summed)) and counts.min(initial=0) >= 0:
            return np.asarray(summed[counts])
        is_possible = (counts >= 0) & (counts <= self.last)
        logs = np.where(is_possible, summed[np.clip(counts, 0, len(summed) - 1)], -np.inf)
        if (is_far := is_possible & (counts > _MOST_SUMMED)).any():
            logs[is_far] += self._far_sums(counts[is_far])
        return logs

    def _far_sums(self, counts: np.ndarray) -> np.ndarray:
        """The further log ratios up to a wild outlier, as an integral over log x."""
        nodes, weights = np.polynomial.legendre.leggauss(48)
        first = math.log(_MOST_SUMMED - 0.5)
        halves = (np.log(counts - 0.5)[:, None] - first) / 2
        x = np.exp(first + halves * (nodes + 1))
        return np.asarray((np.log(self.ratio(x)) * x * weights * halves).sum(axis=1))

    def factor(self, counts: np.ndarray) -> np.ndarray:
        if self.simple_factor:
            return self.simple_factor(counts)
        with np.errstate(all="ignore"):
            return np.where(counts < self.last, (counts + 1) * self.ratio(counts), 0.0)


@dataclass
class ByLogs(Law):
    """From the log of a multiple of the pmf. `size` counts hold all of it that matters."""

    mean: float
    log_weight: OfCounts
    size: int

    def table(self, size: int) -> np.ndarray:
        return from_logs(self.log_weight(np.arange(size, dtype=float)))

    def whole(self, at_least: int = 0) -> np.ndarray:
        if at_least <= self.size:
            return self.table(self.size)
        return np.append(self.table(self.size), np.exp(self.logpmf(np.arange(self.size, at_least))))

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        total = np.logaddexp.reduce(self.log_weight(np.arange(self.size, dtype=float)))
        return np.where(counts >= 0, self.log_weight(np.maximum(counts, 0.0)) - total, -np.inf)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        step = self.log_weight(counts + 1.0) - self.log_weight(counts + 0.0)
        return np.asarray((counts + 1) * np.exp(step))


@dataclass
class ZeroInflated(Law):
    """0 with chance `extra`, and else a count from `base`."""

    mean: float
    base: Law
    extra: float

    def table(self, size: int) -> np.ndarray:
        pmf = (1 - self.extra) * self.base.table(size)
        pmf[0] += self.extra
        return pmf

    def logpmf(self, counts: np.ndarray) -> np.ndarray:
        logs = math.log1p(-self.extra) + self.base.logpmf(counts)
        return np.where(counts == 0, np.logaddexp(logs, math.log(self.extra)), logs)

    def factor(self, counts: np.ndarray) -> np.ndarray:
        zero = np.zeros(1, int)
        own_share = (1 - self.extra) * math.exp(self.base.logpmf(zero)[0] - self.logpmf(zero)[0])
        return self.base.factor(counts) * np.where(counts == 0, own_share, 1.0)


def root(increasing: Callable[[float], float], guess: float, step: float) -> float:
    low, high = guess - step, guess + step
    while increasing(low) > 0:
        low, high, step = low - 2 * step, low, 2 * step
    while increasing(high) < 0:
        low, high, step = high, high + 2 * step, 2 * step
    return float(scipy.optimize.brentq(increasing, low, high, xtol=1e-14, rtol=1e-15, maxiter=300))


def tilted_to_mean(
    mean: float, fixed: OfCounts, rising: OfCounts, guess: float, size: int
) -> ByLogs:
    """The law with this mean among those ∝ exp(fixed(x) + θ·rising(x)); `guess` is for θ."""
    x = np.arange(size, dtype=float)
    base, tilt = fixed(x), rising(x)

    def excess(theta: float) -> float:
        return float((from_logs(base + theta * tilt) * x).sum() - mean)

    theta = root(excess, guess, 1.0)
    return ByLogs(mean, lambda counts: fixed(counts) + theta * rising(counts), size)


def index_of(law: ByLogs) -> float:
    return float((law.whole() * (np.arange(law.size) - law.mean) ** 2).sum() / law.mean)


def lowest_index(mean: float) -> float:
    """The index of the law on the two integers around the mean; none is narrower."""
    fraction = mean % 1
    return fraction * (1 - fraction) / mean


def is_too_narrow(mean: float, index: float) -> bool:
    return index <= lowest_index(mean) * (1 + 1e-9) + 1e-12
