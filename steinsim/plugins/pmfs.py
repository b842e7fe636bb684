"""A user's pmf as a table, checked."""

import math
from collections.abc import Callable

import numpy as np

from steinsim._utils.usercode import UserFunction
from steinsim.errors import PluginError
from steinsim.processes import distributions
from steinsim.processes.process import Process

SUM_TOLERANCE = 1e-9
_MOMENT_TOLERANCE = 1e-6
_EMPTY_TAIL = distributions.LOST_MASS / 100
_FURTHER = 8  # times its bulk, a pmf is tried for the Stein factor of rare counts

Evaluate = Callable[[np.ndarray], object]


def _values(user: UserFunction, evaluate: Evaluate, size: int, when: str) -> np.ndarray:
    """A formula may overflow where nothing is left, and the table then ends there."""
    given = evaluate(np.arange(size))
    try:
        values = np.array(given, float)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.shape != (size,):
        raise user.fault(f"must return a chance for each count of the array x, but does not {when}")
    if (is_sound := np.isfinite(values) & (values >= 0)).all():
        return values
    end = int(is_sound.argmin())
    if values[:end].sum() > 1 - SUM_TOLERANCE and values[end - 1] < _EMPTY_TAIL:
        return values[:end]
    raise user.fault(f"gives the chance {values[end]:g} at x = {end} {when}")


def _has_ended(values: np.ndarray, size: int) -> bool:
    return len(values) < size or values[-size // 8 :].sum() < _EMPTY_TAIL


def tabulated(
    user: UserFunction, evaluate: Evaluate, around: float, n: int | None, when: str
) -> np.ndarray:
    """`around` is a guess at the mean."""
    most = min(distributions.MAX_SUPPORT, (n or math.inf) + 1)
    size = int(min(most, max(64, 2 * around)))
    values = _values(user, evaluate, size, when)
    while size < most and not (_has_ended(values, size) and values.sum() > 1 - SUM_TOLERANCE):
        seems_whole, size = _has_ended(values, size), int(min(most, 2 * size))
        try:
            values = _values(user, evaluate, size, when)
        except PluginError:
            if not seems_whole:
                raise
            break  # no second mode was found, so the sum is what is wrong
    is_whole = size - 1 == n or _has_ended(values, size)
    if values.sum() > 1 + SUM_TOLERANCE or (is_whole and values.sum() < 1 - SUM_TOLERANCE):
        raise user.fault(f"gives chances that sum to {values.sum():.10g}, not 1, {when}")
    if not is_whole:
        raise distributions.SupportTooLong
    try:
        longer = _values(user, evaluate, int(min(most, _FURTHER * size)), when)
    except PluginError:
        longer = values
    if longer.sum() > 1 + SUM_TOLERANCE:
        raise user.fault(f"gives chances that sum to {longer.sum():.10g}, not 1, {when}")
    return np.asarray(longer / longer.sum())


def check_moments(user: UserFunction, process: Process, pmf: np.ndarray) -> None:
    """Charts are centred at `mu`, and results are filed under it and under `index`."""
    mean, variance = distributions.mean_and_variance(pmf)
    if abs(mean - process.mu) > _MOMENT_TOLERANCE * process.mu:
        raise user.fault(f"has the mean {mean:.7g} for {process.label}; mu must be the mean")
    index = variance / (process.mu * process.binomial_share())
    if process.family.has_index and abs(index - process.index) > _MOMENT_TOLERANCE * index:
        raise user.fault(
            f"has the dispersion index {index:.7g} for {process.label}; a parameter named index"
            " must be that"
        )
