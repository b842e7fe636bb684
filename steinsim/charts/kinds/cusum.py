"""The CUSUM of the observations, which sums x − k."""

import numpy as np

from steinsim.charts.base import ByRow, Recursion
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.sums import sum_kind, sums, sums_by_row
from steinsim.errors import InputError
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    def increments(counts: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        excess = counts - np.float64(chart.k)
        return excess, excess

    return sums(chart, increments)


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    """Take k as that of the first row, and scale it with the mean in the others."""

    def increments(row: Row, counts: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        excess = counts - np.float64(chart.k) * (row.law.mean / first.mean)
        return excess, excess

    return sums_by_row(chart, increments)


def _completed(chart: Chart) -> Chart:
    if chart.k is None:
        raise InputError("cusum needs its reference value, as in cusum(k=2.5)")
    return chart


KIND = sum_kind(
    "cusum",
    _recursion,
    by_row=_by_row,
    options=("k", "side", "head_start"),
    sides=("upper", "lower"),
    completed=_completed,
)
