"""Charts on rows that each have their own law."""

from typing import NamedTuple

import numpy as np

from steinsim.charts.records import Recursion, RowTerms
from steinsim.charts.recursion import check_lam, padded, recursion
from steinsim.charts.spec import Chart
from steinsim.errors import InputError
from steinsim.processes.families import FAMILIES
from steinsim.processes.records import MAX_INDEX
from steinsim.processes.rows import Row, RowLaw
from steinsim.processes.spec import MAX_MEAN, MAX_N, MIN_MEAN, Process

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


def nearest_process(law: RowLaw) -> Process:
    """Independent counts with this law, or as near as a table can be."""
    mean, n = float(law.mean), None if law.n is None else int(law.n)
    index = float(law.variance) / (mean * (1 - mean / (n or np.inf))) if law.dispersion else 1.0
    family = FAMILIES[(("poi", "nb") if n is None else ("bin", "bb"))[index > 1]]
    held = min(max(mean, MIN_MEAN), MAX_MEAN)
    return Process(family, held, min(index, MAX_INDEX), 0.0, n and min(n, MAX_N))


def row_rule(chart: Chart, first: RowLaw, lam: float) -> RowRule:
    """`first` is the law of the first row. A kind that knows no rows is made for that one."""
    chart.check_designed()
    check_lam(chart, lam)
    signs = _SIGNS[chart.side]
    if chart.kind.by_row is not None:
        rule, terms, centre = chart.kind.by_row(chart, first, lam)
        return RowRule(rule, terms, signs, centre, centre is None and not chart.uses_lam)
    model = nearest_process(first)
    if model.mu != first.mean:
        raise InputError(f"{chart} needs a first mean from {MIN_MEAN} to {MAX_MEAN:g}")
    rule = recursion(chart, model, lam)

    def fixed_terms(_: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return counts[:, None] if rule.terms is None else rule.terms(counts, previous)

    return RowRule(rule, fixed_terms, signs, chart.centre(model), False)
