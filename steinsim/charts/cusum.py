"""What a count adds to the upper and to the lower sum of a CUSUM chart."""

import math
from functools import lru_cache

import numpy as np

from steinsim.charts.identity import stein_residual
from steinsim.charts.spec import Chart
from steinsim.errors import InputError
from steinsim.processes import pmfs
from steinsim.processes.chain import check_process, stationary_pmf
from steinsim.processes.marginals import family_pmf, has_family_marginal
from steinsim.processes.spec import Process
from steinsim.processes.transitions import transition_matrix

MAX_PAIR_STATES = 3000
_LEAST_PROBABILITY = 1e-100


def anticipated(chart: Chart, model: Process) -> Process:
    """The process that the chart is made for."""
    assert chart.change is not None
    change = chart.change.under(model, chart.shift)
    if change == model:
        raise InputError(
            f"{chart} names no change from {model.label}; give another process or a shift"
        )
    check_process(change)
    return change


@lru_cache(maxsize=4096)
def _standardisation(chart: Chart, model: Process) -> tuple[float, float]:
    """The factor on the residual, and the reference value. A named change moves the sum up."""

    def moment(process: Process, power: int) -> float:
        pmf = stationary_pmf(process)
        return math.fsum(stein_residual(chart, model, np.arange(len(pmf))) ** power * pmf)

    factor = moment(model, 2) ** -0.5
    if chart.k is not None:
        return factor, chart.k
    drift = factor * moment(anticipated(chart, model), 1)
    return math.copysign(factor, drift), abs(drift) / 2


@lru_cache(maxsize=32)
def log_ratios(chart: Chart, model: Process) -> np.ndarray:
    """Row 0 is for a first or an independent count, and row i + 1 follows the count i.

    The columns reach as far as either process does; a larger count is read as the last one.
    """
    processes = anticipated(chart, model), model
    size = max(len(stationary_pmf(process)) for process in processes)
    dependent = any(process.rho for process in processes)
    if dependent and size > MAX_PAIR_STATES:
        raise InputError(f"{chart} covers {MAX_PAIR_STATES:,} counts at most when rho is above 0")
    logs = []
    for process in processes:
        pmf = family_pmf(process, size) if has_family_marginal(process) else stationary_pmf(process)
        laws = np.tile(pmfs.resized(pmf, size), (1 + size * dependent, 1))
        if process.rho:
            laws[1:] = transition_matrix(process, size)
        logs.append(np.log(np.maximum(laws, _LEAST_PROBABILITY)))
    return logs[0] - logs[1]


def increments(
    chart: Chart, model: Process, counts: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    """Two rows, for the upper and the lower sum. `previous` is -1 where no count came before."""
    if chart.kind == "lr_cusum":
        table = log_ratios(chart, model)
        rows, columns = (
            np.minimum(previous + 1, len(table) - 1),
            np.minimum(counts, table.shape[1] - 1),
        )
        up = down = table[rows, columns]
    elif chart.kind == "cusum":
        up = down = counts - np.float64(chart.k)
    else:
        factor, k = _standardisation(chart, model)
        residual = factor * stein_residual(chart, model, counts)
        up, down = residual - k, residual + k
    return np.array([up * (chart.side != "lower"), down * (chart.side != "upper")])
