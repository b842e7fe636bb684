"""The ordinary EWMA: of the counts or, given the past, of their prediction errors."""

from functools import partial
from typing import Any

import numpy as np

from steinsim.charts.base import ByRow, ChartKind, Parts, Recursion, Smoothing
from steinsim.charts.chart import Chart
from steinsim.charts.stein_identity import is_conditional
from steinsim.errors import InputError
from steinsim.notation import number
from steinsim.processes.base import NO_COUNT
from steinsim.processes.moments import next_means
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw

_PAIR_STATES = 1000


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    smoothed = terms[0] + decay * state[0]
    return (smoothed, state[1], state[2], state[3]), smoothed


def smoothed_counts(lam: float, start: float) -> Recursion:
    """Return the recursion of a plain EWMA of the counts, which begins at `start`."""

    def terms(counts: np.ndarray, _: np.ndarray) -> np.ndarray:
        return lam * counts[:, None]

    smoothing = Smoothing(lam, start)
    return Recursion(_step, (start, 1, 1, 1), (1 - lam,), terms, 0, True, smoothing)


def _residuals(model: Process, lam: float, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    expected = np.full(len(counts), model.mu)
    if model.is_dependent and (follows := previous > NO_COUNT).any():
        expected[follows] = next_means(model, previous[follows])
    return lam * (counts - expected)[:, None]


def centre(chart: Chart, model: Process) -> float:
    return 0.0 if chart.given else model.mu


def start_value(chart: Chart, mean: float, n: int | None) -> float:
    """Return the first statistic. A head start is toward the limit, and upward if there are two."""
    middle = 0.0 if chart.given else mean
    if not chart.head_start:
        return middle
    start = number(middle + (-1 if chart.side == "lower" else 1) * chart.head_start)
    if not chart.given and not 0 <= start <= (n or np.inf):
        raise InputError(
            f"{chart} would start at {start:g}, outside the model's counts; shorten its head_start"
        )
    return start


def by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return lam * (counts - row.given(previous).mean if chart.given else counts)[:, None]

    rule = smoothed_counts(lam, start_value(chart, float(first.mean), first.n))
    return ByRow(rule, terms, 0.0 if chart.given else None)


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    rule = smoothed_counts(lam, start_value(chart, model.mu, model.n))
    if not chart.given:
        return rule
    pair_states = _PAIR_STATES if is_conditional(chart, model) else 0
    terms = partial(_residuals, model, lam)
    return rule._replace(terms=terms, pair_states=pair_states, smoothing=None)


KIND = ChartKind(
    "ewma",
    _recursion,
    centre,
    options=("side", "ratio", "head_start", "given"),
    sides=("both", "upper", "lower", "unbiased"),
    uses_lam=True,
    is_on_counts=True,
    by_row=by_row,
)
