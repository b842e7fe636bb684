"""The Stein EWMA: D·A / (B·C), from the EWMAs of x·f(x), d(x)·f(x+1), x and d(x).

`stein_measured.py` has its form for measurements.
"""

from typing import Any

import numpy as np

from steinsim.charts import stein_identity
from steinsim.charts.base import DESIGNED_SIDES, ByRow, ChartKind, Parts, Recursion, no_terms
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.stein_measured import measured_recursion
from steinsim.errors import InputError
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw, with_mean


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    a = terms[0] + decay * state[0]
    b = terms[1] + decay * state[1]
    c = terms[2] + decay * state[2]
    d = terms[3] + decay * state[3]  # smoothed by itself, as n − C would cancel
    return (a, b, c, d), (d * a) / (b * c)


def _poisson_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    """Take the step where d is 1, so that the compiler drops the work on D."""
    (a, b, c, _), _ = _step(state, terms, decay)
    return (a, b, c, state[3]), a / (b * c)


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    if model.is_continuous:
        return measured_recursion(chart, model, lam)

    def terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return stein_identity.stein_terms(chart, model, counts, previous) * lam

    start = stein_identity.stein_means(chart, model)
    if stein_identity.is_conditional(chart, model):
        return Recursion(_step, start, (1 - lam,), terms, stein_identity.PAIR_STATES, forgets=True)
    step = _poisson_step if stein_identity.has_constant_factor(model) else _step
    return Recursion(step, start, (1 - lam,), terms, forgets=True)


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return stein_identity.row_terms(chart, row, counts, previous) * lam

    start = stein_identity.row_means(chart, first)

    def start_after(row: Row) -> tuple[float, ...]:
        try:
            return stein_identity.row_means(chart, with_mean(row.law, row.smoothed_means[lam]))
        except InputError:  # The weight tests nothing in this row, as when it has a single item.
            return start

    rule = Recursion(_step, start, (1 - lam,), no_terms, forgets=True)
    return ByRow(rule, terms, 1.0, start_after)


def _centre(chart: Chart, model: Process) -> float:
    return 1.0


KIND = ChartKind(
    "stein",
    _recursion,
    _centre,
    options=("side", "ratio", "given"),
    sides=("both", "upper", "lower", *DESIGNED_SIDES),
    argument="weight",
    example="linear",
    uses_lam=True,
    by_row=_by_row,
    most_lam=0.9999999,  # so that no part of the state can underflow within four steps
)
