"""The Poisson distribution."""

import numpy as np

from steinsim.processes.base import Family
from steinsim.processes.distributions import ByRatios, Law
from steinsim.processes.process import Process
from steinsim.processes.serial.inar import ClosedInar
from steinsim.processes.time_varying import Poisson


def poisson(rate: float) -> Law:
    return ByRatios(rate, -rate, lambda x: rate / (x + 1), lambda x: np.ones(x.shape))


def _law(process: Process) -> Law:
    return poisson(process.mu)


FAMILY = Family("poi", _law, ClosedInar("inar"), for_another_index="nb or good", row_law=Poisson)
