"""The figures of `fit` and the verdicts of `monitor`, on series with known answers."""

import math

import pytest
from scipy import stats

import steinsim


def test_the_summary_of_bounded_counts_with_a_gap():
    found = steinsim.fit([0, 2, 1, None, 3, 4, 2], n=5, skip_missing=True)
    # The deviations from the mean are -2, 0, -1 and 1, 2, 0; no pair spans the gap.
    expected = {"counts": 6, "mean": 2, "index": (10 / 5) / (2 * 3 / 5), "autocorrelation": 2 / 10}
    assert {name: found["summary"][name] for name in expected} == pytest.approx(expected)


def test_the_likelihood_and_bic_of_independent_poisson_counts():
    counts = [2, 1, 3, 0, 2, 4, 1, 2, 3, 2]
    found, loglik = steinsim.fit(counts), stats.poisson.logpmf(counts, 2).sum()
    assert (found["loglik"], found["bic"]) == pytest.approx((loglik, math.log(10) - 2 * loglik))
    assert found["summary"]["zeros_expected"] == pytest.approx(10 * math.exp(-2))


def test_autocorrelated_counts_are_worth_fewer_independent_ones():
    found = steinsim.fit([0, 0, 1, 1, 2, 2, 3, 4, 4, 3, 2, 2, 1, 1, 1] * 8, family="poi")
    rho = found["estimates"]["rho"]
    worth = 120 * (1 - rho) / (1 + rho)
    assert f"120 counts, worth about {worth:.0f} independent" in found["warnings"][0]


@pytest.mark.parametrize(
    ("model", "change", "counts", "expected"),
    [
        ("poi(mu=5)", "poi(mu=7)", [8], "mean shift (up)"),
        ("poi(mu=5)", "poi(mu=3)", [2], "mean shift (down)"),
        ("poi(mu=5)", "nb(index=2)", [1, 11], "overdispersion"),
        ("poi(mu=5)", "good(index=1/2)", [5], "underdispersion"),
        ("nb(mu=5, index=2)", "poi", [5], "underdispersion"),
        ("poi(mu=5)", "zip(index=2)", [0, 6], "zero inflation"),
    ],
)
def test_a_cusum_suggests_the_change_that_it_was_made_for(model, change, counts, expected):
    found = steinsim.monitor(counts * 20, model, chart=f"lr_cusum({change})", limit=1)
    assert (found.suggests.item(), found.diagnosis) == (expected, [expected])


def test_one_wild_count_does_not_outweigh_a_lasting_change():
    found = steinsim.monitor(
        [2] * 30 + [1000], "poi(mu=5)", chart=["shewhart", "ewma(side=lower)"], limit=[5, 1]
    )
    assert found.diagnosis[0] == "mean shift (down)"
