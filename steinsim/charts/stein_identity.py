"""The Stein identity of any law: E[X·f(X)] = E[d(X)·f(X+1)], with d(x) = (x+1)·p(x+1) / p(x).

p is the model's marginal or, given the past, its transition law. The marginal's d may be scaled
by any constant, which cancels.
"""

import math
from functools import lru_cache

import numpy as np

from steinsim.charts.chart import Chart
from steinsim.errors import InputError
from steinsim.processes.base import NO_COUNT
from steinsim.processes.distributions import Law
from steinsim.processes.markov import stationary_pmf, whole_rows
from steinsim.processes.process import Process
from steinsim.processes.tails import marginal_law, transition_logpmf
from steinsim.processes.time_varying import Row, RowLaw

MAX_LAST = 3000  # given the past, a larger last count is read as this one
PAIR_STATES = 400
_UNSEEN = 1e-40  # a chance that adds nothing to a variance


def is_conditional(chart: Chart, model: Process) -> bool:
    return bool(chart.given) and model.is_dependent


def _terms(
    chart: Chart, law: Law | RowLaw, n: int | None, counts: np.ndarray, factor: np.ndarray
) -> np.ndarray:
    assert chart.weight is not None
    arguments = np.maximum(np.concatenate([counts, counts + 1]), 1)
    values = chart.weight(arguments if n is None else np.minimum(arguments, n), law)
    if not (np.abs(values) < 1e100).all():
        at = np.argmin(np.abs(values) < 1e100)
        raise InputError(
            f"the weight of {chart} is {values[at]:g} at x = {arguments[at]}",
            "it must be finite and below 1e100 in size",
        )
    here, after = values.reshape(2, -1)
    return np.stack([counts * here, factor * after, counts, factor], axis=1)


@lru_cache(maxsize=4096)
def has_constant_factor(model: Process) -> bool:
    return bool((marginal_law(model).factor(np.arange(len(stationary_pmf(model)))) == 1).all())


@lru_cache(maxsize=4096)
def _scaled_means(chart: Chart, model: Process) -> tuple[tuple[float, ...], float]:
    pmf = stationary_pmf(model)
    counts = np.arange(len(pmf))
    terms = _terms(chart, marginal_law(model), model.n, counts, marginal_law(model).factor(counts))
    weights = terms[1:, 0] / terms[1:, 2]
    if np.ptp(weights) <= 1e-14 * np.abs(weights).max():
        raise InputError(
            f"{chart} is trivial for {model.label}: its weight is the same at every count from 1 "
            "that the model can take, so it tests nothing but the mean",
            "choose another weight",
        )
    a, b, _, d = (math.fsum(column) for column in (terms.T * pmf).tolist())
    if abs(b) <= max(1e-9 * float((np.abs(terms[:, 1]) * pmf).sum()), 1e-200):
        raise InputError(
            f"{chart} is undefined for {model.label}: its in-control B is 0",
            "add a constant to the weight",
        )
    scale = 2.0 ** -round(math.log2(abs(b)))
    return (a * scale, b * scale, model.mu, 1.0 if has_constant_factor(model) else d), scale


def _conditional_factor(model: Process, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    lasts, bulk = np.minimum(previous, MAX_LAST), len(stationary_pmf(model))
    logs = transition_logpmf(
        model, np.tile(lasts, 2), np.concatenate([counts, counts + 1]), bulk + 1
    )
    here, after = logs.reshape(2, -1)
    if np.isinf(here).any():
        at = np.isinf(here).argmax()
        raise InputError(
            f"{model.label} cannot give the count {counts[at]} after {previous[at]}, so its Stein"
            " charts with given=past are undefined there; leave out given=past"
        )
    return np.asarray((counts + 1) * np.exp(after - here))


def stein_terms(
    chart: Chart, model: Process, counts: np.ndarray, previous: np.ndarray | None = None
) -> np.ndarray:
    """Return x·f(x), d(x)·f(x+1), x and d(x) for each count, after its `previous` or NO_COUNT.

    f is scaled by a power of two, which changes no result, so that the second term is near 1.
    """
    means, scale = _scaled_means(chart, model)
    factor = marginal_law(model).factor(counts)
    if is_conditional(chart, model):
        factor = factor * (model.mu / means[3])
        if previous is not None and (follows := previous > NO_COUNT).any():
            factor[follows] = _conditional_factor(model, counts[follows], previous[follows])
    return _terms(chart, marginal_law(model), model.n, counts, factor) * [scale, scale, 1, 1]


def stein_means(chart: Chart, model: Process) -> tuple[float, ...]:
    """Return the in-control means of `stein_terms`. A weight that tests nothing is refused."""
    means = _scaled_means(chart, model)[0]
    return (means[0], means[0], model.mu, model.mu) if is_conditional(chart, model) else means


def stein_residual(
    chart: Chart, model: Process, counts: np.ndarray, previous: np.ndarray | None = None
) -> np.ndarray:
    """Return D·x·f(x) − μ·d(x)·f(x+1) for each count, with D = E[d(X)]. Its mean is 0."""
    terms = stein_terms(chart, model, counts, previous)
    return stein_means(chart, model)[3] * terms[:, 0] - model.mu * terms[:, 1]


def conditional_deviations(chart: Chart, model: Process, lasts: np.ndarray) -> np.ndarray:
    """Return the standard deviation of the residual after each of these counts."""
    distinct, where = np.unique(np.minimum(lasts, MAX_LAST), return_inverse=True)
    rows = whole_rows(model, distinct)
    row, counts = np.nonzero(rows > _UNSEEN)
    squares = stein_residual(chart, model, counts, distinct[row]) ** 2
    return np.sqrt(np.bincount(row, squares * rows[row, counts]))[where]


def row_terms(chart: Chart, row: Row, counts: np.ndarray, previous: np.ndarray) -> np.ndarray:
    """Like `stein_terms`, with d from the row's law given the last count."""
    return _terms(chart, row.law, row.law.n, counts, row.given(previous).factor(counts))


def row_means(chart: Chart, law: RowLaw) -> tuple[float, ...]:
    """The means of `row_terms` under one law."""
    mean = law.mean_of(lambda counts: _terms(chart, law, law.n, counts, law.factor(counts))[:, 0])
    if law.n == 1 or not abs(mean) > 1e-200:
        raise InputError(
            f"{chart} is undefined for the law of the first row: its weight tests nothing there",
            "choose another chart",
        )
    return mean, mean, float(law.mean), float(law.mean)


def row_residual(chart: Chart, weighed: RowLaw, law: RowLaw, counts: np.ndarray) -> np.ndarray:
    """x·f(x) − d(x)·f(x+1), with the weight of one law and the d of another."""
    terms = _terms(chart, weighed, weighed.n, counts, law.factor(counts))
    return terms[:, 0] - terms[:, 1]
