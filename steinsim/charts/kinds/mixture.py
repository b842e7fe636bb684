"""One chart for a change that is not known: a weighted sum of Shiryaev–Roberts statistics."""

from collections.abc import Sequence
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from steinsim.charts.alternatives import Alternative, log_ratios, row_log_ratios
from steinsim.charts.base import ByRow, Parts, Recursion, Terms, no_terms
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.sr import ratios_from, updated
from steinsim.charts.kinds.sums import sum_kind
from steinsim.errors import InputError
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw

# These define the chart, and stored results depend on them. The weights of each add up to 1.
ANY_CHANGE = (
    Alternative(0.05, shift=-1.5),
    Alternative(0.1, shift=-0.5),
    Alternative(0.15, shift=0.5),
    Alternative(0.15, shift=1.5),
    Alternative(0.1, spread=0.4),
    Alternative(0.1, spread=2 / 3),
    Alternative(0.25, spread=2),
    Alternative(0.1, zeros=0.2),
)
RISES = (
    Alternative(1 / 21, shift=0.5),
    Alternative(4 / 21, shift=1),
    Alternative(8 / 21, shift=2),
    Alternative(8 / 21, shift=4),
)
_PAIR_STATES = 600  # a table of their pairs takes 23 MB


def _alternatives(side: str) -> tuple[Alternative, ...]:
    return RISES if side == "upper" else ANY_CHANGE


def _mixed(alternatives: Sequence[Alternative], state: Parts, terms: Parts) -> tuple[Parts, Any]:
    """Each part of the state is an alternative's statistic times its weight."""
    parts = tuple(map(updated, state, terms, (change.weight for change in alternatives)))
    return parts, reduce(add, parts)


def _step_for_any_change(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    return _mixed(ANY_CHANGE, state, terms)


def _step_for_rises(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    return _mixed(RISES, state, terms)


def _starting(chart: Chart, terms: Terms, pair_states: int = 0) -> Recursion:
    step = _step_for_rises if chart.side == "upper" else _step_for_any_change
    return Recursion(step, (0.0,) * len(chart.alternatives), (1.0,), terms, pair_states)


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    if not model.has_table:
        raise InputError(f"{chart} needs a Markov chain, and {model.label} has a longer memory")

    def terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return ratios_from(log_ratios(chart.alternatives, model, counts, previous))

    return _starting(chart, terms, _PAIR_STATES if model.is_dependent else 0)


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return ratios_from(row_log_ratios(chart.alternatives, row.given(previous), counts))

    return ByRow(_starting(chart, no_terms), terms, 0.0)


KIND = sum_kind(
    "mixture",
    _recursion,
    by_row=_by_row,
    is_ratio=True,
    alternatives=_alternatives,
    options=("side",),
    sides=("both", "upper"),
)
