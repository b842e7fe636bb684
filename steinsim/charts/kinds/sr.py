"""The Shiryaev–Roberts chart for one named change: R(t) = (1 + R(t−1))·L(t)."""

import math
from typing import Any

import numpy as np

from steinsim.charts.base import ByRow, Parts, Recursion, Terms, minimum, no_terms
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.likelihood_ratios import ratio_terms, row_logpmfs
from steinsim.charts.kinds.sums import sum_kind
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw

# Neither a statistic nor a ratio exceeds this, so their product cannot overflow.
CEILING = 1e100
LOG_CEILING = math.log(CEILING)


def ratios_from(logs: np.ndarray) -> np.ndarray:
    """Return likelihood ratios from their logs, kept from overflow and underflow."""
    return np.asarray(np.exp(logs.clip(-LOG_CEILING, LOG_CEILING)))


def updated(statistic: Any, ratio: Any, weight: float = 1.0) -> Any:
    """Return the next value of `weight` times a Shiryaev–Roberts statistic."""
    return minimum((statistic + weight) * ratio, CEILING)


def _step(state: Parts, terms: Parts, decay: Any) -> tuple[Parts, Any]:
    statistic = updated(state[0], terms[0])
    return (statistic, *state[1:]), statistic


def _starting(chart: Chart, terms: Terms, pair_states: int = 0) -> Recursion:
    return Recursion(_step, (chart.head_start, 0, 0, 0), (1.0,), terms, pair_states)


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    logs, pair_states = ratio_terms(chart, model, is_extended=True)

    def terms(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        return ratios_from(logs(counts, previous))[:, None]

    return _starting(chart, terms, pair_states)


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def terms(row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        changed, own = row_logpmfs(chart, first, row, counts, previous)
        return ratios_from(changed - own)[:, None]

    return ByRow(_starting(chart, no_terms), terms, 0.0)


KIND = sum_kind(
    "sr",
    _recursion,
    by_row=_by_row,
    is_ratio=True,
    options=("shift", "head_start"),
    sides=("upper",),
    argument="change",
    example="nb(index=2)",
)
