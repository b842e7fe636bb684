"""A process as a table: a stationary pmf and a transition matrix, cut where nothing is left."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim.errors import InputError
from steinsim.processes import distributions
from steinsim.processes.base import MAX_INDEX
from steinsim.processes.continuous import grid_values
from steinsim.processes.process import MAX_AR_STATES, Process, family_pmf
from steinsim.processes.serial.stationary import closed, open_matrix

Rows = Callable[[Process, np.ndarray, int], np.ndarray]


class Chain(NamedTuple):
    """A process as its stationary pmf and its transition matrix."""

    marginal: np.ndarray
    transition: np.ndarray | None  # None for independent counts


def too_long(process: Process) -> InputError:
    """Return the error for a process whose table would be too large."""
    kind = "AR(1)" if process.is_dependent else "i.i.d."
    limit = MAX_AR_STATES if process.is_dependent else distributions.MAX_SUPPORT
    return InputError(
        f"{process.label} spreads over more than {limit:,} counts, the limit for an {kind} process;"
        " lower its mean or its index"
    )


def check_parameters(process: Process) -> None:
    """Refuse parameters that do not go together. This builds no table."""
    owner = process.serial_law if process.is_dependent else process.family
    if ends := owner.index_outside(process):
        others = "its rho and other parameters" if process.rho else "its other parameters"
        raise InputError(
            f"{process.label} is impossible: with {others}, "
            f"index must be above {ends[0]:.6g} and below {min(ends[1], MAX_INDEX):.6g}"
        )
    if process.is_dependent:
        process.serial_law.check(process)


@lru_cache(maxsize=4096)
def check_process(process: Process) -> None:
    """Refuse a process that is impossible or too large."""
    (grid_values if process.is_continuous else stationary_pmf)(process)


@lru_cache(maxsize=256)
def stationary_pmf(process: Process) -> np.ndarray:
    """Return the marginal pmf, without a tail of less than LOST_MASS."""
    check_parameters(process)
    try:
        if process.has_family_marginal:
            pmf = distributions.cut_tail(family_pmf(process))
        else:
            pmf = process.serial_law.stationary(process)
    except distributions.SupportTooLong:
        raise too_long(process) from None
    if process.is_dependent and len(pmf) > MAX_AR_STATES:
        raise too_long(process)
    return pmf


def build_chain(process: Process, size: int = 0) -> Chain:
    """Return the stationary pmf and the transition matrix, on at least `size` counts."""
    if not process.has_table:
        raise InputError(f"{process.label} has a longer memory than a Markov chain; simulate it")
    marginal = stationary_pmf(process)
    size = max(size, len(marginal))
    transition = closed(open_matrix(process, size)) if process.is_dependent else None
    return Chain(distributions.resized(marginal, size), transition)


def whole_rows(process: Process, lasts: np.ndarray, rows_of: Rows | None = None) -> np.ndarray:
    """Return the whole pmf of the next count after each of `lasts`, which must be sorted."""
    size = 2 ** math.ceil(math.log2(1.25 * max(int(lasts[-1]), process.mu) + 32))
    while True:
        rows = (rows_of or process.serial_law.rows)(process, lasts, size)
        tails = rows[:, -size // 8 :].sum(axis=1)
        lacks = (rows.sum(axis=1) < 1 - 1e-8) | (tails > distributions.LOST_MASS)
        if size > (process.n or math.inf) or not lacks.any():
            return rows
        if size >= distributions.MAX_SUPPORT:
            raise too_long(process)
        size *= 2
