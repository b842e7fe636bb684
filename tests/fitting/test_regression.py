"""Regression for a moving mean, against R and against its own errors."""

import itertools
import subprocess

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import steinsim
from steinsim.fitting.candidates import FittedCandidate, akaike_weights
from steinsim.fitting.regression import fit
from steinsim.fitting.regression.model import row_model_of
from tests.support import ROOT

DAYS = pd.date_range("2021-01-01", periods=730)
YEARS = (DAYS - pd.Timestamp("1970-01-01")).days.values / 365.2425


def table(seed=0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"date": DAYS, "beds": random.uniform(50, 500, len(DAYS))})
    frame["heat"] = random.normal(15, 5, len(DAYS))
    frame["team"] = random.choice(["red", "blue", "green"], len(DAYS))
    frame["items"] = random.integers(20, 200, len(DAYS))
    linear = (
        0.5 * np.sin(2 * np.pi * YEARS)
        - 0.3 * (DAYS.day_of_week >= 5)
        + 0.1 * (YEARS - YEARS[-1])
        + 0.02 * frame.heat
        + 0.2 * (frame.team == "red")
    )
    mean = frame.beds * np.exp(linear - 4)
    frame["poi"] = random.poisson(mean)
    frame["nb"] = random.negative_binomial(6, 6 / (6 + mean))
    frame["bin"] = random.binomial(frame["items"], 1 / (1 + np.exp(2 - linear)))
    return frame


TERMS = {"season": ["year", "week"], "trend": True, "covariate": ["heat", "team"]}
R_TERMS = "sin(2*pi*years) + cos(2*pi*years) + factor(weekday) + trend + heat + team"


@pytest.mark.system
@pytest.mark.parametrize(
    ("family", "size", "call"),
    [
        ("poi", {"exposure": "beds"}, "glm(poi ~ {} + offset(log(beds)), poisson, d)"),
        ("nb", {"exposure": "beds"}, "MASS::glm.nb(nb ~ {} + offset(log(beds)), d)"),
        ("bin", {"n": "items"}, "glm(cbind(bin, items - bin) ~ {}, binomial, d)"),
    ],
)
def test_against_r(family, size, call, tmp_path):
    frame = table()
    for_r = frame.assign(years=YEARS, trend=YEARS - YEARS[-1], weekday=DAYS.day_of_week)
    for_r.to_csv(tmp_path / "d.csv", index=False)
    script = (
        f"d <- read.csv('d.csv'); m <- {call.format(R_TERMS)}; options(digits=12);"
        "cat(logLik(m), if (is.null(m$theta)) 0 else m$theta, coef(m), sqrt(diag(vcov(m))))"
    )
    output = subprocess.check_output(["Rscript", "-e", script], cwd=tmp_path)
    loglik, nu, *rest = map(float, output.split())
    found = steinsim.fit(frame, column=family, **size, **TERMS)
    assert found["model"].startswith(f"{family} regression")
    assert (found["loglik"], found["estimates"].pop("nu", 0)) == pytest.approx((loglik, nu), 1e-5)
    errors = [found["se"][name] for name in found["estimates"]]
    assert [*found["estimates"].values(), *errors] == pytest.approx(rest, rel=1e-4, abs=1e-6)


def test_dependence_is_found_where_the_counts_have_it():
    random, means = (
        np.random.default_rng(1),
        8 * np.exp(0.6 * np.sin(np.arange(1, 601) * np.pi / 12)),
    )
    counts = [random.poisson(means[0])]
    for before, mean in itertools.pairwise(means):
        counts.append(random.poisson(mean * (0.5 + 0.5 * counts[-1] / before)))
    found = steinsim.fit(counts, season=24)
    assert found["model"] == "poi regression on season 24, the last count"
    truths = {"intercept": np.log(8), "sin(1/24)": 0.6, "cos(1/24)": 0, "rho": 0.5}
    assert all(abs(found["estimates"][n] - x) < 4 * found["se"][n] for n, x in truths.items())
    assert not steinsim.fit(random.poisson(means), season=24)["autoregressive"]


def test_a_sharp_season_gets_more_harmonics():
    angles = np.arange(1, 313) * 2 * np.pi / 52
    counts = np.random.default_rng(2).poisson(np.exp(2 + np.sin(angles) + 0.5 * np.cos(2 * angles)))
    assert steinsim.fit(counts, season=52)["estimates"]["cos(2/52)"] == pytest.approx(0.5, abs=0.1)


@pytest.mark.parametrize(("mean", "index"), [(9000, 1), (1e7, 1), (1e7, 25_000), (5000, 400)])
def test_large_means_and_their_dispersion(mean, index):
    random = np.random.default_rng(3)
    counts = random.poisson(mean, 300)
    if index > 1:
        counts = random.negative_binomial(mean / (index - 1), 1 / index, 300)
    found = steinsim.fit(counts)
    assert found["model"].startswith("nb(mu=" if index > 1 else "poi(mu=")
    assert found["estimates"]["mu"] == pytest.approx(counts.mean())
    assert found["se"]["mu"] == pytest.approx(np.sqrt(mean * index / 300), rel=0.2)
    assert abs(found["estimates"].get("index", 1) - index) <= 4 * found["se"].get("index", 0)


