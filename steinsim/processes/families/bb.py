"""The beta-binomial distribution, with intraclass correlation φ = (I−1)/(n−1)."""

import numpy as np

from steinsim.processes.base import Family, index_above
from steinsim.processes.distributions import ByRatios, Law
from steinsim.processes.process import Process
from steinsim.processes.serial.binar import DispersedBinar, index_beyond_n
from steinsim.processes.time_varying import BetaBinomial


def _beta_binomial(n: int, p: float, intraclass: float) -> Law:
    from scipy.special import betaln

    total = 1 / intraclass - 1
    successes, failures = p * total, (1 - p) * total

    def ratio(x: np.ndarray) -> np.ndarray:
        return (n - x) / (x + 1) * (x + successes) / (n - x - 1 + failures)

    log_zero = betaln(successes, n + failures) - betaln(successes, failures)
    return ByRatios(n * p, log_zero, ratio, last=n)


def _law(process: Process) -> Law:
    assert process.n is not None
    return _beta_binomial(process.n, process.mu / process.n, (process.index - 1) / (process.n - 1))


class _BetaBinomialThinning(DispersedBinar):
    """θ is φ."""

    def spread(self, probability: float) -> float:
        return probability * (1 - probability)

    def highest_theta(self, stay: float) -> float:
        return 1

    def thinned(self, process: Process, items: int, probability: float) -> Law:
        return _beta_binomial(items, probability, self.theta(process))


FAMILY = Family(
    "bb",
    _law,
    _BetaBinomialThinning("binar"),
    (index_above(1),),
    is_bounded=True,
    index_outside=index_beyond_n,
    row_law=BetaBinomial,
)
