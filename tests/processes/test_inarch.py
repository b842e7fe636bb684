import numpy as np
import pytest
from scipy import stats

import steinsim
from steinsim.processes.markov import build_chain, stationary_pmf
from tests.reference import process


def test_each_row_is_of_the_family_and_the_moments_follow():
    marginal, transition = build_chain(process("nb(mu=3, index=2, rho=0.5, serial=inarch)"))
    x = np.arange(len(marginal))
    for last in (0, 3, 11):
        expected = stats.nbinom.pmf(x, 1.5 + 0.5 * last, 0.5)
        np.testing.assert_allclose(transition[last, :-1], expected[:-1], rtol=1e-9)
    assert (marginal @ x, marginal @ (x - 3) ** 2) == pytest.approx((3, 2 * 3 / (1 - 0.25)))
    np.testing.assert_allclose(marginal @ transition, marginal, atol=1e-12)


def test_the_process_takes_its_serial_law_from_the_model():
    def label(model, true):
        return steinsim.arl(model, "ewma", 1, true, replications=2)["process"]

    model = "poi(mu=3, serial=inarch, rho=0.5)"
    assert label(model, "zip(index=2)") == "zip(mu=3, index=2, rho=0.5, serial=inarch)"
    assert label(model, "poi(serial=thinning)") == "poi(mu=3, rho=0.5)"
    assert label("poi(mu=3, serial=inarch)", "poi(rho=0.2)") == "poi(mu=3, rho=0.2, serial=inarch)"


def test_without_dependence_the_serial_law_changes_no_run():
    plain, named = (
        steinsim.run_lengths(model, "ewma", 1, tau=5, replications=50).run_length
        for model in ("poi(mu=3)", "poi(mu=3, serial=inarch)")
    )
    assert plain.equals(named)


def test_an_index_that_the_family_often_cannot_have_is_refused():
    with pytest.raises(
        steinsim.InputError, match="after .* of its counts the mean is one at which"
    ):
        stationary_pmf(process("good(mu=1, index=0.5, rho=0.7, serial=inarch)"))
    with pytest.raises(steinsim.InputError, match="unknown serial law 'garch'"):
        process("poi(mu=1, serial=garch)")
