"""The Good distribution, P(x) ∝ q^x (x+1)^(-s), by its mean and dispersion index."""

import math
from functools import lru_cache

import numpy as np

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

# The slowest decay for which MAX_SUPPORT counts hold the whole distribution.
_HIGHEST_LOG_Q = -64 / MAX_SUPPORT


def _with_mean(mean: float, log_q: float) -> ByLogs:
    spread = math.sqrt((mean + 1) / -log_q)
    # Centred at the mean, so that the large terms of a narrow distribution cancel exactly.
    return tilted_to_mean(
        mean,
        lambda x: log_q * (x - mean),
        lambda x: np.log1p((x - mean) / (mean + 1)),
        -log_q * (mean + 1),
        min(MAX_SUPPORT, int(mean + 12 * spread + 48 / -log_q + 32)),
    )


@lru_cache(maxsize=1024)
def _highest_index(mean: float) -> float:
    return index_of(_with_mean(mean, _HIGHEST_LOG_Q))


def _index_outside(process: Process) -> Range | None:
    mean, index = process.mu, process.index
    if is_too_narrow(mean, index) or (index > 1 and index > _highest_index(mean)):
        return lowest_index(mean), _highest_index(mean)
    return None


def _law(process: Process) -> Law:
    """At a fixed mean, the index rises with q."""

    def at(scale: float) -> ByLogs:
        return _with_mean(process.mu, min(-math.exp(-scale), _HIGHEST_LOG_Q))

    return at(root(lambda scale: index_of(at(scale)) - process.index, math.log(process.index), 0.5))


FAMILY = Family("good", _law, INAR, (index_above(0),), index_outside=_index_outside)
