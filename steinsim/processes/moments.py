"""Moments of a process, in closed form where its parameters state them."""

import math

import numpy as np

from steinsim.processes import distributions
from steinsim.processes.markov import stationary_pmf, whole_rows
from steinsim.processes.process import THINNING, Process, standard_deviation


def dispersion_index(process: Process) -> float:
    """Return the dispersion index of the stationary law."""
    family = process.family
    if family.code or not family.states_index or process.canonical.serial != THINNING:
        found = distributions.mean_and_variance(stationary_pmf(process))[1]
        return found / (process.mu * process.binomial_share())
    return process.index


def variance(process: Process) -> float:
    """Return the variance of the stationary law."""
    if process.is_continuous:
        return standard_deviation(process) ** 2
    return dispersion_index(process) * process.mu * process.binomial_share()


def next_means(process: Process, lasts: np.ndarray) -> np.ndarray:
    """E[X_t | X_(t-1)] for each of `lasts`."""
    if (means := process.serial_law.next_means(process, lasts)) is not None:
        return means
    distinct, where = np.unique(lasts, return_inverse=True)
    rows = whole_rows(process, distinct)
    return np.asarray((rows @ np.arange(rows.shape[1]))[where])


def autocorrelation(process: Process) -> float:
    """Return the autocorrelation at lag 1, or a high guess for a process with a longer memory."""
    if process.family.law is not None or process.is_continuous:
        return process.rho
    if not process.has_table:
        return 0.9
    pmf = stationary_pmf(process)
    counts = np.arange(len(pmf))
    covariance = (pmf * (counts - process.mu) * next_means(process, counts)).sum()
    return float(covariance / variance(process))


def smoothed_sd(process: Process, lam: float) -> float:
    """The stationary standard deviation of the counts' EWMA, if they are like an AR(1)."""
    memory = autocorrelation(process) * (1 - lam)
    return math.sqrt(variance(process) * lam / (2 - lam) * (1 + memory) / (1 - memory))
