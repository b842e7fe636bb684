"""The one-sided EWMA that never moves further than `barrier` to the other side of the centre."""

from typing import Any

import numpy as np

from steinsim.charts.base import ByRow, ChartKind, Parts, Recursion, maximum, minimum
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.ewma import centre, start_value
from steinsim.errors import InputError
from steinsim.processes.base import Parameter, Range
from steinsim.processes.process import Process, support
from steinsim.processes.time_varying import RowLaw


def _upper_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed = maximum(terms[0] + decay * state[0], terms[1])
    return (smoothed, state[1], state[2], state[3]), smoothed


def _lower_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed = minimum(terms[0] + decay * state[0], terms[1])
    return (smoothed, state[1], state[2], state[3]), smoothed


def _terms(chart: Chart, lam: float, mean: float, counts: np.ndarray) -> np.ndarray:
    barrier = mean + (-1 if chart.side == "upper" else 1) * chart.values["barrier"]
    return np.column_stack([lam * counts, np.full(len(counts), barrier)])


def _rule(chart: Chart, lam: float, mean: float, ends: Range) -> Recursion:
    step = _upper_step if chart.side == "upper" else _lower_step
    start = start_value(chart, mean, ends), 1, 1, 1
    return Recursion(
        step, start, (1 - lam,), lambda x, _: _terms(chart, lam, mean, x), forgets=True
    )


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    return _rule(chart, lam, model.mu, support(model))


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    rule = _rule(chart, lam, float(first.mean), (0, first.n or np.inf))
    return ByRow(rule, lambda row, x, _: _terms(chart, lam, row.smoothed_means[lam], x), None)


def _completed(chart: Chart) -> Chart:
    if (barrier := chart.values["barrier"]) < 0:
        raise InputError(f"barrier is a distance from the centre line, and cannot be {barrier:g}")
    return chart


KIND = ChartKind(
    "reflected_ewma",
    _recursion,
    centre,
    options=("side", "head_start"),
    parameters=(Parameter("barrier", default=0.0),),
    sides=("upper", "lower"),
    completed=_completed,
    uses_lam=True,
    is_on_counts=True,
    by_row=_by_row,
)
