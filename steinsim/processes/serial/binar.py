"""BinAR(1): of n items, a counted one stays with chance α, and an uncounted one joins with β."""

import numpy as np
import scipy

from steinsim.errors import InputError
from steinsim.processes import distributions
from steinsim.processes.base import Range, SerialLaw
from steinsim.processes.distributions import Law
from steinsim.processes.process import Process
from steinsim.processes.serial.stationary import open_matrix, solved

MAX_DISPERSED_N = 2000


def _items(process: Process) -> int:
    assert process.n is not None
    return process.n


def _alpha_and_beta(process: Process) -> tuple[float, float]:
    beta = (1 - process.rho) * process.mu / _items(process)
    return beta + process.rho, beta


class Binar(SerialLaw):
    def thinned(self, process: Process, items: int, probability: float) -> Law:
        """The law of how many of `items` are counted next."""
        raise NotImplementedError

    def _staying_and_joining(self, process: Process, last: int) -> tuple[Law, Law]:
        alpha, beta = _alpha_and_beta(process)
        rest = _items(process) - last
        return self.thinned(process, last, alpha), self.thinned(process, rest, beta)

    def _reach(self, process: Process, size: int) -> int:
        """Past `size`, so that the part which is kept is normalised correctly."""
        return 2 * size + 64

    def rows(self, process: Process, lasts: np.ndarray, size: int) -> np.ndarray:
        rows, reach = np.zeros((len(lasts), size)), self._reach(process, size)
        for at, last in enumerate(lasts[lasts <= _items(process)].tolist()):
            staying, joining = self._staying_and_joining(process, last)
            rows[at] = distributions.convolve(staying.table(reach), joining.table(reach), size)
        return rows

    def rare_steps(self, process: Process, last: int, counts: np.ndarray) -> np.ndarray:
        if last > _items(process):
            return np.full(len(counts), -np.inf)
        staying, joining = self._staying_and_joining(process, last)
        kept = np.arange(min(last, counts.max()) + 1)
        logs = staying.logpmf(kept) + joining.logpmf(counts[:, None] - kept)
        return np.asarray(scipy.special.logsumexp(logs, 1))


def _index_from(process: Process, highest: float) -> Range | None:
    if process.n == 1:
        raise InputError(f"{process.label} is impossible: with n=1 the index is 1; use bin")
    return None if process.index < highest * (1 - 1e-9) else (1, highest)


def index_beyond_n(process: Process) -> Range | None:
    return _index_from(process, _items(process))


class DispersedBinar(Binar):
    """Thinning m items with probability a has the variance m·a(1−a) + θ·m(m−1)·spread(a).

    One θ serves both thinnings, and gives the stationary law its index.
    """

    def spread(self, probability: float) -> float:
        raise NotImplementedError

    def highest_theta(self, stay: float) -> float:
        raise NotImplementedError

    def _variance_terms(self, process: Process) -> tuple[float, float, float]:
        """(base, gain, feedback) in V·(1−ρ²) = base + θ·(gain + feedback·V), V the variance."""
        alpha, beta = _alpha_and_beta(process)
        stay, join = self.spread(alpha), self.spread(beta)
        mu, rest = process.mu, _items(process) - process.mu
        base = mu * alpha * (1 - alpha) + rest * beta * (1 - beta)
        return base, stay * mu * (mu - 1) + join * rest * (rest - 1), stay + join

    def theta(self, process: Process) -> float:
        base, gain, feedback = self._variance_terms(process)
        variance = process.index * process.mu * process.binomial_share()
        return (variance * (1 - process.rho**2) - base) / (gain + feedback * variance)

    def index_outside(self, process: Process) -> Range | None:
        if process.n == 1:
            return index_beyond_n(process)
        theta = self.highest_theta(_alpha_and_beta(process)[0])
        base, gain, feedback = self._variance_terms(process)
        variance = (base + theta * gain) / (1 - process.rho**2 - theta * feedback)
        return _index_from(process, variance / (process.mu * process.binomial_share()))

    def check(self, process: Process) -> None:
        if _items(process) > MAX_DISPERSED_N:
            raise InputError(
                f"{process.label}: with rho above 0, n must be at most {MAX_DISPERSED_N:,} for "
                f"{process.family.name}, whose transition matrix covers every count up to n"
            )

    def _reach(self, process: Process, size: int) -> int:
        return _items(process) + 1

    def stationary(self, process: Process) -> np.ndarray:
        return solved(open_matrix(process, _items(process) + 1))
