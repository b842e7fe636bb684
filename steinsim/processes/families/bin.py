"""The binomial distribution."""

import numpy as np

from steinsim.processes.base import Family
from steinsim.processes.distributions import ByRatios, Law
from steinsim.processes.process import Process
from steinsim.processes.serial.binar import Binar
from steinsim.processes.time_varying import Binomial


def binomial(n: int, p: float) -> Law:
    def factor(x: np.ndarray) -> np.ndarray:
        return n - x.astype(float)

    def ratio(x: np.ndarray) -> np.ndarray:
        return factor(x) / (x + 1) * (p / (1 - p))

    return ByRatios(n * p, n * np.log1p(-p), ratio, factor, n)


def _law(process: Process) -> Law:
    assert process.n is not None
    return binomial(process.n, process.mu / process.n)


class _BinomialThinning(Binar):
    keeps_family = True

    def thinned(self, process: Process, items: int, probability: float) -> Law:
        return binomial(items, probability)


FAMILY = Family(
    "bin",
    _law,
    _BinomialThinning("binar"),
    is_bounded=True,
    for_another_index="bb",
    row_law=Binomial,
)
