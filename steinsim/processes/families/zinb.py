"""The negative binomial distribution with a share of extra zeros. μ and I are of the whole law."""

from steinsim.processes.base import MAX_INDEX, Family, Parameter, Range, index_above
from steinsim.processes.distributions import Law, ZeroInflated
from steinsim.processes.families.nb import negative_binomial
from steinsim.processes.process import Process
from steinsim.processes.serial.inar import INAR

_ZEROS = Parameter("zeros", 0, 0.99, example="0.2", meaning="share of extra zeros")


def _index_from_zeros(process: Process) -> float:
    zeros = process.values["zeros"]
    return process.mu * zeros / (1 - zeros)


def _index_outside(process: Process) -> Range | None:
    lowest = 1 + _index_from_zeros(process)  # that of zip
    return None if process.index > lowest * (1 + 1e-9) else (lowest, max(MAX_INDEX, 2 * lowest))


def _law(process: Process) -> Law:
    zeros = process.values["zeros"]
    base = negative_binomial(process.mu / (1 - zeros), process.index - _index_from_zeros(process))
    return ZeroInflated(process.mu, base, zeros)


FAMILY = Family(
    "zinb", _law, INAR, (index_above(1), _ZEROS), index_outside=_index_outside, inflates_zeros=True
)
