"""The binomial distribution with a share ω of extra zeros."""

from steinsim.processes.base import Family, index_above
from steinsim.processes.distributions import Law, ZeroInflated
from steinsim.processes.families.bin import binomial
from steinsim.processes.process import Process
from steinsim.processes.serial.binar import DispersedBinar, index_beyond_n


def _law(process: Process) -> Law:
    mu, n = process.mu, process.n
    assert n is not None
    odds = (process.index - 1) * (n - mu) / ((n - 1) * mu)
    return ZeroInflated(mu, binomial(n, mu / n * (1 + odds)), odds / (1 + odds))


class _ZeroInflatedThinning(DispersedBinar):
    """θ is ω/(1−ω)."""

    def spread(self, probability: float) -> float:
        return probability * probability

    def highest_theta(self, stay: float) -> float:
        return (1 - stay) / stay  # where the binomial part keeps every item

    def thinned(self, process: Process, items: int, probability: float) -> Law:
        odds = self.theta(process)
        extra = odds / (1 + odds)
        return ZeroInflated(items * probability, binomial(items, probability / (1 - extra)), extra)


FAMILY = Family(
    "zib",
    _law,
    _ZeroInflatedThinning("binar"),
    (index_above(1),),
    is_bounded=True,
    index_outside=index_beyond_n,
    inflates_zeros=True,
)
