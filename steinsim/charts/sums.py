"""What the CUSUM charts share: an upper sum (≥ 0) and a lower one (≤ 0). The larger is plotted."""

from collections.abc import Callable
from typing import Any

import numpy as np

from steinsim.charts.records import SLOW_MEMORY, SUM_TIE_TOLERANCE, Kind, Parts, Recursion
from steinsim.charts.spec import Chart
from steinsim.charts.steps import further_from_zero, maximum, minimum
from steinsim.errors import InputError
from steinsim.processes.chain import check_process
from steinsim.processes.spec import Process

Increments = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    upper = maximum(state[0] + terms[0], 0.0)
    lower = minimum(state[1] + terms[1], 0.0)
    return (upper, lower, state[2], state[3]), further_from_zero(upper, lower)


def sums(chart: Chart, increments: Increments, pair_states: int = 0) -> Recursion:
    """`increments` gives what counts, after their predecessors, add to each of the two sums."""
    is_watched = np.array([chart.side != "lower", chart.side != "upper"])

    def terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return np.column_stack(increments(counts, previous)) * is_watched

    upper, lower = (chart.head_start * is_watched).tolist()
    return Recursion(_step, (upper, -lower, 0, 0), (1.0,), terms, pair_states)


def anticipated(chart: Chart, model: Process) -> Process:
    """The process that the chart is made for."""
    assert chart.change is not None
    change = chart.change.under(model, chart.shift)
    if change.canonical == model.canonical:
        raise InputError(
            f"{chart} names no change from {model.label}; give another process or a shift"
        )
    check_process(change)
    return change


def _centre(chart: Chart, model: Process) -> float:
    return 0.0


def sum_kind(
    name: str, recursion: Callable[[Chart, Process, float], Recursion], **details: Any
) -> Kind:
    return Kind(
        name, recursion, _centre, memory=SLOW_MEMORY, tolerance=SUM_TIE_TOLERANCE, **details
    )
