"""The negative binomial distribution, with ν = μ/(I−1)."""

import numpy as np

from steinsim.processes.base import Family, index_above
from steinsim.processes.distributions import ByRatios, Law
from steinsim.processes.process import Process
from steinsim.processes.serial.iterated import IteratedInar
from steinsim.processes.time_varying import FixedIndex, NegativeBinomial


def negative_binomial(mean: float, index: float) -> Law:
    nu = mean / (index - 1)

    def factor(x: np.ndarray) -> np.ndarray:
        return nu + x

    def ratio(x: np.ndarray) -> np.ndarray:
        return factor(x) / (x + 1) * (mean / (nu + mean))

    return ByRatios(mean, -nu * np.log1p(mean / nu), ratio, factor)


def _law(process: Process) -> Law:
    return negative_binomial(process.mu, process.index)


FAMILY = Family(
    "nb",
    _law,
    IteratedInar("iterated inar"),
    (index_above(1),),
    row_law=NegativeBinomial,
    fixed_index_row_law=FixedIndex,
)
