"""What `fit` says of levels without counts, of seasons, and of an outbreak in the baseline."""

import numpy as np
import pandas as pd
import pytest

import steinsim
from steinsim.fitting.seasonality import season_hints
from tests.data.support import as_series
from tests.support import ROOT, cli

FAULTS = ROOT / "tests" / "fixtures" / "faults"
WAVE = np.sin(2 * np.pi * np.arange(1, 313) / 52)


def said(found, words):
    return [text for text in found["warnings"] if words in text]


def test_a_closed_day_is_named_and_can_be_left_out():
    file = FAULTS / "closed_mondays.csv"
    found = steinsim.fit(file, season="week")
    assert said(found, "the count is 0 in every Monday.")
    assert set(found["se"].values()) == {None}
    rest = steinsim.fit(file, season="week", exclude=list(range(1, 141, 7)))
    tuesdays = pd.read_csv(file)["count"][1::7]
    assert np.exp(rest["estimates"]["intercept"]) == pytest.approx(tuesdays.mean())
    assert rest["se"]["intercept"] == pytest.approx(tuesdays.sum() ** -0.5, rel=1e-4)
    assert not said(rest, "no finite estimate")


@pytest.mark.parametrize(
    ("options", "count", "words"),
    [
        ({"season": 3}, 0, "0 in every row 2 of 3"),
        ({"covariate": {"team": ["a", "b", "c"] * 20}}, 0, "0 in every row with team = b"),
        ({"covariate": {"shut": [0, 1, 0] * 20}}, 0, "0 in every row with shut = 1"),
        ({"covariate": {"full": [0, 1, 0] * 20}, "n": 9}, 9, "n in every row with full = 1"),
        ({"covariate": {"dose": [0, 1, 0, 0, 2, 0] * 10}}, 0, "rows whose counts are always 0"),
    ],
)
def test_only_the_coefficient_of_a_level_at_the_bound_has_no_error(options, count, words):
    counts = np.random.default_rng(0).binomial(9, 0.5, 60)
    assert not said(steinsim.fit(counts, **options), "no finite estimate")
    counts[1::3] = count
    found = steinsim.fit(counts, **options)
    assert said(found, words)
    assert found["se"]["intercept"] < 0.2 and list(found["se"].values()).count(None) == 1


@pytest.mark.parametrize("cause", ["exposure", "n", "covariate"])
def test_a_cycle_that_the_model_has_is_not_called_ignored_but_a_further_one_is(cause):
    random, sizes = np.random.default_rng(0), np.rint(30 * np.exp(WAVE))

    def hints(factor):
        counts = random.binomial(sizes.astype(int), 0.02 * factor)
        columns = {"covariates": {"heat": WAVE}} if cause == "covariate" else {cause: sizes}
        return season_hints(as_series(counts)._replace(**columns))

    assert not any(hints(1) for _ in range(5))
    (hint,) = hints(np.exp(np.roll(WAVE, 13)))
    assert hint.endswith("fit it with --season 52")


@pytest.mark.parametrize(
    ("options", "obstacle"),
    [
        ({}, None),
        ({"phase1": 200}, "covers only 55% of one cycle"),
        ({"family": "zip(rho=0)"}, "their family is poi or nb"),
    ],
)
def test_a_season_is_advised_only_if_it_can_be_fitted(options, obstacle):
    days = pd.date_range("2021-01-01", periods=730)
    means = 5 * np.exp(0.5 * np.sin(2 * np.pi * np.arange(730) / 365))
    counts = pd.Series(np.random.default_rng(0).poisson(means), days)
    (hint,) = said(steinsim.fit(counts, **options), "the time of year")
    if obstacle is None:
        assert hint.endswith("fit it with --season year")
        assert "season year" in steinsim.fit(counts, season="year")["model"]
    else:
        assert obstacle in hint and "fit it with" not in hint
        with pytest.raises(steinsim.InputError, match=obstacle):
            steinsim.fit(counts, season="year", **options)


@pytest.mark.parametrize("options", [{}, {"family": "poi"}, {"family": "poi", "trend": True}])
def test_an_outbreak_in_the_baseline_is_said_to_cost_missed_alarms(options):
    found = steinsim.fit(FAULTS / "outbreak_in_baseline.csv", phase1=104, **options)
    (warning,) = said(found, "Expect missed alarms")
    assert "row 33 (2021-08-16) with 70" in warning
    assert not said(found, "false alarms")


@pytest.mark.parametrize("trend", [False, True])
def test_dispersion_beside_an_outbreak_still_brings_false_alarms(trend):
    counts = np.random.default_rng(0).negative_binomial(5, 0.25, 100)
    counts[40] = 300
    found = steinsim.fit(counts, family="poi(rho=0)", trend=trend)
    assert said(found, "missed alarms") and said(found, "allows, so expect false alarms")


def test_a_season_of_a_single_event_is_fitted_and_said_to_have_no_estimate():
    counts = np.zeros(52, int)
    counts[5] = 1
    found = steinsim.fit(counts, season=26)
    # At best the two rows at that place in the cycle have the mean 1/2, and all others 0.
    assert found["loglik"] == pytest.approx(np.log(0.5) - 1, abs=1e-3)
    assert said(found, "no finite estimate for intercept, sin(1/26), cos(1/26)")


def test_a_perfect_fit_prints_no_warning_of_statsmodels(tmp_path):
    file = tmp_path / "counts.csv"
    file.write_text("count,open\n" + "0,0\n3,1\n" * 10)
    done = cli("fit", file, "--column", "count", "--covariate", "open")
    assert "open = 0" in " ".join(done.stderr.split()) and "Warning" not in done.stderr
