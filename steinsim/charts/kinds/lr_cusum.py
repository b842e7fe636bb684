"""The likelihood-ratio CUSUM for one named change."""

import numpy as np

from steinsim.charts.base import ByRow, Recursion
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.likelihood_ratios import LEAST_PROBABILITY, ratio_terms, row_logpmfs
from steinsim.charts.kinds.sums import sum_kind, sums, sums_by_row
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    logs, pair_states = ratio_terms(chart, model, is_extended=False)

    def increments(counts: np.ndarray, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratios = logs(counts, previous)
        return ratios, ratios

    return sums(chart, increments, pair_states)


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def increments(
        row: Row, counts: np.ndarray, previous: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        logs = row_logpmfs(chart, first, row, counts, previous)
        changed, own = np.maximum(logs, np.log(LEAST_PROBABILITY))
        return changed - own, changed - own

    return sums_by_row(chart, increments)


KIND = sum_kind(
    "lr_cusum",
    _recursion,
    by_row=_by_row,
    options=("shift", "head_start"),
    sides=("upper",),
    argument="change",
    example="nb(index=2)",
)
