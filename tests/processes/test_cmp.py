import numpy as np
import pytest
from scipy import optimize, special, stats

from steinsim import InputError
from steinsim.processes.markov import stationary_pmf
from tests.reference import process

X = np.arange(300)


def com_poisson(log_rate, nu):
    return special.softmax(log_rate * X - nu * special.gammaln(X + 1))


@pytest.mark.parametrize(("mu", "index"), [(2, 0.5), (2, 2), (0.3, 0.8), (40, 0.2)])
def test_the_pmf_against_its_formula(mu, index):
    def misses(parameters):
        pmf = com_poisson(*parameters)
        return pmf @ X - mu, pmf @ (X - mu) ** 2 - index * mu

    expected = com_poisson(*optimize.fsolve(misses, [np.log(mu) / index, 1 / index], xtol=1e-13))
    pmf = stationary_pmf(process(f"cmp(mu={mu}, index={index})"))
    np.testing.assert_allclose(pmf, expected[: len(pmf)], rtol=1e-7)


def test_it_lies_between_two_counts_and_the_geometric_with_poisson_at_index_1():
    pmf = stationary_pmf(process("cmp(mu=3, index=1)"))
    np.testing.assert_allclose(pmf, stats.poisson.pmf(X[: len(pmf)], 3), rtol=1e-9)
    for index in (0.1, 3.5):
        with pytest.raises(InputError, match="above 0.1 and below 3.5"):
            stationary_pmf(process(f"cmp(mu=2.5, index={index})"))
