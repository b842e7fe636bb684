"""For families whose own parameters have to be solved for, from the mean and the index."""

from collections.abc import Callable

import numpy as np

from steinsim.processes.laws import ByLogs
from steinsim.processes.pmfs import from_logs


def root(increasing: Callable[[float], float], guess: float, step: float) -> float:
    from scipy.optimize import brentq

    low, high = guess - step, guess + step
    while increasing(low) > 0:
        low, high, step = low - 2 * step, low, 2 * step
    while increasing(high) < 0:
        low, high, step = high, high + 2 * step, 2 * step
    return float(brentq(increasing, low, high, xtol=1e-14, rtol=1e-15, maxiter=300))


def tilted_to_mean(
    mean: float,
    fixed: Callable[[np.ndarray], np.ndarray],
    rising: Callable[[np.ndarray], np.ndarray],
    guess: float,
    size: int,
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
