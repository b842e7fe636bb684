"""False alarms that come much earlier than the ARL₀ suggests, and the default set's rule."""

import json
import math

import numpy as np
import pytest
from typer.testing import CliRunner

import steinsim
from steinsim.calibration.early_alarms import alarms_on_ordinary_zeros
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.cli.main import app
from tests.reference import process
from tests.support import ROOT

RARE, LINEAR, LIMIT = (
    "poi(mu=0.05)",
    "stein(linear)",
    4.39,
)  # the 16th zero gives 0.9⁻¹⁶ − 1 = 4.397
RARE_FILE = ROOT / "tests/fixtures/faults/rare.csv"
UNBOUNDED = [LINEAR, "stein(root)"]
OTHERS = [chart for chart in PAPER_CHARTS if chart not in UNBOUNDED]


def share_ended_by(limit, rows, runs=100_000):
    """Of `stein(linear)` on the rare model, from the paper's equations and NumPy's counts."""
    mu, random = 0.05, np.random.default_rng(1)
    a, b, c = (np.full(runs, start) for start in (mu * mu, mu, mu))
    has_ended = np.zeros(runs, bool)
    for _ in range(rows):
        x = random.poisson(mu, runs)
        a, b, c = 0.1 * x * abs(x - 1) + 0.9 * a, 0.1 * x + 0.9 * b, 0.1 * x + 0.9 * c
        has_ended |= abs(a / (b * c) - 1) > limit
    return has_ended.mean()


@pytest.mark.slow
def test_design_names_an_early_median():
    command = ["design", "--model", RARE, "--chart", LINEAR]
    found = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    (early,) = found["early_alarms"]
    assert early == {"chart": LINEAR, "arl0": found["arl0"], "median": pytest.approx(42, abs=4)}
    assert share_ended_by(found["limits"][0], early["median"]) == pytest.approx(0.5, abs=0.008)
    assert f"the median run length is {early['median']}" in found["warnings"][0]
    text = CliRunner().invoke(app, command).stdout
    assert f"median run length is only {early['median']} for {LINEAR}" in text


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"chart": ["ewma", LINEAR]}, [LINEAR, f"ewma+{LINEAR}"]),
        ({"chart": UNBOUNDED, "joint": True}, ["+".join(UNBOUNDED)]),
        ({"chart": LINEAR, "phase1": 300, "guarantee": 0.9}, [LINEAR]),
        ({"chart": OTHERS}, []),
    ],
)
def test_design_checks_each_arl0_that_it_states(options, named):
    found = steinsim.design(RARE, replications=10_000, **options)
    assert [each["chart"] for each in found["early_alarms"]] == named
    assert sum("median run length" in each for each in found["warnings"]) == len(named)


@pytest.mark.parametrize("arl0", [2, 3, 4, 6, 20, 370])
def test_a_nearly_geometric_run_length_is_not_early(arl0):
    found = steinsim.design("poi(mu=50)", "ewma", arl0, lam=0.9, replications=5000)
    assert found["early_alarms"] == found["warnings"] == []


@pytest.mark.parametrize("moving", [{}, {"exposure": np.ones(1500)}])
def test_monitor_names_the_median_of_given_limits(moving):
    found = steinsim.monitor([0] * 1500, RARE, chart=LINEAR, limit=LIMIT, **moving)
    (early,) = json.loads(steinsim.monitor_summary(found, format="json"))["early_alarms"]
    assert found.first_alarm.item() == 16
    assert share_ended_by(LIMIT, early["median"]) == pytest.approx(0.5, abs=0.01)
    assert f"the median run length is {early['median']}" in found.warnings[-1]
    assert f"only {early['median']} for {LINEAR}" in " ".join(
        steinsim.monitor_summary(found).split()
    )


def test_an_ordinary_run_of_zeros_raises_no_alarm():
    found = steinsim.monitor(RARE_FILE, phase1=52)
    assert not found.alarm.any() and found.early_alarms == []
    assert found.chart.values.tolist() == OTHERS
    assert any("stein(linear) and stein(root) are left out" in each for each in found.warnings)


@pytest.mark.slow
def test_a_chart_that_is_named_is_run_with_a_warning(tmp_path):
    counts = ([0] * 19 + [1]) * 3 + [0] * 20
    found = steinsim.monitor(counts, phase1=60, family="poi(rho=0)", chart=["ewma", LINEAR])
    assert found.model == RARE and found.first_alarm.sel(chart=LINEAR) == 60 + 16
    assert [each["chart"] for each in found.early_alarms] == [LINEAR, f"ewma+{LINEAR}"]
    steinsim.Monitor(RARE, ["ewma", LINEAR]).save(tmp_path / "watch.json")
    watch = steinsim.Monitor.load(tmp_path / "watch.json")
    assert watch.charts == ["ewma", LINEAR]
    assert sum("median run length" in each for each in watch.warnings) == 1


@pytest.mark.parametrize(
    ("model", "is_rare"),
    [
        ("poi(mu=0.005)", True),
        (f"poi(mu={math.log(20) / 20 - 1e-6})", True),  # where 20 zeros have a chance of 5%
        (f"poi(mu={math.log(20) / 20 + 1e-6})", False),
        ("poi(mu=0.3)", False),
        ("poi(mu=0.3, rho=0.5)", False),  # exp(−0.3 − 19 · 0.15) is 4.3%
        ("poi(mu=0.3, rho=0.8)", True),
        ("poi(mu=0.3, rho=0.8, serial=inarch)", True),
        ("zip(mu=0.3, index=3)", True),
        ("zip(mu=0.5, index=3)", False),
        ("nb(mu=0.1, index=3)", True),
        ("nb(mu=1, index=50)", False),  # zeros are common, but the mean is not small
        ("bin(n=10, mu=0.1)", True),
        ("bin(n=10, mu=9.9)", False),
    ],
)
def test_the_rule_for_rare_counts(model, is_rare):
    charts = parse_scheme(PAPER_CHARTS)
    unfit = [chart.label for chart in charts if alarms_on_ordinary_zeros(chart, process(model))]
    assert unfit == (UNBOUNDED if is_rare else [])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "run"),
    [
        ("poi(mu=0.05)", [0] * 59),
        ("poi(mu=0.14)", [0] * 21),
        ("poi(mu=0.16)", [0] * 18),
        ("poi(mu=0.1, rho=0.8)", [0] * 145),
        ("zip(mu=0.1, index=3)", [0] * 70),
        ("bin(n=10, mu=0.1)", [0] * 29),
        ("bin(n=10, mu=9.9)", [10] * 29),
    ],
)
def test_the_default_set_passes_a_run_that_has_a_chance_of_five_percent(model, run):
    found = steinsim.monitor(run, model)
    assert not found.alarm.any() and found.early_alarms == []


def test_limits_by_row_keep_all_six_and_pass_a_run_of_zeros():
    found = steinsim.monitor([0] * 59, RARE, exposure=np.resize([0.5, 1.5], 59))
    assert found.chart.values.tolist() == list(PAPER_CHARTS)
    assert not found.alarm.any() and found.early_alarms == []
