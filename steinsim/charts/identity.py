"""The terms of the Stein identities: D·E[X·f(X)] = μ·E[d(X)·f(X+1)], with D = E[d(X)]."""

import math
from functools import lru_cache

import numpy as np

from steinsim.charts.spec import Chart
from steinsim.errors import InputError
from steinsim.processes.chain import stationary_pmf
from steinsim.processes.spec import Process


def _terms(chart: Chart, model: Process, counts: np.ndarray) -> np.ndarray:
    assert chart.weight is not None
    if model.n is not None:
        factor = model.n - counts.astype(float)
    elif model.family == "nb":
        factor = model.mu / (model.index - 1) + counts
    else:
        factor = np.ones(len(counts))
    arguments = np.clip([counts, counts + 1], 1, model.n)
    distinct, where = np.unique(arguments, return_inverse=True)
    values = chart.weight(distinct, model)
    if not (np.abs(values) < 1e100).all():
        at = np.argmin(np.abs(values) < 1e100)
        raise InputError(
            f"the weight of {chart} is {values[at]:g} at x = {distinct[at]}; "
            "it must be finite and below 1e100 in size"
        )
    here, after = values[where.reshape(2, -1)]
    return np.stack([counts * here, factor * after, counts, factor], axis=1)


@lru_cache(maxsize=4096)
def _scaled_means(chart: Chart, model: Process) -> tuple[tuple[float, ...], float]:
    pmf = stationary_pmf(model)
    terms = _terms(chart, model, np.arange(len(pmf)))
    weights = terms[1:, 0] / terms[1:, 2]
    if np.ptp(weights) <= 1e-14 * np.abs(weights).max():
        raise InputError(
            f"{chart} is trivial for {model.label}: its weight is the same at every count from 1 "
            "that the model can take, so it tests nothing but the mean; choose another weight"
        )
    a, b, _, d = (math.fsum(column) for column in (terms.T * pmf).tolist())
    if abs(b) <= max(1e-9 * float((np.abs(terms[:, 1]) * pmf).sum()), 1e-200):
        raise InputError(
            f"{chart} is undefined for {model.label}: its in-control B is 0; add a constant to the"
            " weight"
        )
    scale = 2.0 ** -round(math.log2(abs(b)))
    return (a * scale, b * scale, model.mu, 1.0 if model.family == "poi" else d), scale


def stein_terms(chart: Chart, model: Process, counts: np.ndarray) -> np.ndarray:
    """x·f(x), d(x)·f(x+1), x and d(x), where d(x) is 1, ν + x or n − x.

    f is scaled by a power of two, which changes no result, so that the second term is near 1.
    """
    scale = _scaled_means(chart, model)[1]
    return _terms(chart, model, counts) * [scale, scale, 1, 1]


def stein_means(chart: Chart, model: Process) -> tuple[float, ...]:
    """The in-control means of `stein_terms`. Refuses a weight that is trivial for the model."""
    return _scaled_means(chart, model)[0]


def stein_residual(chart: Chart, model: Process, counts: np.ndarray) -> np.ndarray:
    """D·x·f(x) − μ·d(x)·f(x+1), whose mean is 0 in control."""
    terms = stein_terms(chart, model, counts)
    return stein_means(chart, model)[3] * terms[:, 0] - model.mu * terms[:, 1]
