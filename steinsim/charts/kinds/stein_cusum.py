"""The Stein CUSUM, which sums the standardised residual of the Stein identity."""

import math
from dataclasses import replace

import numpy as np

from steinsim.charts import identity
from steinsim.charts.records import Recursion, Terms
from steinsim.charts.spec import Chart
from steinsim.charts.sums import anticipated, sum_kind, sums
from steinsim.errors import InputError
from steinsim.processes.chain import build_chain, stationary_pmf
from steinsim.processes.spec import Process

DEFAULT_K = 0.25


def _moment(chart: Chart, model: Process, process: Process, power: int) -> float:
    pmf = stationary_pmf(process)
    return math.fsum(identity.stein_residual(chart, model, np.arange(len(pmf))) ** power * pmf)


def _standardiser(chart: Chart, model: Process, factor: float) -> Terms:
    """`factor` is for a count whose law is the marginal."""

    def standardised(counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
        factors = np.full(len(counts), factor)
        if identity.is_conditional(chart, model) and (follows := previous >= 0).any():
            factors[follows] = 1 / identity.conditional_deviations(chart, model, previous[follows])
        return factors * identity.stein_residual(chart, model, counts, previous)

    return standardised


def _mean_of_pairs(standardised: Terms, process: Process) -> float:
    marginal, transition = build_chain(process)
    pairs = marginal[:, None] * (marginal if transition is None else transition)
    previous, counts = np.nonzero(pairs > 1e-20)
    return math.fsum(standardised(counts, previous) * pairs[previous, counts])


def _recursion(chart: Chart, model: Process, lam: float) -> Recursion:
    factor = _moment(chart, model, model, 2) ** -0.5
    standardised = _standardiser(chart, model, factor)
    is_conditional = identity.is_conditional(chart, model)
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

    return sums(chart, increments, identity.PAIR_STATES if is_conditional else 0)


def _completed(chart: Chart) -> Chart:
    if (chart.change and chart.k is not None) or (chart.shift and not chart.change):
        raise InputError("stein_cusum takes either k, or change with an optional shift")
    return replace(chart, k=DEFAULT_K) if chart.k is None and not chart.change else chart


KIND = sum_kind(
    "stein_cusum",
    _recursion,
    options=("k", "change", "shift", "side", "head_start", "given"),
    argument="weight",
    example="pmf_shift",
    completed=_completed,
)
