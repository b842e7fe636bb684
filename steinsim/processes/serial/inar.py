"""INAR(1): each counted unit stays with chance ρ, and independent arrivals of the family join."""

from collections.abc import Callable

import numpy as np

from steinsim.processes import distributions
from steinsim.processes.base import Range, SerialLaw
from steinsim.processes.process import MAX_AR_STATES, Process, family_law, family_pmf

AddUnit = Callable[[np.ndarray], np.ndarray]


class Additive(SerialLaw):
    """The sum of arrivals and of what each counted unit leaves, which the mean does not affect."""

    is_additive = True

    def unit_adder(self, process: Process, size: int) -> AddUnit:
        """From the law of a sum to that with what one more unit leaves."""
        raise NotImplementedError

    def _added_to(self, process: Process, row: np.ndarray, lasts: np.ndarray) -> np.ndarray:
        add_unit = self.unit_adder(process, len(row))
        rows, units = np.empty((len(lasts), len(row))), 0
        for at, last in enumerate(lasts.tolist()):
            for _ in range(last - units):
                row = distributions.flushed(add_unit(row))
            rows[at], units = row, last
        return rows

    def rows(self, process: Process, lasts: np.ndarray, size: int) -> np.ndarray:
        arrivals = distributions.resized(family_pmf(self.arrivals(process), size), size)
        return self._added_to(process, arrivals, lasts)

    def survivors(self, process: Process, lasts: np.ndarray, size: int) -> np.ndarray:
        return self._added_to(process, np.eye(1, size)[0], lasts)


def _add_survivor(pmf: np.ndarray, survival: float) -> np.ndarray:
    result = (1 - survival) * pmf
    result[1:] += survival * pmf[:-1]
    return result


def _thinned(pmf: np.ndarray, survival: float) -> np.ndarray:
    """The law of survival∘X, by Horner's rule on the generating function."""
    result = np.zeros(len(pmf))
    for mass in pmf[::-1]:
        result = distributions.flushed(_add_survivor(result, survival))
        result[0] += mass
    return result


class Inar(Additive):
    def arrivals(self, process: Process) -> Process:
        rho = process.rho
        index = process.index * (1 + rho) - rho if process.family.has_index else 1.0
        return process.independent(process.mu * (1 - rho), index)

    def unit_adder(self, process: Process, size: int) -> AddUnit:
        return lambda pmf: _add_survivor(pmf, process.rho)

    def rare_steps(self, process: Process, last: int, counts: np.ndarray) -> np.ndarray:
        from scipy import special, stats

        kept = np.arange(min(last, counts.max()) + 1)
        added = family_law(self.arrivals(process)).logpmf(counts[:, None] - kept)
        return np.asarray(special.logsumexp(stats.binom.logpmf(kept, last, process.rho) + added, 1))

    def stationary(self, process: Process) -> np.ndarray:
        """The law of ε₀ + ρ∘ε₁ + ρ²∘ε₂ + …, doubling the number of terms at each step."""
        pmf, survival = family_pmf(self.arrivals(process)), process.rho
        while True:
            pmf = distributions.cut_tail(pmf, distributions.LOST_MASS / 1e4)
            if len(distributions.cut_tail(pmf)) > MAX_AR_STATES:
                raise distributions.SupportTooLong
            if survival * process.mu < distributions.LOST_MASS / 1e4:
                return distributions.cut_tail(pmf / pmf.sum())
            pmf = distributions.convolve(pmf, _thinned(pmf, survival), 2 * len(pmf))
            survival = survival**2

    def index_outside(self, process: Process) -> Range | None:
        rho = process.rho
        ends = process.family.index_outside(self.arrivals(process))
        return ends and ((ends[0] + rho) / (1 + rho), (ends[1] + rho) / (1 + rho))


class ClosedInar(Inar):
    keeps_family = True


INAR = Inar("inar")
