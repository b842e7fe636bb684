"""Charts on rows that each have their own law."""

from typing import NamedTuple

import numpy as np

from steinsim.charts.records import Recursion, RowTerms
from steinsim.charts.recursion import check_lam, padded, recursion
from steinsim.charts.spec import Chart
from steinsim.errors import InputError
from steinsim.processes.families import FAMILIES
from steinsim.processes.rows import Row, RowLaw
from steinsim.processes.spec import MAX_MEAN, MIN_MEAN, Process

_SIGNS = {"both": (-1, 1), "upper": (1,), "lower": (-1,)}


class RowRule(NamedTuple):
    recursion: Recursion  # its start, step and parameters
    terms: RowTerms
    signs: tuple[int, ...]  # of the sides that are watched
    centre: float | None  # None if it follows the means
    is_count: bool  # whether the statistic is the count itself

    def terms_at(self, row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return padded(self.terms(row, counts, previous))

    def centre_at(self, row: Row) -> float:
        if self.centre is not None:
            return self.centre
        return float(row.law.mean) if self.is_count else row.smoothed_mean


def _as_process(chart: Chart, law: RowLaw) -> Process:
    mean, n = float(law.mean), None if law.n is None else int(law.n)
    if not MIN_MEAN <= mean <= MAX_MEAN:
        raise InputError(
            f"{chart} needs a first mean from {MIN_MEAN} to {MAX_MEAN:g}, not {mean:g}"
        )
    index = float(law.variance) / (mean * (1 - mean / (n or np.inf))) if law.dispersion else 1.0
    names = ("poi", "nb") if n is None else ("bin", "bb")
    return Process(FAMILIES[names[law.dispersion > 0]], mean, index, 0.0, n)


def row_rule(chart: Chart, first: RowLaw, lam: float) -> RowRule:
    """`first` is the law of the first row. A kind that knows no rows is made for that one."""
    if chart.side not in _SIGNS or chart.ratio != 1:
        raise InputError(
            f"{chart}: limits by row give both sides the same chance of a false alarm; leave out"
            " ratio and side=unbiased"
        )
    check_lam(chart, lam)
    signs = _SIGNS[chart.side]
    if chart.kind.by_row is not None:
        rule, terms, centre = chart.kind.by_row(chart, first, lam)
        return RowRule(rule, terms, signs, centre, centre is None and not chart.uses_lam)
    model = _as_process(chart, first)
    rule = recursion(chart, model, lam)

    def fixed_terms(_: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return counts[:, None] if rule.terms is None else rule.terms(counts, previous)

    return RowRule(rule, fixed_terms, signs, chart.centre(model), False)
