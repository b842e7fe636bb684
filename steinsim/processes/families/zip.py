"""The zero-inflated Poisson distribution, with rate μ + I − 1."""

from steinsim.processes.base import Family, index_above
from steinsim.processes.distributions import Law, ZeroInflated
from steinsim.processes.families.poi import poisson
from steinsim.processes.process import Process
from steinsim.processes.serial.inar import INAR


def _law(process: Process) -> Law:
    rate = process.mu + process.index - 1
    return ZeroInflated(process.mu, poisson(rate), 1 - process.mu / rate)


FAMILY = Family("zip", _law, INAR, (index_above(1),), inflates_zeros=True)
