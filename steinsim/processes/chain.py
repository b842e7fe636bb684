"""A process as a table: a stationary pmf and a transition matrix, cut where nothing is left."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.errors import InputError
from steinsim.processes import pmfs
from steinsim.processes.marginals import family_pmf, has_family_marginal
from steinsim.processes.parameters import check_index, innovation
from steinsim.processes.spec import Process
from steinsim.processes.transitions import convolve, thinned, transition_matrix

MAX_AR_STATES = 6000
MAX_AR_MIXED_N = 2000


class Chain(NamedTuple):
    marginal: np.ndarray
    transition: np.ndarray | None  # None for independent counts


def _too_long(process: Process, limit: int) -> InputError:
    kind = "an AR(1)" if process.rho else "an i.i.d."
    return InputError(
        f"{process.label} spreads over more than {limit:,} counts, the limit for {kind} process; "
        "lower its mean or its index"
    )


@lru_cache(maxsize=4096)
def check_process(process: Process) -> None:
    """Refuse a process that is impossible or too large, without building its matrix."""
    check_index(process)
    if process.rho and process.family in ("bb", "zib"):
        if (process.n or 0) > MAX_AR_MIXED_N:
            raise InputError(
                f"{process.label}: with rho above 0, n must be at most {MAX_AR_MIXED_N:,} for "
                f"{process.family}, whose transition matrix covers every count up to n"
            )
    else:
        stationary_pmf(process)


def _inar_stationary(process: Process) -> np.ndarray:
    """The law of ε₀ + ρ∘ε₁ + ρ²∘ε₂ + …, doubling the number of terms at each step."""
    pmf, survival = family_pmf(innovation(process)), process.rho
    while True:
        pmf = pmfs.cut_tail(pmf, pmfs.LOST_MASS / 1e4)
        if len(pmfs.cut_tail(pmf)) > MAX_AR_STATES:
            raise _too_long(process, MAX_AR_STATES)
        if survival * process.mu < pmfs.LOST_MASS / 1e4:
            return pmf / pmf.sum()
        pmf, survival = convolve(pmf, thinned(pmf, survival), 2 * len(pmf)), survival**2


def _solved_stationary(transition: np.ndarray) -> np.ndarray:
    size = len(transition)
    pmf = np.maximum(np.linalg.solve(np.eye(size) - transition.T + 1, np.ones(size)), 0)
    return pmf / pmf.sum()


@lru_cache(maxsize=256)
def stationary_pmf(process: Process) -> np.ndarray:
    """The marginal law, without a tail of less than LOST_MASS."""
    check_index(process)
    try:
        if has_family_marginal(process):
            pmf = pmfs.cut_tail(family_pmf(process))
        elif process.n is None:
            pmf = pmfs.cut_tail(_inar_stationary(process))
        else:
            pmf = _solved_stationary(transition_matrix(process, process.n + 1))
    except pmfs.SupportTooLong:
        raise _too_long(process, MAX_AR_STATES if process.rho else pmfs.MAX_SUPPORT) from None
    if process.rho and len(pmf) > MAX_AR_STATES:
        raise _too_long(process, MAX_AR_STATES)
    return pmf


def build_chain(process: Process, size: int = 0) -> Chain:
    """The process's table, on at least `size` counts."""
    check_process(process)
    marginal = stationary_pmf(process)
    size = max(size, len(marginal))
    if process.rho == 0:
        return Chain(pmfs.resized(marginal, size), None)
    transition = transition_matrix(process, size)
    # The highest count takes the mass beyond it.
    transition[:, -1] += np.maximum(0, 1 - transition.sum(axis=1))
    return Chain(pmfs.resized(marginal, size), transition)
