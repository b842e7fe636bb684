"""The one-sided EWMA that never moves further than `barrier` to the other side of the centre."""

from typing import Any

import numpy as np

from steinsim.charts.kinds.ewma import centre, start_value
from steinsim.charts.records import Kind, Parts, Recursion
from steinsim.charts.spec import Chart
from steinsim.charts.steps import maximum, minimum
from steinsim.errors import InputError
from steinsim.processes.records import Parameter
from steinsim.processes.spec import Process


def _upper_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed = maximum(terms[0] + decay * state[0], terms[1])
    return (smoothed, state[1], state[2], state[3]), smoothed


def _lower_step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed = minimum(terms[0] + decay * state[0], terms[1])
    return (smoothed, state[1], state[2], state[3]), smoothed


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    step, away = (_upper_step, -1) if chart.side == "upper" else (_lower_step, 1)
    barrier = model.mu + away * chart.values["barrier"]

    def terms(counts: np.ndarray, _: np.ndarray) -> np.ndarray:
        return np.column_stack([lam * counts, np.full(len(counts), barrier)])

    return Recursion(step, (start_value(chart, model), 1, 1, 1), (1 - lam,), terms, forgets=True)


def _completed(chart: Chart) -> Chart:
    if (barrier := chart.values["barrier"]) < 0:
        raise InputError(f"barrier is a distance from the centre line, and cannot be {barrier:g}")
    return chart


KIND = Kind(
    "reflected_ewma",
    _recursion,
    centre,
    options=("side", "head_start"),
    parameters=(Parameter("barrier", default=0.0),),
    sides=("upper", "lower"),
    completed=_completed,
    uses_lam=True,
)
