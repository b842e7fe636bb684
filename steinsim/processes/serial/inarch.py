"""INARCH(1): given the last count x, the next is of the family, with mean μ(1−ρ) + ρx."""

import numpy as np

from steinsim.errors import InputError
from steinsim.processes import distributions
from steinsim.processes.base import SerialLaw
from steinsim.processes.process import Process, family_law
from steinsim.processes.serial.stationary import from_rows

MOST_ADJUSTED = 0.01  # the share of observations that may have another index than the stated one
_INSIDE = 1e-4  # how far such an index is from the edge of its range, relatively


def _next_law(process: Process, last: int) -> Process:
    """Where the family cannot have the index at this mean, it has the nearest that it can."""
    mean = process.mu * (1 - process.rho) + process.rho * last
    stated = process.independent(mean, process.index)
    if (ends := process.family.index_outside(stated)) is None:
        return stated
    lowest, highest = ends[0] * (1 + _INSIDE) + _INSIDE**2, ends[1] * (1 - _INSIDE)
    return process.independent(mean, lowest if process.index < lowest else highest)


class Inarch(SerialLaw):
    def rows(self, process: Process, lasts: np.ndarray, size: int) -> np.ndarray:
        rows = np.zeros((len(lasts), size))
        for at, last in enumerate(lasts[lasts <= (process.n or np.inf)].tolist()):
            rows[at] = distributions.resized(family_law(_next_law(process, last)).whole(size), size)
        return rows

    def rare_steps(self, process: Process, last: int, counts: np.ndarray) -> np.ndarray:
        if last > (process.n or np.inf):
            return np.full(len(counts), -np.inf)
        return family_law(_next_law(process, last)).logpmf(counts)

    def stationary(self, process: Process) -> np.ndarray:
        pmf = from_rows(process)
        indices = np.array([_next_law(process, last).index for last in range(len(pmf))])
        if (share := pmf[indices != process.index].sum()) > MOST_ADJUSTED:
            raise InputError(
                f"{process.label} is impossible: after {share:.0%} of its counts the mean is one at"
                f" which {process.family.name} cannot have that index; change it or lower rho"
            )
        return pmf


INARCH = Inarch("inarch")
