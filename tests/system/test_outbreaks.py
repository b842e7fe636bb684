"""The outbreak benchmark at a tiny size, and its short cuts against each method as it is used."""

import subprocess

import numpy as np
import pytest

import steinsim
from benchmarks import outbreaks
from benchmarks.outbreaks import BASELINE, COUNTS, METHODS, RIVALS, SPAN, Size

pytestmark = pytest.mark.system

AS_USED = """
suppressMessages(library(surveillance))
counts <- sts(scan(file("stdin"), quiet = TRUE), frequency = 52)
range <- 264:289
found <- glrnb(counts, list(range = range, alpha = %s))
cat(upperbound(found), 1 * alarms(found), "")
improved <- list(range = range, noPeriods = 10, pastWeeksNotIncluded = 26, pThresholdTrend = 1)
plugin <- list(thresholdMethod = "nbPlugin")
for (more in list(NULL, plugin, c(plugin, trend = FALSE))) {
  found <- farringtonFlexible(counts, c(improved, more))
  cat(-log(found@control$pvalue), 1 * alarms(found), "")
}
"""


@pytest.fixture(scope="module")
def compared():
    counts = COUNTS[-1]
    sample = outbreaks.simulate(counts, Size(2, 200, 40), np.random.default_rng(0))
    return sample, outbreaks.compare(counts, sample)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_keeps_its_false_alarms_and_finds_a_large_rise(compared, name):
    sample, found = compared
    first = found[name].calibrated
    # Three standard errors, for 400 series that set the threshold and 400 that check it.
    assert outbreaks.false_alarms(first, sample).value == pytest.approx(10, abs=6.4)
    assert outbreaks.detected(first, sample, "large").value > 70
    assert outbreaks.delay(first, sample, "large").value < (
        outbreaks.delay(first, sample, "small").value
    )


def test_a_shared_fit_gives_the_alarms_of_monitor(compared):
    sample, found = compared
    for series in range(0, len(sample.kinds), 9):
        counts = np.append(sample.baselines[0], sample.series[0, series])
        watched = steinsim.monitor(counts, outbreaks=True, phase1=BASELINE)
        first = outbreaks.first_weeks(watched.alarm.values[0])
        assert first == found["steinsim"].default[0, series]


@pytest.mark.parametrize(("counts", "alpha"), [(COUNTS[0], "0"), (COUNTS[-1], "NULL")], ids=str)
def test_shared_fits_give_the_scores_and_alarms_of_surveillance(counts, alpha):
    sample = outbreaks.simulate(counts, Size(1, 1, 1), np.random.default_rng(0))
    scores = outbreaks.rival_scores(sample, counts.family)
    (series,) = np.flatnonzero(sample.kinds == "large")
    whole = " ".join(map(str, [*sample.baselines[0], *sample.series[0, series]]))
    output = subprocess.check_output(["Rscript", "-e", AS_USED % alpha], input=whole, text=True)
    theirs = np.array(output.split(), float).reshape(len(RIVALS), 2, SPAN)
    for (name, threshold), (values, alarms) in zip(RIVALS.items(), theirs, strict=True):
        assert alarms.any()
        weeks = alarms.argmax() + 1 if name == "glrnb" else SPAN  # glrnb then starts again
        ours = scores[name][0, series, :weeks]
        np.testing.assert_array_equal(ours >= threshold, alarms[:weeks])
        np.testing.assert_allclose(ours[ours > 0], values[:weeks][ours > 0], rtol=1e-5)


def test_misses_count_in_full_and_earlier_alarms_not_at_all():
    kinds = np.array(["spike", "spike", "spike", "check"])
    sample = outbreaks.Sample(None, None, kinds, np.full((2, 4), 5))
    first = np.array([[4, 5, 6, 0], [2, 7, SPAN, SPAN]])
    found = outbreaks.detected(first, sample, "spike")
    assert (found.value, found.se) == (50, 50)
    assert outbreaks.delay(first, sample, "spike").value == (0 + 1 + 2 + 2) / 4
    assert outbreaks.false_alarms(first, sample).value == 50
