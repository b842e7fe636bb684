"""A family that is added as the architecture says, with a mean alone."""

import pytest

from steinsim.processes.base import Family
from steinsim.processes.distributions import ByRatios
from steinsim.processes.moments import variance
from steinsim.processes.process import Process


def test_its_variance_is_its_own_and_not_that_of_poisson_counts():
    def geometric(process):
        ratio = process.mu / (1 + process.mu)
        return ByRatios(process.mu, 0.0, lambda x: ratio + 0 * x, lambda x: x + 1.0)

    assert variance(Process(Family("geometric", geometric), 1.5)) == pytest.approx(1.5 * 2.5)