def test_shares_of_a_large_n_may_be_overdispersed():
    random = np.random.default_rng(4)
    n = random.integers(200_000, 300_000, 100)
    found = steinsim.fit(random.binomial(n, random.beta(900, 100, 100)), n=n)
    assert found["model"] == "bb regression on n"
    assert found["estimates"]["intraclass correlation"] == pytest.approx(1e-3, rel=0.5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"season": "month"}, "season is year, week, or a number of rows"),
        ({"season": "year", "phase1": 200}, "covers only 55% of one cycle"),
        ({"season": "week", "per": "week"}, "needs several rows in each week"),
        ({"season": "week", "phase1": 10}, "7 coefficients need at least 21 rows"),
        ({"covariate": "one"}, "'one' is constant or follows from the other terms"),
        ({"exposure": "beds", "n": "items"}, "not both"),
        ({"exposure": "beds", "family": "zip"}, "their family is poi or nb, not zip"),
    ],
)
def test_what_cannot_be_fitted(options, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.fit(table().assign(one=1), column="poi", **options)


def test_a_season_is_pointed_out_where_there_is_one():
    def hints(counts):
        return [text[-13:] for text in steinsim.fit(counts)["warnings"] if "--season" in text]

    frame, random = table(), np.random.default_rng(5)
    frame["calm"] = random.poisson(20, len(DAYS))
    frame["weekly"] = random.poisson(20 - 8 * (DAYS.day_of_week == 6))
    dated = frame.set_index("date")
    assert [hints(dated[name]) for name in ("calm", "weekly")] == [[], ["--season week"]]
    assert "--season year" in hints(dated.poi)


def test_dispersion_beyond_a_table_is_fitted_at_a_mean_within_one():
    counts = np.random.default_rng(5).negative_binomial(1500 / 299, 1 / 300, 200)
    found = steinsim.fit(counts)
    assert found["at_edge"] == []
    assert abs(found["estimates"]["index"] - 300) < 3 * found["se"]["index"]


def test_special_causes_cannot_hide_each_other():
    counts = np.random.default_rng(6).poisson(20, 30)
    counts[[3, 4, 17]] = 60, 55, 2
    found = steinsim.fit(counts)
    assert (found["model"][:2], found["special_causes"]) == ("nb", [4, 5, 18])
    assert any("row 4 with 60" in text and "--exclude" in text for text in found["warnings"])
    assert steinsim.fit(counts, exclude=[4, 5, 18])["model"].startswith("poi")


@pytest.mark.parametrize("index", [1, 3])
def test_special_causes_are_seldom_found_in_control(index):
    random = np.random.default_rng(7)
    rates = (
        random.gamma(10 / (index - 1), index - 1, (60, 50)) if index > 1 else np.full((60, 50), 10)
    )
    flagged = [
        len(steinsim.fit(each, family="poi(rho=0)")["special_causes"])
        for each in random.poisson(rates)
    ]
    assert sum(flagged) < 0.01 * rates.size


def test_a_long_clean_baseline_is_flagged_no_more_often_than_a_short_one():
    """At three standard deviations, four in five of these would be."""
    baselines = np.random.default_rng(8).poisson(100, (40, 700))
    flagged = [steinsim.fit(each, family="poi(rho=0)")["special_causes"] for each in baselines]
    assert sum(map(bool, flagged)) <= 6


def test_the_maximum_is_reached_where_reweighted_least_squares_circle_it():
    options = {"column": "count", "covariate": "x", "exposure": "e", "family": "nb(rho=0)"}
    found = steinsim.fit(ROOT / "tests/fixtures/faults/unconverged.csv", **options)
    assert found["estimates"]["x"] == pytest.approx(0.374, abs=5e-4)
    assert found["loglik"] == pytest.approx(-76.43, abs=5e-3)


@pytest.mark.slow
def test_very_overdispersed_fits_are_as_likely_as_those_of_a_general_optimiser():
    def cost(point, counts, x):
        nu, means = np.exp(point[2]), np.exp(point[0] + point[1] * x)
        return -stats.nbinom.logpmf(counts, nu, nu / (nu + means)).sum()

    random = np.random.default_rng(0)
    for x in random.normal(size=(100, 25)):
        counts = random.negative_binomial(0.12, 0.12 / (0.12 + np.exp(2 + 0.5 * x)))
        found = steinsim.fit(counts, covariate={"x": x}, family="nb(rho=0)")
        best = optimize.minimize(cost, [2, 0, -2], (counts, x), "Nelder-Mead")
        assert found["loglik"] > -best.fun - 1e-3


def test_a_fit_stands_though_its_ordinary_rows_alone_give_none():
    counts = [0, 0, 0, 85, 0, 0, 0, 15, 2, 0, 0, 0]
    x = [-2.2, -1.3, -5.2, -0.4, 0.4, -0.3, -0.6, 4.2, 1.9, 0.8, -1.2, 0.9]
    assert steinsim.fit(counts, covariate={"x": x})["model"] == "nb regression on x"


def test_a_regression_that_does_not_settle_is_refused(monkeypatch):
    monkeypatch.setattr(fit, "_MOST_TURNS", 1)
    with pytest.raises(steinsim.InputError, match="does not converge"):
        steinsim.fit(table(), column="nb", exposure="beds")


def test_akaike_weights_charge_for_each_parameter():
    model = row_model_of("poi(mu=2)", False)
    rivals = [
        FittedCandidate(model, ("mu",), -50.0),
        FittedCandidate(model, ("mu", "index", "rho"), -49.5),
    ]
    aics = np.array([2 * 1 + 100, 2 * 3 + 99])
    assert akaike_weights(rivals) == pytest.approx(special.softmax(-aics / 2))
