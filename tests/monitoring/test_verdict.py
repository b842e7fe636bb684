"""The verdict, on series with known answers."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks import verdict as measured
from steinsim.fitting.regression.design_matrix import Terms
from steinsim.fitting.regression.fit import regressions
from steinsim.fitting.regression.model import RowModel, row_model_of
from steinsim.monitoring.models import MovingModel, StationaryModel
from steinsim.monitoring.verdict import verdict
from steinsim.monitoring.verdict.alternatives import MEAN_DOWN, MEAN_UP, OVER, UNDER, ZEROS
from steinsim.monitoring.verdict.stationary import TableExpectation
from steinsim.monitoring.verdict.time_varying import RowExpectation
from steinsim.plugins.loading import load_plugins
from steinsim.processes.families import FAMILIES
from tests.data.support import as_series
from tests.reference import process, simulated

PLUGINS = Path(__file__).parents[2] / "examples/plugins"
QUIET = [4, 7, 5, 2, 6, 3, 9, 5, 4, 6, 1, 8]  # like poi(mu=5)


def judge(counts, model, baseline=None, alarms=(), **columns):
    model = process(model) if isinstance(model, str) else model
    model = MovingModel(model) if isinstance(model, RowModel) else StationaryModel(model)
    baseline = None if baseline is None else as_series(baseline)
    return verdict(as_series(counts)._replace(**columns), model, baseline, np.array(alarms, int))


@pytest.fixture
def random():
    return np.random.default_rng(1)


def test_a_short_rise():
    found = judge([2, 1, 6, 6, 6, 7], "poi(mu=2)", alarms=[5, 6])
    assert (found.diagnosis, found.change["row"], found.change["last_row"]) == ([MEAN_UP], 3, None)
    assert found.sentence.startswith("The mean rose from 2 to 6.2 at about row 3, with a 95% int")
    assert found.sentence.endswith("no sign that this has passed. The latest row, 6, is in alarm.")


def test_a_passing_rise_is_told_by_rows_and_labels():
    counts = [*QUIET, 25, 31, 28, *QUIET]
    rows = np.arange(len(counts)) + 101 + 5 * (np.arange(len(counts)) > 5)
    labels = np.array([f"W{row}" for row in rows], object)
    found = judge(counts, "poi(mu=5)", alarms=[118, 121], rows=rows, labels=labels)
    assert found == (
        [MEAN_UP],
        {
            "row": 118,
            "label": "W118",
            "interval": [118, 118],
            "last_row": 120,
            "last_label": "W120",
        },
        "The mean rose from 5 to 28 at row 118 (W118); this has passed, and lasted until about row"
        " 120 (W120). The latest row is not in alarm; the last alarm was at row 121 (W121).",
    )


@pytest.mark.parametrize("counts", [[5], QUIET, QUIET * 10])
def test_weak_evidence_names_nothing_even_with_an_alarm(counts):
    found = judge(counts, "poi(mu=5)", alarms=[1])
    assert found[:2] == ([], None)
    assert "too weak to name" in found.sentence


@pytest.mark.parametrize("model", [process("poi(mu=5)"), row_model_of("poi(mu=5)", False)])
@pytest.mark.parametrize("at", [0, 15, 30])
def test_one_wild_count_does_not_outweigh_a_lasting_change(model, at):
    found = judge(np.insert([2] * 30, at, 10**9), model)
    assert (found.diagnosis[0], found.change["last_row"]) == (MEAN_DOWN, None)
    assert found.sentence.startswith("The mean fell from 5 to 2")
    assert "1,000,000,000" in found.sentence


@pytest.mark.parametrize("model", ["poi(mu=5)", "poi(mu=5, rho=0.3)"])
def test_one_wild_count_alone_is_called_that(model):
    found = judge([*QUIET, 90, *QUIET], model)
    assert found.diagnosis == [MEAN_UP]
    assert found.sentence.startswith("One count stands out: 90 at row 13, where 5 was expected")


def test_an_old_outbreak_does_not_hide_a_new_change():
    found = judge([*QUIET, *[30] * 8, *QUIET * 3, *[1, 2, 0, 3] * 4], "poi(mu=5)")
    assert found.diagnosis == [MEAN_UP, MEAN_DOWN]
    assert "Also, the mean fell from 5 to 1." in found.sentence


def test_a_growing_rise_is_one_change(random):
    found = judge([*QUIET * 3, *random.poisson(np.linspace(7, 60, 80))], "poi(mu=5)")
    assert (found.diagnosis, "Also" in found.sentence) == ([MEAN_UP], False)
    assert 33 <= found.change["row"] <= 45


@pytest.mark.parametrize("mu", [2, 20, 2000])
def test_a_fall_to_nothing_is_a_fall(mu):
    for model in (process(f"poi(mu={mu})"), row_model_of(f"poi(mu={mu})", False)):
        assert judge([mu] * 3 + [0] * 20, model).diagnosis == [MEAN_DOWN]


@pytest.mark.parametrize(
    ("model", "after", "kind"),
    [
        ("poi(mu=0.05)", "poi(mu=0.4)", MEAN_UP),
        ("poi(mu=500, rho=0.5)", "poi(mu=250, rho=0.5)", MEAN_DOWN),
        ("poi(mu=5, rho=0.5)", "nb(mu=5, index=4, rho=0.5)", OVER),
        ("poi(mu=3, rho=0.5, serial=inarch)", "zip(mu=3, index=3, rho=0.5, serial=inarch)", ZEROS),
        ("nb(mu=5, index=3)", "poi(mu=5)", UNDER),
        ("nb(mu=900, index=50)", "nb(mu=1100, index=50)", MEAN_UP),
        ("zip(mu=5, index=2)", "zip(mu=8, index=2)", MEAN_UP),
        ("bin(mu=5, n=10)", "bb(mu=5, n=10, index=3)", OVER),
        ("bin(mu=5, n=10)", "zib(mu=5, n=10, index=3)", ZEROS),
        ("bin(mu=0.7, n=1)", "bin(mu=0.3, n=1)", MEAN_DOWN),
        ("good(mu=5, index=0.3)", "poi(mu=5)", OVER),
    ],
)
def test_every_family_gets_a_verdict(model, after, kind):
    found = judge(simulated(model, 40) + simulated(after, 200), model)
    assert found.diagnosis[0] == kind
    assert abs(found.change["row"] - 41) <= 20


@pytest.mark.parametrize("label", ["poi(mu=2)", "zip(mu=3, index=2, rho=0.5)", "bin(mu=4, n=9)"])
def test_no_alternative_of_a_table_gains_in_control(label):
    """The threshold rests on ratios whose mean is 1, or less where they are capped."""
    model = process(label)
    pmf = model.serial_law.rows(model, np.array([3]), 10 if model.n else 40)[0]
    counts = np.column_stack([np.full(len(pmf), 3), np.arange(len(pmf))]).ravel()
    alternatives = TableExpectation(as_series(counts), model).alternatives()
    means = [pmf @ np.exp(each.ratios()[1::2]) for each in alternatives]
    assert max(means) < 1.001
    assert np.median(means) > 0.999


@pytest.mark.parametrize("label", ["poi(mu=4)", "nb(mu=4, index=2)", "bb(mu=9, n=30, index=2)"])
def test_no_alternative_of_a_row_gains_in_control(label):
    series = as_series(np.arange(31))
    model = row_model_of(label, False)
    pmf = np.exp(model.laws(series).law.logpmf(series.counts))
    means = [pmf @ np.exp(each.ratios()) for each in RowExpectation(series, model).alternatives()]
    assert max(means) < 1.001
    assert np.median(means) > 0.999


@pytest.mark.parametrize("mean", [8, 1e7])
def test_rows_of_any_mean_get_each_kind(mean, random):
    afters = {
        MEAN_UP: random.poisson(2 * mean, 100),
        MEAN_DOWN: random.poisson(mean - mean**0.5, 100),
        OVER: random.negative_binomial(mean / 3, 1 / 4, 100),
        UNDER: random.binomial(int(mean * 1.25), 0.8, 100),
        ZEROS: random.poisson(mean, 100) * (random.random(100) > 0.2),
    }
    for kind, after in afters.items():
        found = judge([*random.poisson(mean, 30), *after], row_model_of(f"poi(mu={mean})", False))
        assert found.diagnosis[0] == kind


def test_a_rate_is_told_for_the_exposure():
    model = row_model_of("poi(mu=0.005)", True)
    exposure = np.repeat([1000.0, 2000.0], 12)
    assert not judge([*QUIET, *(np.add(QUIET, QUIET[::-1]))], model, exposure=exposure).diagnosis
    found = judge(QUIET + [30] * 12, model, exposure=exposure)
    assert found.sentence.startswith("The rate rose from 5 to 15 per 1,000 units of exposure")


def test_a_share_is_told_of_a_varying_n():
    model = RowModel(FAMILIES["bin"], (np.log(1 / 9),), Terms())
    found = judge([*QUIET, *[60, 90] * 4], model, n=np.array([50] * 12 + [200, 300] * 4))
    assert found.sentence.startswith("The share rose from 10% to 30% at")
    assert 13 in found.change["interval"]


def test_a_rise_is_told_as_a_factor_over_the_season(random):
    model = RowModel(FAMILIES["poi"], (3.0, 1.0, 0.0), Terms(("52",)), rho=0.2)
    means = np.exp(3 + np.sin(np.arange(1, 105) * 2 * np.pi / 52))
    counts = random.poisson(means)
    counts[38:40] = np.rint(6 * means[38:40])
    found = judge(counts, model)
    assert (found.diagnosis[0], found.change["row"], found.change["last_row"]) == (MEAN_UP, 39, 40)
    assert found.sentence.startswith("The counts rose to 6 times the expected")


def test_the_error_of_a_short_baseline_is_not_a_change(random):
    counts = random.poisson(5.7, 500)
    assert judge(counts, "poi(mu=5)").diagnosis[0] == MEAN_UP
    assert judge(counts, "poi(mu=5)", QUIET * 100).diagnosis[0] == MEAN_UP
    found = judge(counts, "poi(mu=5)", QUIET)
    assert not found.diagnosis
    assert "so short a baseline" in found.sentence


def test_the_error_of_a_short_baseline_does_not_hide_an_outbreak(random):
    counts = random.poisson(5.7, 2000)
    counts[1500:1505] = 30
    change = judge(counts, "poi(mu=5)", QUIET).change
    assert (change["row"], change["last_row"]) == (1501, 1505)


def test_dispersion_that_the_baseline_had_too_is_not_a_change():
    counts = simulated("nb(mu=5, index=2.5)", 260)
    assert judge(counts[60:], "poi(mu=5)").diagnosis[0] == OVER
    assert not judge(counts[60:], "poi(mu=5)", counts[:60]).diagnosis


def test_a_plugin_with_a_table_gets_a_verdict_and_a_longer_memory_none():
    load_plugins([PLUGINS / "simple.py", PLUGINS / "long_memory.py"])
    counts = simulated("geometric(mu=2)", 40) + simulated("geometric(mu=6)", 60)
    assert judge(counts, "geometric(mu=2)").diagnosis[0] == MEAN_UP
    found = judge(counts, "ingarch(mu=2, a=0.3, b=0.3)", alarms=[100])
    assert found[:2] == ([], None)
    assert "longer memory" in found.sentence
    assert found.sentence.endswith("is in alarm.")


def test_a_plain_process_loads_no_heavy_library():
    program = """
