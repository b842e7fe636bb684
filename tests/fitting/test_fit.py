"""Fitting the in-control model."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import steinsim
from steinsim.fitting.likelihood import Likelihood
from tests.data.support import as_series
from tests.reference import process, simulated
from tests.support import MODELS


def test_the_likelihood_against_a_direct_sum():
    counts, mu, rho = [2, 4, 1, None, 0, 3], 2.5, 0.4

    def chance(last, x):
        return sum(
            stats.binom.pmf(k, last, rho) * stats.poisson.pmf(x - k, mu * (1 - rho))
            for k in range(x + 1)
        )

    expected = stats.poisson.pmf([2, 0], mu).prod() * chance(2, 4) * chance(4, 1) * chance(0, 3)
    assert Likelihood.of(as_series(counts, True))(process("poi(mu=2.5, rho=0.4)")) == pytest.approx(
        math.log(expected)
    )


@pytest.mark.parametrize(
    "label", ["poi(mu=3, rho=0.4)", "nb(mu=3, index=2, rho=0.4)", "bin(mu=3, n=200, rho=0.4)"]
)
def test_the_likelihood_of_steps_too_rare_for_the_matrix(label):
    model, counts = process(label), np.arange(30)
    in_logs = [model.serial_law.rare_steps(model, last, counts) for last in range(30)]
    assert np.array(in_logs) == pytest.approx(np.log(model.serial_law.rows(model, counts, 30)))
    outlier = as_series([2, 3, process(label).n or 999, 1])
    nearly, wholly = (process(label.replace("0.4", rho)) for rho in ("1e-12", "0"))
    assert Likelihood.of(outlier)(nearly) == pytest.approx(Likelihood.of(outlier)(wholly))


@pytest.mark.parametrize(
    "label", [*MODELS, "poi(mu=40)", "nb(mu=5, index=3, rho=0.6)", "bin(mu=7, n=10)"]
)
@pytest.mark.slow
def test_fit_recovers_the_model_within_its_errors(label):
    true, errors, right = process(label), [], 0
    names = {"mu", *["index"] * (true.family.name == "nb"), *["rho"] * (true.rho > 0)}
    for replication in range(20):
        found = steinsim.fit(simulated(label, 600, replication), n=true.n)
        (same,) = (each for each in found["candidates"] if set(each["estimates"]) == names)
        errors.append(
            [
                (same["estimates"][name] - getattr(true, name)) / same["se"][name]
                for name in sorted(names)
            ]
        )
        right += found["model"] == same["model"]
    assert right >= 18
    assert np.abs(errors).max() < 4
    assert (np.abs(np.sqrt(np.mean(np.square(errors), axis=0)) - 1) < 0.5).all()


@pytest.mark.parametrize(
    ("counts", "n", "words"),
    [
        (simulated("poi(mu=2)", 30), None, "Phase I is short"),
        (simulated("good(mu=3, index=0.5)", 200), None, "underdispersed"),
        ([0, 4, 1, 3, 1, 3] * 30, None, "autocorrelation is negative"),
        (simulated("zip(mu=8, index=2)", 400), None, "zeros where"),
        (simulated("bb(mu=5, n=20, index=2)", 200), 20, "more dispersed"),
        (simulated("poi(mu=2)", 100) + simulated("poi(mu=4)", 100), None, "may not be in control"),
        ([*simulated("poi(mu=2)", 1000), 10**6], None, "only i.i.d. models"),
        ([3] * 50, None, "underdispersed"),
        ([*simulated("poi(mu=2)", 1000), 999], None, "row 1001: the count 999 is an outlier"),
    ],
    ids=range(9),
)
def test_fit_warns(counts, n, words):
    found = steinsim.fit(counts, n=n)
    assert words in " ".join(found["warnings"])
    assert json.loads(json.dumps(found, allow_nan=False))["model"] == process(found["model"]).label


def test_fit_rarely_warns_without_cause():
    """Special causes have a stated rate of their own, and their own test."""
    fits = [steinsim.fit(simulated("poi(mu=3)", 300, at)) for at in range(40)]
    assert sum(len(each["warnings"]) > bool(each["special_causes"]) for each in fits) <= 4


@pytest.mark.parametrize(
    ("counts", "n", "cause"),
    [
        ([0] * 10**4, None, "all are 0"),
        ([5] * 20, 5, "all are n=5"),
        ([1] * 9 + [10**6], None, "in row 10"),
        ([1, 2], None, "at least 5"),
    ],
    ids=range(4),
)
def test_fit_refuses(counts, n, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.fit(counts, n=n)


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
