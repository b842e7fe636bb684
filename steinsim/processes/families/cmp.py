"""The Conway–Maxwell–Poisson distribution, P(x) ∝ λ^x / (x!)^ν, by its mean and index."""

import math

from steinsim.processes.base import Family, Range, index_above
from steinsim.processes.distributions import (
    MAX_SUPPORT,
    ByLogs,
    Law,
    index_of,
    is_too_narrow,
    lowest_index,
    root,
    tilted_to_mean,
)
from steinsim.processes.process import Process
from steinsim.processes.serial.inar import INAR


def _index_outside(process: Process) -> Range | None:
    geometric = 1 + process.mu  # the index at ν = 0
    if is_too_narrow(process.mu, process.index) or process.index >= geometric * (1 - 1e-9):
        return lowest_index(process.mu), geometric
    return None


def _law(process: Process) -> Law:
    """At a fixed mean, the index falls with ν, and is about 1/ν."""
    from scipy.special import gammaln

    mean, index = process.mu, process.index
    size = min(MAX_SUPPORT, int(mean + 12 * math.sqrt(mean * index) + 48 * max(index, 1)))
    slope = math.log(mean + 0.5)

    def at(scale: float) -> ByLogs:
        nu = math.exp(-scale)
        # Less its tangent at the mean, so that the large terms of a narrow law cancel.
        return tilted_to_mean(
            mean,
            lambda x: -nu * (gammaln(x + 1) - gammaln(mean + 1) - slope * (x - mean)),
            lambda x: x - mean,
            0.0,
            size,
        )

    return at(root(lambda scale: index_of(at(scale)) - index, math.log(index), 0.5))


FAMILY = Family("cmp", _law, INAR, (index_above(0),), index_outside=_index_outside)
