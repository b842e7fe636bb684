"""The c or np chart: an EWMA that keeps nothing of the past."""

from steinsim.charts.kinds.ewma import centre, smoothed_counts
from steinsim.charts.records import Kind, Recursion
from steinsim.charts.spec import Chart
from steinsim.processes.spec import Process


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    return smoothed_counts(1.0, model.mu)


KIND = Kind("shewhart", _recursion, centre, options=("side", "ratio"))
