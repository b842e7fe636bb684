"""The Good distribution, P(x) ∝ q^x (x+1)^(-s), by its mean and dispersion index."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from steinsim.processes.pmfs import MAX_SUPPORT, from_logs

# The slowest decay for which MAX_SUPPORT counts hold the whole distribution.
_HIGHEST_LOG_Q = -64 / MAX_SUPPORT


def _root(increasing: Callable[[float], float], guess: float, step: float) -> float:
    from scipy.optimize import brentq

    low, high = guess - step, guess + step
    while increasing(low) > 0:
        low, high, step = low - 2 * step, low, 2 * step
    while increasing(high) < 0:
        low, high, step = high, high + 2 * step, 2 * step
    return float(brentq(increasing, low, high, xtol=1e-14, rtol=1e-15, maxiter=300))


def _with_mean(mean: float, log_q: float, size: int) -> np.ndarray:
    x = np.arange(size, dtype=float)
    # Centred at the mean, so that the large terms of a narrow distribution cancel exactly.
    linear, logarithmic = log_q * (x - mean), np.log1p((x - mean) / (mean + 1))

    def excess(minus_s: float) -> float:
        return float((from_logs(linear + minus_s * logarithmic) * x).sum() - mean)

    return from_logs(linear + _root(excess, -log_q * (mean + 1), 1.0) * logarithmic)


def _sized(mean: float, log_q: float) -> np.ndarray:
    spread = math.sqrt((mean + 1) / -log_q)
    return _with_mean(mean, log_q, min(MAX_SUPPORT, int(mean + 12 * spread + 48 / -log_q + 32)))


def _index(pmf: np.ndarray, mean: float) -> float:
    return float((pmf * (np.arange(len(pmf)) - mean) ** 2).sum() / mean)


def lowest_index(mean: float) -> float:
    """The index of the law on the two integers around the mean; none is narrower."""
    fraction = mean % 1
    return fraction * (1 - fraction) / mean


@lru_cache(maxsize=1024)
def highest_index(mean: float) -> float:
    return _index(_sized(mean, _HIGHEST_LOG_Q), mean)


def is_feasible(mean: float, index: float) -> bool:
    return index > lowest_index(mean) * (1 + 1e-9) + 1e-12 and (
        index <= 1 or index <= highest_index(mean)
    )


@lru_cache(maxsize=256)
def good(mean: float, index: float) -> np.ndarray:
    """The pmf for a feasible pair. At a fixed mean, the index rises with q."""

    def pmf(scale: float) -> np.ndarray:
        return _sized(mean, min(-math.exp(-scale), _HIGHEST_LOG_Q))

    return pmf(_root(lambda scale: _index(pmf(scale), mean) - index, math.log(index), 0.5))
