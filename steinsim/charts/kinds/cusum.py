"""The count CUSUM, which sums x − k."""

import numpy as np

from steinsim.charts.records import Recursion
from steinsim.charts.spec import Chart
from steinsim.charts.sums import sum_kind, sums
from steinsim.errors import InputError
from steinsim.processes.spec import Process


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    def increments(counts: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        excess = counts - np.float64(chart.k)
        return excess, excess

    return sums(chart, increments)


def _completed(chart: Chart) -> Chart:
    if chart.k is None:
        raise InputError("cusum needs its reference value, as in cusum(k=2.5)")
    return chart


KIND = sum_kind(
    "cusum",
    _recursion,
    options=("k", "side", "head_start"),
    sides=("upper", "lower"),
    completed=_completed,
)
