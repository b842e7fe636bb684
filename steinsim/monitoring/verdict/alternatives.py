"""The kinds of change, what a chart's signal suggests, and the sizes that the verdict tries."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from steinsim.charts.chart import Chart
from steinsim.charts.stein_identity import stein_means, stein_residual
from steinsim.notation import number
from steinsim.processes.base import MAX_MEAN, MIN_MEAN
from steinsim.processes.markov import stationary_pmf
from steinsim.processes.moments import dispersion_index, variance
from steinsim.processes.process import Process

MEAN_UP, MEAN_DOWN = "mean shift (up)", "mean shift (down)"
OVER, UNDER, ZEROS = "overdispersion", "underdispersion", "zero inflation"


def _rises_with_dispersion(chart: Chart, model: Process) -> bool:
    """Whether the Stein residual is larger far from the mean than near it."""
    pmf = stationary_pmf(model)
    counts = np.arange(len(pmf))
    deviation = counts - model.mu
    square = deviation**2 - (pmf * deviation**3).sum() / variance(model) * deviation
    slope = (pmf * square * stein_residual(chart, model, counts)).sum()
    return bool(slope * (stein_means(chart, model)[1] if chart.uses_lam else 1) > 0)


def _stresses_zeros(chart: Chart) -> bool:
    assert chart.weight is not None
    term = chart.weight.term
    return term.name == "root" or (term.name == "power" and number(term.positional[0]) <= 0.5)


def meaning(chart: Chart, model: Process, is_high: bool, counts: np.ndarray) -> str:
    """Return the kind of change that a high or low signal after these counts points to."""
    if chart.kind.code:  # nothing is known of what it looks for
        return f"what {chart.kind.name} looks for ({'high' if is_high else 'low'})"
    if chart.change is not None:
        # A model by row may have a mean beyond any table, and `model` only stands in for it.
        has_room = MIN_MEAN <= model.mu + chart.shift <= MAX_MEAN
        change = chart.change.under(model, chart.shift * has_room)
        if change.family.inflates_zeros and is_high:
            return ZEROS
        if abs(excess := dispersion_index(change) - dispersion_index(model)) > 1e-9:
            return OVER if (excess > 0) == is_high else UNDER
        if not (move := change.mu - model.mu or chart.shift):
            return f"a change toward {change.label}"
        return MEAN_UP if (move > 0) == is_high else MEAN_DOWN
    if chart.of == "zero":
        if is_high and counts.all():  # Only the chance of a zero has fallen, as the counts rose.
            return MEAN_UP
        return ZEROS if is_high else "fewer zeros"
    if chart.of:
        return OVER if is_high else UNDER
    if chart.weight is None:
        return MEAN_UP if is_high else MEAN_DOWN
    if is_high != _rises_with_dispersion(chart, model):
        return UNDER
    return ZEROS if _stresses_zeros(chart) else OVER


WILD_CHANCE = 1e-7  # a count that is rarer weighs no more than one as rare as this
# The most that one row can give, in logs. A wild count would suit all three, so their order makes
# a run of them a shift of the mean, and scattered zeros zero inflation.
_MOST_OF_A_ROW, _MOST_OF_A_ZERO, _MOST_TO_OVERDISPERSION = 20.0, 11.0, 6.0
_FINE_STEPS = 9


class Alternative(NamedTuple):
    kind: str
    log_ratios: Callable[[], np.ndarray]  # made when asked for, so that only one is held at a time

    def ratios(self) -> np.ndarray:
        """For each row, the log of its count's chance after the change over that in control."""
        most = _MOST_TO_OVERDISPERSION if self.kind == OVER else _MOST_OF_A_ROW
        return np.asarray(np.clip(self.log_ratios(), -_MOST_OF_A_ROW, most))


class Expectation(Protocol):
    """What the model says of each row of a series."""

    means: np.ndarray  # whatever the last count was
    zero_chances: np.ndarray
    residuals: np.ndarray  # given the last count, in standard deviations

    @property
    def variance(self) -> float | None:
        """The variance of a count, where all are independent and have the same."""

    def design(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the design matrix of the mean, and each row's information on its level."""

    def alternatives(self) -> list[Alternative]: ...


def _ladder(largest: float, smallest: float) -> list[float]:
    sizes = [largest]
    while sizes[-1] > smallest:
        sizes.append(sizes[-1] / (1.45 if len(sizes) < _FINE_STEPS else 1.8))
    return sizes


def mean_changes(rows: int, variation: float) -> list[tuple[str, float]]:
    """Return the changes of the mean that are tried, each with its factor on the mean or the odds.

    `variation` is one standard deviation of a count, on the scale of their logs.
    """
    factors = [(1 + size * variation / 2) ** 2 for size in _ladder(10, 2 / math.sqrt(rows))]
    return [(MEAN_UP, factor) for factor in factors] + [
        (MEAN_DOWN, 1 / factor) for factor in factors
    ]


def variance_changes(rows: int) -> list[tuple[str, float]]:
    """Return the changes of the variance that are tried, each with its factor."""
    factors = [math.exp(size) for size in _ladder(2.7, 4 / math.sqrt(rows))]
    return [(OVER, factor) for factor in factors] + [(UNDER, 1 / factor) for factor in factors]


def zero_shares(rows: int) -> list[float]:
    return _ladder(0.65, 3 / rows)


def scaled(mean: Any, factor: float, n: Any) -> Any:
    """Return the mean times a factor, which for bounded counts applies to the odds."""
    return mean * factor / (1 if n is None else 1 + (factor - 1) * mean / n)


def with_zeros(share: float, as_extra: np.ndarray, as_other: Any) -> np.ndarray:
    """The log ratios of a mixture, from those of its extra zeros and of its other counts."""
    extra = math.log(share) + np.minimum(as_extra, _MOST_OF_A_ZERO)
    return np.asarray(np.logaddexp(extra, math.log1p(-share) + as_other))
