"""From a chart, a model and λ to its recursion, also where each row has its own law."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from steinsim.charts.base import Recursion, RowTerms
from steinsim.charts.chart import Chart, Scheme, on_measurements
from steinsim.charts.scores import score_of
from steinsim.errors import InputError
from steinsim.processes.base import MAX_INDEX, MAX_MEAN, MIN_MEAN
from steinsim.processes.families import usual_family
from steinsim.processes.process import MAX_N, Process, check_counts
from steinsim.processes.time_varying import Row, RowLaw


def check_lam(chart: Chart, lam: float) -> None:
    """Refuse a λ at which the chart is undefined."""
    if chart.lam_or(lam) > chart.kind.most_lam:
        raise InputError(
            f"{chart} is undefined at a zero count when lam is 1",
            f"use lam of at most {chart.kind.most_lam}",
        )


def check_suits_counts(chart: Chart) -> None:
    """Refuse a chart that only a model of measurements can have."""
    if chart.k and chart.k < 0:
        raise InputError(f"for counts, k must be finite and not negative, not {chart.k:g}")
    if chart.of:
        score_of(chart)
    if chart.weight and not chart.weight.suits_counts:
        raise InputError(
            f"the weight {chart.weight.term} is only for measurements",
            "for counts, write it as a plug-in",
        )


def recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    """Return the chart's recursion for a model and the common λ, or raise InputError."""
    if model.is_continuous and chart.weight and chart.weight.was_fourth_root:
        raise InputError(
            "power(1/4) is read as root, which for measurements is the square root",
            "write root for that, or power(0.2501)",
        )
    return _recursion(on_measurements(chart) if model.is_continuous else chart, model, lam)


@lru_cache(maxsize=4096)
def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    if chart.kind.recursion is None:
        raise InputError(f"the chart {chart.kind.name} is a plug-in that is not at hand; load it")
    if not model.is_continuous:
        check_suits_counts(chart)
    if chart.given:
        check_counts(model, f"given=past in {chart}")
    if chart.given and not model.has_table:
        raise InputError(
            f"{chart} needs the law of a count given the last one alone, and {model.label} has a"
            " longer memory; leave out given=past, or write the chart as a plug-in"
        )
    check_lam(chart, lam)
    return chart.kind.recursion(chart, model, chart.lam_or(lam))


def padded(rule: Recursion, terms: np.ndarray) -> np.ndarray:
    """Return the terms with zeros added, so that they have all the rule's parts."""
    whole = np.zeros((len(terms), rule.term_width))
    whole[:, : terms.shape[1]] = terms
    return whole


def terms_of(rule: Recursion, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Return the terms as [observation, part]. A recursion without terms is given the value."""
    return padded(rule, counts[:, None] if rule.terms is None else rule.terms(counts, previous))


def signal_bounds(scheme: Scheme, model: Process, limits: Sequence[float]) -> np.ndarray:
    """Return, for each chart, the values below and above which its statistic signals."""
    bounds = []
    for chart, limit in zip(scheme, limits, strict=True):
        lower, upper = chart.bounds(model, limit)
        tolerance = chart.kind.tolerance
        bounds.append((lower - abs(lower) * tolerance, upper + abs(upper) * tolerance))
    return np.array(bounds)


_SIGNS = {"both": (-1, 1), "upper": (1,), "lower": (-1,)}


class RowRule(NamedTuple):
    """A chart's recursion, with terms that depend on the law of each row."""

    recursion: Recursion  # its start, step and parameters
    terms: RowTerms
    signs: tuple[int, ...]  # of the sides that are watched
    centre: float | None  # None if it follows the means
    is_count: bool  # whether the statistic is the count itself
    lam: float
    start_after: Callable[[Row], tuple[float, ...]] | None = None  # as in `ByRow`

    def terms_at(self, row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return padded(self.recursion, self.terms(row, counts, previous))

    def centre_at(self, row: Row) -> float:
        if self.centre is not None:
            return self.centre
        return float(row.law.mean) if self.is_count else row.smoothed_means[self.lam]


def nearest_process(law: RowLaw) -> Process:
    """Return the process of independent counts with this law, or the nearest one with a table."""
    mean, n = float(law.mean), None if law.n is None else int(law.n)
    index = float(law.variance) / (mean * (1 - mean / (n or np.inf))) if law.dispersion else 1.0
    family = usual_family(n is not None, index > 1)
    held = min(max(mean, MIN_MEAN), MAX_MEAN)
    return Process(family, held, min(index, MAX_INDEX), 0.0, n and min(n, MAX_N))


def _moved_start(
    start: tuple[float, ...], first_mean: float, lam: float, row: Row
) -> tuple[float, ...]:
    """Return the start of an EWMA of the counts, moved as far as its centre line has moved."""
    return row.smoothed_means[lam] + (start[0] - first_mean), *start[1:]


def row_rule(chart: Chart, first: RowLaw, lam: float) -> RowRule:
    """Return a chart's rule for a series whose first row has the law `first`.

    A kind of chart that has no rule by row is made for that law, and keeps to it.
    """
    chart.check_designed()
    check_suits_counts(chart)
    check_lam(chart, lam)
    signs, lam = _SIGNS[chart.limited_side], chart.lam_or(lam)
    if chart.kind.by_row is not None:
        rule, terms, centre, start_after = chart.kind.by_row(chart, first, lam)
        is_count = centre is None and not chart.uses_lam
        if centre is None and not is_count:
            start_after = partial(_moved_start, rule.start, float(first.mean), lam)
        return RowRule(rule, terms, signs, centre, is_count, lam, start_after)
    model = nearest_process(first)
    if model.mu != first.mean:
        raise InputError(f"{chart} needs a first mean from {MIN_MEAN} to {MAX_MEAN:g}")
    rule = recursion(chart, model, lam)

    def fixed_terms(_: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return terms_of(rule, counts, previous)

    return RowRule(rule, fixed_terms, signs, chart.centre(model), False, lam)
