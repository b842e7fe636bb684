"""Exact chains, CED(τ), tails and the coverage of intervals."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import steinsim
from steinsim.runlength.exact import solver
from tests import reference

HOSPITAL = "poi(mu=2.1, rho=0.78)"


def exactly(*arguments, **options):
    return steinsim.arl(*arguments, **options, exact=True)


def test_the_c_chart_of_section_5():
    assert exactly(HOSPITAL, "shewhart", 3.9)["arl"] == pytest.approx(326.2024, abs=5e-5)


def test_an_independent_np_chart_is_geometric():
    chance = stats.binom.sf(8, 10, 0.5) + stats.binom.cdf(1, 10, 0.5)
    found = exactly("bin(mu=5, n=10)", "shewhart", 3, tau=7)
    assert (found["arl"], found["sdrl"]) == pytest.approx(
        (1 / chance, math.sqrt(1 - chance) / chance)
    )
    assert exactly("bin(mu=5, n=10)", "ewma", 3, lam=1)["arl"] == pytest.approx(1 / chance)


@pytest.mark.parametrize(
    ("arguments", "lam", "value"),
    [
        (("poi(mu=2)", "ewma", 0.877), 0.1, 368.3),
        (("poi(mu=5)", "ewma", 1.388, "poi(mu=5.25)"), 0.1, 184.94),
        (("poi(mu=20)", "ewma", 5.863826, "poi(mu=18)"), 0.27, 198.73),
    ],
)
def test_the_ewma_chain_against_values_from_spc(arguments, lam, value):
    found = exactly(*arguments, lam=lam)
    assert found["arl"] == pytest.approx(value, rel=1e-3)
    assert 0 < found["error"] < 1e-3 * value


@pytest.mark.parametrize(
    ("model", "limit", "lam"),
    [("poi(mu=0.14, rho=0.5)", 0.58, 0.3), ("poi(mu=0.54)", 1.219, 0.5), ("poi(mu=3)", 0.4, 0.02)],
)
def test_the_ewma_chain_against_a_much_finer_one(model, limit, lam, monkeypatch):
    found = exactly(model, "ewma", limit, lam=lam)
    monkeypatch.setattr(solver, "TARGET_ERROR", 0)
    monkeypatch.setattr(solver, "_MAX_STATES", 2**19)
    assert found["arl"] == pytest.approx(exactly(model, "ewma", limit, lam=lam)["arl"], rel=1e-3)


@pytest.mark.parametrize("tau", [1, 2, 12, 5000, "inf"])
@pytest.mark.parametrize(
    ("arguments", "lam"),
    [
        ((HOSPITAL, "shewhart", 3.9, "zip(mu=3, index=2)"), 0.1),
        ((HOSPITAL, "ewma", 1.851, "poi(mu=3.5)"), 0.1),
        (("poi(mu=2)", "ewma", 0.3, "poi(mu=3)"), 0.02),
        (("poi(mu=2)", "ewma", 2), 0.5),  # the statistic can lie exactly on a limit
        (("poi(mu=2)", "ewma", 0.25, "poi(mu=2.5)"), 0.1),  # an ARL₀ below 10
        (("poi(mu=2)", "ewma(side=upper)", 0.7, "nb(index=3, rho=0.5)"), 0.1),
        (("bin(mu=5, n=10, rho=0.5)", "ewma(ratio=0.8)", 1.5, "zib(mu=4.5, index=2)"), 0.1),
    ],
)
def test_simulated_delays_against_exact_chains(arguments, lam, tau):
    found, truth = (
        steinsim.arl(*arguments, lam=lam, tau=tau, replications=100_000),
        exactly(*arguments, lam=lam, tau=tau),
    )
    assert abs(found["arl"] - truth["arl"]) < 4 * found["se"] + truth["error"]
    assert found["sdrl"] == pytest.approx(truth["sdrl"], rel=0.025)


def test_a_stein_delay_against_literal_rejection():
    model, random, tau, delays = reference.process("poi(mu=2)"), np.random.default_rng(0), 30, []
    f = reference.weight("linear", model)
    mean_a, mean_b = (
        reference.mean_of(g, reference.model_pmf(model))
        for g in (lambda x: x * f(x), lambda x: f(x + 1))
    )
    a, b, c = np.tile([[mean_a], [mean_b], [2.0]], 100_000)
    for time in itertools.count(1):
        x = random.poisson(2, len(a)) if time < tau else random.negative_binomial(1, 1 / 3, len(a))
        a, b, c = 0.1 * x * f(x) + 0.9 * a, 0.1 * f(x + 1) + 0.9 * b, 0.1 * x + 0.9 * c
        alive = np.abs(a / (b * c) - 1) <= 0.35
        delays += [time - tau + 1] * int((~alive).sum() * (time >= tau))
        a, b, c = a[alive], b[alive], c[alive]
        if not len(a):
            break
    found = steinsim.arl(
        "poi(mu=2)", "stein(linear)", 0.35, "nb(index=3)", tau=tau, replications=100_000
    )
    assert abs(found["arl"] - np.mean(delays)) < 4 * math.hypot(found["se"], stats.sem(delays))


def test_the_steady_state_of_a_cusum_against_its_chain():
    def staying(mu):  # k = 2.5 and h = 8, in halves
        matrix = np.zeros((17, 17))
        for state, x in itertools.product(range(17), range(12)):
            if (following := max(0, state + 2 * x - 5)) <= 16:
                matrix[state, following] += stats.poisson.pmf(x, mu)
        return matrix

    law = np.linalg.matrix_power(staying(2), 500)[0]
    truth = law / law.sum() @ np.linalg.solve(np.eye(17) - staying(3), np.ones(17))
    found = steinsim.arl(
        "poi(mu=2)", "cusum(k=2.5, head_start=4)", 8, "poi(mu=3)", tau="inf", replications=200_000
    )
    assert abs(found["arl"] - truth) < 4 * found["se"]


def test_ced_1_and_a_scheme_of_one_are_the_plain_arl():
    plain = steinsim.arl(HOSPITAL, "stein(root)", 0.829, "nb(index=2)")
    assert steinsim.arl(HOSPITAL, ["stein(root)"], [0.829], "nb(index=2)", tau=1.0) == plain
    with_a_silent_chart = steinsim.arl(
        HOSPITAL, "stein(root)+shewhart", [0.829, 1000], "nb(index=2)"
    )
    assert (with_a_silent_chart["arl"], with_a_silent_chart["se"]) == (plain["arl"], plain["se"])


def assert_covers(hits):
    assert stats.binomtest(int(sum(hits)), len(hits), 0.95).pvalue > 0.001


@pytest.mark.parametrize("tau", [1, 20, pytest.param("inf", marks=pytest.mark.slow)])
def test_intervals_cover_the_exact_value(tau):
    arguments = HOSPITAL, "ewma", 1.851, "poi(mu=3.5)"
    truth = exactly(*arguments, tau=tau)["arl"]
    found = [steinsim.arl(*arguments, tau=tau, seed=seed, replications=2000) for seed in range(400)]
    assert_covers([abs(each["arl"] - truth) < 1.96 * each["se"] for each in found])


@pytest.mark.slow
def test_intervals_cover_with_many_more_replications_than_pool_states():
    arguments = "poi(mu=2)", "ewma", 0.3, "poi(mu=3)"  # a short delay, which its start matters to
    truth = exactly(*arguments, tau="inf")["arl"]
    found = [
        steinsim.arl(*arguments, tau="inf", seed=seed, replications=150_000) for seed in range(100)
    ]
    assert_covers([abs(each["arl"] - truth) < 1.96 * each["se"] for each in found])


@pytest.mark.parametrize(("limit", "cap"), [(0.877, 600), (1.3, 1000)])
def test_tail_intervals_cover_the_exact_value(limit, cap):
    truth = exactly("poi(mu=2)", "ewma", limit)["arl"]
    found = [
        steinsim.arl("poi(mu=2)", "ewma", limit, cap=cap, seed=seed, replications=1500)
        for seed in range(400)
    ]
    assert all(each["lower_bound"] and each["arl"] < each["arl_tail"] for each in found)
    assert_covers([each["arl_low"] < truth < each["arl_high"] for each in found])


def test_too_few_signals_give_only_a_bound():
    found = steinsim.arl("poi(mu=2)", "ewma", 2.2, cap=2000, replications=1000)
    assert found["arl_tail"] is found["arl_high"] is found["quantiles"]["0.5"] is None
    assert 100 * found["cap"] < found["arl_low"] < exactly("poi(mu=2)", "ewma", 2.2)["arl"]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        (("poi(mu=2)", "stein(root)", 0.5), {"exact": True}, "simulate the others"),
        (("bin(mu=2, n=4)", "shewhart", 2), {"exact": True}, "cannot signal"),
        (("poi(mu=2.5)", "shewhart", 0.1), {"tau": 5}, "no later change point"),
        (("poi(mu=2.5)", "shewhart", 0.1), {"tau": 5, "exact": True}, "no in-control run lasts"),
        (("poi(mu=2)", "ewma", 1), {"tau": 0}, "tau must be"),
    ],
)
def test_what_has_no_answer_says_so(arguments, options, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.arl(*arguments, **options)
