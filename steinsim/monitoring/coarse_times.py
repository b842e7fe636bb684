"""What the rounding of event times, to whole days say, does to the false alarms."""

import math
from collections.abc import Iterator

import numpy as np

from steinsim.charts.recursion import signal_bounds, terms_of
from steinsim.data.intervals import TIE
from steinsim.monitoring.base import ControlLimits
from steinsim.processes.base import NO_COUNT
from steinsim.processes.continuous import grid_values
from steinsim.processes.process import Process, distribution
from steinsim.results import Between
from steinsim.runlength.kernels.updates import Population
from steinsim.runlength.rng import stream_key

_RUNS, _MOST_ROWS = 512, 4000
_NEGLIGIBLE, _MOST = 0.001, 0.5  # as shares of intervals that are shorter than the resolution
_TOLERATED = 4 / 3  # as a factor on the ARL₀


def _rounded_alarms(
    model: Process, limits: ControlLimits, resolution: float, rows: int
) -> tuple[int, int]:
    """Return the false alarms of runs whose event times are rounded, and their total length."""
    rng = np.random.default_rng(limits.settings.seed)
    gaps = distribution(model).rvs((rows + 1, _RUNS), random_state=rng).clip(0)
    steps = np.diff(np.floor(gaps.cumsum(axis=0) / resolution), axis=0)
    distinct, positions = np.unique(steps, return_inverse=True)
    values = (resolution * np.where(distinct, distinct, TIE)).clip(*grid_values(model)[[0, -1]])
    alarms = np.zeros(steps.shape, bool)
    bounds = signal_bounds(limits.scheme, model, limits.values)
    for rule, (lower, upper) in zip(limits.recursions, bounds, strict=True):
        terms = terms_of(rule, values, np.full(len(values), NO_COUNT))
        runs = Population(rule, _RUNS)
        runs.seed(stream_key(limits.settings.seed, "monitor"))
        statistics = runs.take(terms, positions.reshape(steps.shape), is_due=True)
        alarms |= (statistics < lower) | (statistics > upper)
    has_ended = alarms.any(axis=0)
    return int(has_ended.sum()), int(np.where(has_ended, alarms.argmax(axis=0) + 1, rows).sum())


def coarse_time_warnings(between: Between, model: Process, limits: ControlLimits) -> Iterator[str]:
    """Yield a warning if times as coarse as these move the joint ARL₀ far from the stated one."""
    law, resolution, stated = distribution(model), between["resolution_days"], limits.joint_arl0()
    if (negative := law.cdf(0)) >= _NEGLIGIBLE:  # The simulation would blame these on the rounding.
        yield (
            f"the model makes {negative:.1%} of the intervals negative, so the stated false alarms"
            " may not hold; try a law of positive values, such as gamma"
        )
        return
    if (share := law.cdf(resolution)) < _NEGLIGIBLE:
        return
    rows = min(math.ceil(4 * stated["arl0"]), _MOST_ROWS)
    alarms, observed = _rounded_alarms(model, limits, resolution, rows)
    expected = observed / stated["arl0"]
    is_too_few = alarms < expected / _TOLERATED - math.sqrt(expected)
    is_too_many = alarms > expected * _TOLERATED + math.sqrt(expected) + 2
    if is_too_few or is_too_many or share > _MOST:
        arl0 = f"about {float(f'{observed / alarms:.2g}'):,.0f}" if alarms else "far longer"
        yield (
            f"the events are timed only to the {between['resolution']}, which is too coarse for"
            f" these charts: their joint ARL₀ is then {arl0}, not {stated['arl0']:,.0f}. Give finer"
            " times, or count the events with --per"
        )
