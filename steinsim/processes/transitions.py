"""Transition laws of the AR(1) processes: row i of a matrix is the law of X_t given X_(t-1) = i."""

import numpy as np

from steinsim.processes import pmfs
from steinsim.processes.marginals import family_pmf
from steinsim.processes.parameters import innovation, thinning_dispersion, thinning_probabilities
from steinsim.processes.spec import Process

# Dropped before a convolution: it saves work and keeps slow subnormal numbers out.
_NEGLIGIBLE = 1e-100


def _flushed(pmf: np.ndarray) -> np.ndarray:
    return np.where(pmf < _NEGLIGIBLE, 0.0, pmf)


def convolve(first: np.ndarray, second: np.ndarray, size: int) -> np.ndarray:
    """The law of a sum, on 0 … size-1."""
    (a, a_end), (b, b_end) = (
        np.flatnonzero(pmf >= _NEGLIGIBLE)[[0, -1]] for pmf in (first, second)
    )
    result = np.zeros(size)
    part = np.convolve(first[a : a_end + 1], second[b : b_end + 1])[: max(0, size - a - b)]
    result[a + b : a + b + len(part)] = part
    return result


def _add_survivor(pmf: np.ndarray, survival: float) -> np.ndarray:
    result = (1 - survival) * pmf
    result[1:] += survival * pmf[:-1]
    return result


def thinned(pmf: np.ndarray, survival: float) -> np.ndarray:
    """The law of survival∘X, by Horner's rule on the generating function."""
    result = np.zeros(len(pmf))
    for mass in pmf[::-1]:
        result = _flushed(_add_survivor(result, survival))
        result[0] += mass
    return result


def _inar(process: Process, size: int) -> np.ndarray:
    matrix = np.empty((size, size))
    matrix[0] = pmfs.resized(family_pmf(innovation(process), size), size)
    for count in range(1, size):
        matrix[count] = _flushed(_add_survivor(matrix[count - 1], process.rho))
    return matrix


def _iterated_inar(process: Process, size: int) -> np.ndarray:
    """Each counted unit leaves, with probability πρ, a geometric number of units from 1."""
    from scipy.linalg.blas import dtbsv

    arrivals = innovation(process)
    pi = 1 / arrivals.index
    survival = pi * process.rho
    geometric = np.asfortranarray([np.ones(size), np.full(size, pi - 1)])
    matrix = np.empty((size, size))
    matrix[0] = pmfs.resized(family_pmf(arrivals, size), size)
    for count in range(1, size):
        before = matrix[count - 1]
        # Convolving with a geometric law is solving a bidiagonal system.
        grown = pi * dtbsv(1, geometric, before, lower=1)
        row = (1 - survival) * before
        row[1:] += survival * grown[:-1]
        matrix[count] = _flushed(row)
    return matrix


def _thinning(process: Process, items: int, probability: float, size: int) -> np.ndarray:
    # Past `size` too, so that the part which is kept is normalised correctly.
    reach = 2 * size + 64
    if process.family == "bin":
        return pmfs.binomial(items, probability, reach)
    dispersion = thinning_dispersion(process)
    if process.family == "bb":
        return pmfs.beta_binomial(items, probability, dispersion, items + 1)
    return pmfs.zero_inflated(
        pmfs.binomial(items, probability / (1 - dispersion), items + 1), dispersion
    )


def _binar(process: Process, size: int) -> np.ndarray:
    assert process.n is not None
    alpha, beta = thinning_probabilities(process)
    matrix = np.zeros((size, size))
    for count in range(min(size, process.n + 1)):
        staying = _thinning(process, count, alpha, size)
        matrix[count] = convolve(staying, _thinning(process, process.n - count, beta, size), size)
    return matrix


def transition_matrix(process: Process, size: int) -> np.ndarray:
    """P(X_t = j | X_(t-1) = i) for i, j < size. A row lacks the mass that lies beyond."""
    if process.n is not None:
        return _binar(process, size)
    return _iterated_inar(process, size) if process.family == "nb" else _inar(process, size)