import sys, numpy as np
from steinsim.monitoring.verdict import verdict
from steinsim.monitoring.models import model_of
from tests.data.support import as_series
series = as_series([2, 1, 6, 60, 6, 7])
verdict(series, model_of("poi(mu=2, rho=0.5)"), series, np.array([]))
assert not {"scipy.stats", "statsmodels"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.slow
def test_changes_are_named_rightly_and_seldom_in_control():
    """A small run of the benchmark: too small to judge its worst case."""
    named, right, covered = np.mean([each[1:] for each in measured.cases(40, False, 2)], axis=0)
    assert named >= 0.8
    assert right >= 0.85
    assert covered >= 0.9
    for is_fitted in (False, True):
        assert measured.falls_called_falls(40, is_fitted, 2) >= 0.8
    for rows in (10, 130, 2000):
        assert np.mean(measured.false_verdicts(rows, 150, False, 2)) <= 0.1
    assert np.mean(measured.false_verdicts(100, 60, True, 2)) <= 0.1


@pytest.mark.slow
def test_a_trend_that_is_carried_far_is_seldom_a_change(random):
    named = 0
    for counts in random.poisson(10, (100, 160)):
        series = as_series(counts)
        baseline = series.part(series.rows <= 40)
        model = regressions(baseline, Terms.of(baseline, (), True), None, "poi")[0].model
        named += bool(
            verdict(
                series.part(series.rows > 40), MovingModel(model), baseline, np.array([])
            ).change
        )
    assert named <= 10


def test_a_second_change_needs_more_evidence_than_a_first():
    """Each dip is judged in series of one length, with and without an outbreak before it."""
    dips = [[2] * length for length in range(1, 12)]

    def shortest_named(opening):
        series = ([*opening, *QUIET * 4][: 55 - len(dip)] + dip for dip in dips)
        return [MEAN_DOWN in judge(counts, "poi(mu=5)").diagnosis for counts in series].index(True)

    assert shortest_named([*QUIET[:4], *[30] * 8]) > shortest_named(QUIET)
