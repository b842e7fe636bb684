import numpy as np
import pytest
from scipy import stats

from steinsim import InputError
from steinsim.processes.markov import stationary_pmf
from tests.reference import process


def test_the_pmf_against_scipy():
    pmf = stationary_pmf(process("zinb(mu=2, index=3, zeros=0.2)"))
    x = np.arange(len(pmf))
    # The other counts have the mean 2.5, and the zeros make up 0.5 of the index.
    expected = 0.8 * stats.nbinom.pmf(x, 2.5 / 1.5, 1 / 2.5) + 0.2 * (x == 0)
    np.testing.assert_allclose(pmf, expected, rtol=1e-10)
    assert (pmf @ x, pmf @ (x - 2) ** 2) == pytest.approx((2, 6))


@pytest.mark.parametrize(
    ("label", "cause"),
    [
        ("zinb(mu=2, index=1.5, zeros=0.2)", "index must be above 1.5"),
        ("zinb(mu=2, index=3)", "needs its share of extra zeros: add zeros=0.2"),
        ("zinb(mu=2, index=3, zeros=1)", "zeros must be above 0 and at most 0.99"),
    ],
)
def test_what_is_impossible(label, cause):
    with pytest.raises(InputError, match=cause):
        stationary_pmf(process(label))
