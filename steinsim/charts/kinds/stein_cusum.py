"""The Stein CUSUM, which sums the standardised residual of the Stein identity."""

import math
from dataclasses import replace

import numpy as np

from steinsim.charts import measured, stein_identity
from steinsim.charts.base import ByRow, Recursion, Terms
from steinsim.charts.chart import Chart
from steinsim.charts.kinds.sums import anticipated, anticipated_at, sum_kind, sums, sums_by_row
from steinsim.errors import InputError
from steinsim.processes.base import NO_COUNT
from steinsim.processes.continuous import grid_mean, grid_values
from steinsim.processes.distributions import MAX_SUPPORT
from steinsim.processes.markov import build_chain, stationary_pmf
from steinsim.processes.process import Process
from steinsim.processes.time_varying import Row, RowLaw, with_mean

DEFAULT_K = 0.25
_SPACING = 0.1  # of the logs of the conditional means at which a deviation is worked out


def _residuals(
    chart: Chart, model: Process, values: np.ndarray, previous: np.ndarray | None = None
) -> np.ndarray:
    if model.is_continuous:
        return measured.stein_terms(chart, model, values).residual
    return stein_identity.stein_residual(chart, model, values, previous)


def _moment(chart: Chart, model: Process, process: Process, power: int) -> float:
    if process.is_continuous:
        residuals = _residuals(chart, model, grid_values(process))
        return grid_mean(residuals**power, f"the residual of {chart} under {process.label}")
    pmf = stationary_pmf(process)
    return math.fsum(_residuals(chart, model, np.arange(len(pmf))) ** power * pmf)


def _standardiser(chart: Chart, model: Process, factor: float) -> Terms:
    """`factor` is for a count whose law is the marginal."""

    def standardised(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        factors = np.full(len(counts), factor)
        if stein_identity.is_conditional(chart, model) and (follows := previous > NO_COUNT).any():
            deviations = stein_identity.conditional_deviations(chart, model, previous[follows])
            factors[follows] = 1 / deviations
        return factors * _residuals(chart, model, counts, previous)

    return standardised


def _mean_of_pairs(standardised: Terms, process: Process) -> float:
    marginal, transition = build_chain(process)
    pairs = marginal[:, None] * (marginal if transition is None else transition)
    previous, counts = np.nonzero(pairs > 1e-20)
    return math.fsum(standardised(counts, previous) * pairs[previous, counts])


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    factor = _moment(chart, model, model, 2) ** -0.5
    standardised = _standardiser(chart, model, factor)
    is_conditional = stein_identity.is_conditional(chart, model)
    if chart.k is not None:
        sign, k = 1.0, chart.k
    else:
        change = anticipated(chart, model)
        if is_conditional:
            mean = _mean_of_pairs(standardised, change)
        else:
            mean = factor * _moment(chart, model, change, 1)
        sign, k = math.copysign(1, mean), abs(mean) / 2  # so that the change moves the sum up

    def increments(counts: np.ndarray, previous: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        residual = sign * standardised(counts, previous)
        return residual - k, residual + k

    return sums(chart, increments, stein_identity.PAIR_STATES if is_conditional else 0)


def _standardised_at(
    chart: Chart, row: Row, counts: np.ndarray, previous: np.ndarray
) -> np.ndarray:
    def log_deviation(node: int) -> float:
        law = with_mean(row.law, row.law.mean * math.exp(node * _SPACING))
        variance = law.mean_of(lambda x: stein_identity.row_residual(chart, row.law, law, x) ** 2)
        return math.log(max(variance, 1e-300)) / 2

    given = row.given(previous)
    places = np.log(given.mean / row.law.mean) / _SPACING
    nodes = range(math.floor(np.min(places)), math.ceil(np.max(places)) + 1)
    deviations = np.exp(np.interp(places, nodes, [*map(log_deviation, nodes)]))
    return np.asarray(stein_identity.row_residual(chart, row.law, given, counts) / deviations)


def _by_row(chart: Chart, first: RowLaw, lam: float) -> ByRow:
    def increments(
        row: Row, counts: np.ndarray, previous: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        sign, k = 1.0, chart.k
        if k is None:
            pmf = anticipated_at(chart, first, row).whole()[: int(row.law.n or MAX_SUPPORT) + 1]
            x = np.arange(len(pmf))
            mean = float(pmf @ _standardised_at(chart, row, x, np.full(len(x), NO_COUNT)))
            sign, k = math.copysign(1, mean), abs(mean) / 2
        residual = sign * _standardised_at(chart, row, counts, previous)
        return residual - k, residual + k

    return sums_by_row(chart, increments)


def _completed(chart: Chart) -> Chart:
    if (chart.change and chart.k is not None) or (chart.shift and not chart.change):
        raise InputError("stein_cusum takes either k, or change with an optional shift")
    return replace(chart, k=DEFAULT_K) if chart.k is None and not chart.change else chart


KIND = sum_kind(
    "stein_cusum",
    _recursion,
    by_row=_by_row,
    options=("k", "change", "shift", "side", "head_start", "given"),
    argument="weight",
    example="pmf_shift",
    completed=_completed,
)
