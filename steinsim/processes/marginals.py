"""The distribution of i.i.d. counts of each family."""

from functools import lru_cache

import numpy as np

from steinsim.processes import pmfs
from steinsim.processes.good import good
from steinsim.processes.spec import MODEL_FAMILIES, Process


def _pmf(process: Process, size: int) -> np.ndarray:
    mu, index, n = process.mu, process.index, process.n or 0
    match process.family:
        case "poi":
            return pmfs.poisson(mu, size)
        case "nb":
            return pmfs.negative_binomial(mu / (index - 1), mu, size)
        case "zip":
            rate = mu + index - 1
            return pmfs.zero_inflated(pmfs.poisson(rate, size), 1 - mu / rate)
        case "bin":
            return pmfs.binomial(n, mu / n, size)
        case "bb":
            return pmfs.beta_binomial(n, mu / n, (index - 1) / (n - 1), size)
        case _:
            odds = (index - 1) * (n - mu) / ((n - 1) * mu)
            return pmfs.zero_inflated(
                pmfs.binomial(n, mu / n * (1 + odds), size), odds / (1 + odds)
            )


def has_family_marginal(process: Process) -> bool:
    """Whether `family_pmf` is the process's stationary law."""
    return process.rho == 0 or process.family in MODEL_FAMILIES


@lru_cache(maxsize=256)
def family_pmf(process: Process, at_least: int = 0) -> np.ndarray:
    """The family's pmf, well into its tail and, if it goes so far, on `at_least` counts."""
    if process.family == "good":
        return good(process.mu, process.index)
    return pmfs.whole_support(lambda size: _pmf(process, size), process.mu, at_least)


def model_pmf(model: Process, counts: np.ndarray) -> np.ndarray:
    """P(X = x) under poi, nb or bin. A value does not depend on which others are asked for."""
    last = min(int(counts.max()), model.n or pmfs.MAX_SUPPORT * 2, pmfs.MAX_SUPPORT * 2)
    x, mu = np.arange(last), model.mu
    if model.n is not None:
        log_zero, ratios = model.n * np.log1p(-mu / model.n), (model.n - x) * mu / (model.n - mu)
    elif model.family == "nb":
        nu = mu / (model.index - 1)
        log_zero, ratios = -nu * np.log1p(mu / nu), (nu + x) * mu / (nu + mu)
    else:
        log_zero, ratios = -mu, np.full(last, mu)
    pmf = np.exp(np.cumsum(np.concatenate([[log_zero], np.log(ratios / (x + 1))])))
    return np.append(pmf, 0.0)[np.minimum(counts, last + 1)]
