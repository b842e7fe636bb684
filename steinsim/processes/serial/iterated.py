"""The iterated-thinning INAR(1), whose stationary law is negative binomial.

Each counted unit leaves, with probability πρ, a geometric number of units from 1.
"""

import numpy as np
import scipy

from steinsim.processes.process import Process
from steinsim.processes.serial.inar import Additive, AddUnit


class IteratedInar(Additive):
    keeps_family = True

    def arrivals(self, process: Process) -> Process:
        left = 1 - process.rho
        return process.independent(process.mu * left, 1 + (process.index - 1) * left)

    def unit_adder(self, process: Process, size: int) -> AddUnit:
        pi = 1 / self.arrivals(process).index
        survival = pi * process.rho
        geometric = np.asfortranarray([np.ones(size), np.full(size, pi - 1)])

        def add_unit(before: np.ndarray) -> np.ndarray:
            # Convolving with a geometric law is solving a bidiagonal system.
            grown = pi * scipy.linalg.blas.dtbsv(1, geometric, before, lower=1)
            row = (1 - survival) * before
            row[1:] += survival * grown[:-1]
            return row

        return add_unit

    def rare_steps(self, process: Process, last: int, counts: np.ndarray) -> np.ndarray:
        pi = 1 / self.arrivals(process).index
        kept = np.arange(min(last, counts.max()) + 1)
        # What the kept units grow by, and the arrivals, make one negative binomial count.
        nu = kept + process.mu / (process.index - 1)
        added = scipy.stats.nbinom.logpmf(counts[:, None] - kept, nu, pi)
        staying = scipy.stats.binom.logpmf(kept, last, pi * process.rho)
        return np.asarray(scipy.special.logsumexp(staying + added, 1))
