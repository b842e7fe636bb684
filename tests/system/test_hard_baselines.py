"""The benchmarks on hard baselines and on real series: their counts, short cuts and figures."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import hard_baselines as hard
from benchmarks import real_outbreaks as real
from benchmarks.hard_baselines import SCENARIOS, WEEKS, Setting, Size
from benchmarks.outbreaks import BASELINE, SPAN, YEAR, first_weeks

pytestmark = pytest.mark.system

FLAT = Setting(intercept=3, slope=0.002, cosine=0, sine=0, dispersion=3, harmonics=0)


def drawn(scenario, setting=FLAT, count=300):
    rng = np.random.default_rng(0)
    return np.concatenate(
        [hard.draw(setting, SCENARIOS[scenario], 1, rng)[0] for _ in range(count)]
    )


def assert_mean(values, expected):
    """The series are independent, so their means give the standard error."""
    means = values.reshape(len(values), -1).mean(axis=1)
    assert means.mean() == pytest.approx(expected, abs=4 * stats.sem(means))


@pytest.mark.parametrize(("scenario", "slope"), [("plain", 0), ("trend", 0.002), ("dependence", 0)])
@pytest.mark.parametrize("phi", [1, 3])
def test_counts_have_the_stated_mean_and_variance(scenario, slope, phi):
    means = np.exp(3 + slope * np.arange(WEEKS))
    residuals = (drawn(scenario, FLAT._replace(dispersion=phi), 100) - means) / np.sqrt(means)
    assert_mean(residuals, 0)
    assert_mean(residuals**2, phi)


def test_the_season_has_the_stated_harmonics():
    setting = FLAT._replace(cosine=0.3, sine=-0.4, harmonics=2)
    (means,) = hard.weekly_means(setting, SCENARIOS["plain"], 1, np.random.default_rng(0))
    amplitudes = np.abs(np.fft.rfft(np.log(means[:YEAR]) - 3)) * 2 / YEAR
    np.testing.assert_allclose(amplitudes[:5], [0, 0.5, 0.5, 0, 0], atol=1e-12)


def test_dependence_is_of_order_two():
    residuals = drawn("dependence") - np.exp(3)
    lags = np.lib.stride_tricks.sliding_window_view(residuals, 4, axis=1).reshape(-1, 4)
    coefficients = np.linalg.lstsq(lags[:, 1:], lags[:, 0], rcond=None)[0]
    # Four standard errors are 0.014, and the counts are a little less correlated than their scores.
    np.testing.assert_allclose(coefficients, [0.4, 0.15, 0], atol=0.02)


def test_each_year_has_a_level_of_its_own():
    rng = np.random.default_rng(0)
    means = [hard.weekly_means(FLAT, SCENARIOS["yearly level"], 1, rng)[0] for _ in range(300)]
    levels = np.log(means) - 3
    assert set(np.diff(np.flatnonzero(np.diff(levels[0])))) == {YEAR}
    assert_mean(levels**2, 0.2**2)
    assert_mean(levels[:, YEAR:] * levels[:, :-YEAR], 0)


def test_past_outbreaks_add_their_cases_to_the_baseline_alone():
    excess = drawn("past outbreaks") - np.exp(3)
    assert_mean(excess[:, :BASELINE].sum(axis=1), (2 + 3 + 5 + 10) * np.sqrt(3 * np.exp(3)))
    assert_mean(excess[:, BASELINE:], 0)


def test_an_outbreak_is_spread_by_the_lognormal_law():
    cases = hard.outbreak(10**6, np.random.default_rng(0))
    shares = np.diff(stats.lognorm(0.5).cdf(np.arange(5)))
    np.testing.assert_allclose(cases[:4] / 10**6, shares, atol=0.003)


@pytest.fixture(scope="module")
def continued():
    """Continuations of the baseline with the rarest cases, and of one with frequent cases."""
    sample = hard.continued_baselines(
        SCENARIOS["all four"], Size(1, 5, 1, 1), np.random.default_rng(0)
    )
    assert (sample.series[:, :, :BASELINE] == sample.series[:, :1, :BASELINE]).all()
    kept = [0, 4]
    return hard.Sample(sample.series[kept], sample.sizes, sample.onsets[kept], sample.lengths[kept])


@pytest.mark.parametrize(
    ("method", "threshold"),
    [("Farrington", -np.log(0.05)), ("earsC", stats.norm.isf(0.001)), ("glrnb", 5)],
)
def test_shared_fits_give_the_alarms_of_surveillance(continued, method, threshold):
    # The fits come from the first continuation, and the last has the largest outbreak.
    ours = hard.scores_of(method, continued)[:, -1] >= threshold
    theirs = hard.run_rival(method, "alarms", continued.series[:, -1]).astype(bool)
    assert theirs.any()
    if method == "glrnb":  # It starts again after an alarm.
        ours, theirs = first_weeks(ours), first_weeks(theirs)
    np.testing.assert_array_equal(ours, theirs)


def test_one_run_of_monitor_gives_its_first_alarm_at_every_arl0(continued):
    scores = hard.scores_of("steinsim", continued).reshape(-1, SPAN)
    series = continued.series.reshape(-1, BASELINE + SPAN)
    arl0s = (20, 370, 5000)
    alarms = [[hard.monitored(counts, arl0=arl0).alarm for counts in series] for arl0 in arl0s]
    firsts = first_weeks(np.array(alarms))
    assert len(np.unique(firsts, axis=0)) == len(arl0s)
    np.testing.assert_array_equal([first_weeks(scores >= arl0) for arl0 in arl0s], firsts)


def test_misses_count_in_full_and_earlier_alarms_not_at_all():
    sizes = np.array([0] * 10 + [4, 4, 4, 4, 8])
    sample = hard.Sample(None, sizes, np.full((1, 15), 5), np.full((1, 15), 3))
    scores = np.zeros((1, 15, SPAN))
    scores[0, :10, 0] = np.arange(10)
    scores[0, np.arange(10, 15), [4, 5, 7, 9, 6]] = 9
    figures = hard.at_equal_false_alarms(scores, sample, np.array([0]))
    assert figures["false alarms"] == 10
    assert figures["detected", 4] == pytest.approx(100 * 2 / 3)
    assert figures["delay", 4] == pytest.approx((0 + 2 + 3) / 3)
    assert (figures["detected", 8], figures["delay", 8]) == (100, 1)


def test_a_marked_outbreak_counts_only_if_it_begins_in_the_judged_weeks():
    is_marked = np.array([0, 0, 1, 1, 1, 0, 0], bool)
    alarms = np.array([1, 0, 1, 1, 0, 1], bool)
    assert real.outcome(is_marked, alarms) == (3, 2, True, 1, True)
    assert real.outcome(is_marked, alarms[2:]) == (2, 1, False, None, True)


def test_real_series_come_with_their_marks_and_the_rivals_alarms():
    table = real.with_rival_alarms(26, ["k1"])
    assert table.cases[table.outbreak == 1].tolist() == [10, 200]
    assert table.loc[table.cases == 200, ["earsC", "glrnb"]].values.tolist() == [[1, 1]]
    assert table.glrnb.notna().tolist() == [False] * 26 + [True] * 166
    assert table.Farrington.isna().all()
