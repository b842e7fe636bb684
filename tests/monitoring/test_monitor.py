import json
import math

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import steinsim
from steinsim.charts.labels import PAPER_CHARTS, parse_scheme
from steinsim.monitoring.report.findings import false_alarms
from steinsim.processes.markov import build_chain
from steinsim.runlength.scenario import Cell
from steinsim.runlength.simulate import Simulation
from tests import reference
from tests.reference import process, simulated
from tests.support import MODELS, ROOT

CHARTS = [*PAPER_CHARTS, "stein_cusum(root)", "lr_cusum(CHANGE)"]
LIMITS = [4, 1.5, 0.6, 0.6, 0.25, 0.6, 9, 2.5]


def charts_for(model):
    return [chart.replace("CHANGE", model.replace("mu=2", "mu=3")) for chart in CHARTS]


@pytest.mark.parametrize("label", MODELS)
def test_statistics_follow_the_papers_equations(label):
    model, counts = process(label), simulated(label, 300)
    found = steinsim.monitor(
        counts, label, chart=PAPER_CHARTS, limit=LIMITS[:6], lam=0.2
    ).statistic.values
    stein = [
        reference.stein_ewma(model, reference.weight(chart[6:-1], model), 0.2, counts)
        for chart in PAPER_CHARTS[2:]
    ]
    np.testing.assert_allclose(
        found, [counts, [*reference.ewma(model, 0.2, counts)], *map(list, stein)], rtol=1e-10
    )


@pytest.mark.parametrize("label", MODELS)
@pytest.mark.slow
def test_a_replayed_path_signals_where_the_kernel_did(label):
    model, charts = process(label), charts_for(label)
    cells = [
        Cell(model, parse_scheme(chart), 0.1, (limit,), model)
        for chart, limit in zip(charts, LIMITS, strict=True)
    ]
    runs = [Simulation(cell, 1, 1000).runs(0, 8) for cell in cells]
    expected = np.array([np.where(each.signals, each.lengths, np.nan) for each in runs])
    for replication in range(8):
        found = steinsim.monitor(
            simulated(label, 1000, replication), label, chart=charts, limit=LIMITS
        )
        np.testing.assert_equal(found.first_alarm.values, expected[:, replication])
    assert np.isfinite(expected).any(axis=1).all()


@pytest.mark.parametrize("label", MODELS)
def test_one_count_at_a_time_with_saving_equals_the_whole_series(label, tmp_path):
    counts, charts = simulated(label, 120), charts_for(label)
    counts[50] = None
    whole = steinsim.monitor(counts, label, chart=charts, limit=LIMITS, skip_missing=True)
    watch, steps = steinsim.Monitor(label, charts, LIMITS), []
    for count in counts:
        watch.skip() if count is None else steps.append(watch.update(count))
        watch.save(tmp_path / "monitor.json")
        watch = steinsim.Monitor.load(tmp_path / "monitor.json")
    assert [[*step["statistics"].values()] for step in steps] == whole.statistic.values.T.tolist()
    assert [step["row"] for step in steps] == whole.row.values.tolist()
    np.testing.assert_equal(
        np.array([*watch.first_alarms.values()], float), whole.first_alarm.values
    )


def test_a_monitor_of_format_1_goes_on_where_it_stopped():
    """The fixture is never made again: it stands for the monitors that users have saved."""
    old = steinsim.Monitor.load(ROOT / "tests/fixtures/monitor-format-1.json")
    fresh = steinsim.Monitor(MODELS[0], charts_for(MODELS[0]), LIMITS)
    for count in (2, 3, 7, 5, 4):
        fresh.update(count)
    assert old.update(4)["statistics"] == pytest.approx(fresh.update(4)["statistics"], rel=1e-12)
    assert (old.row, old.first_alarms) == (6, fresh.first_alarms)


def test_saved_monitors_are_checked(tmp_path):
    chart, file = steinsim.stein(math.log, "own"), tmp_path / "monitor.json"
    steinsim.Monitor("poi(mu=2)", chart, 0.5).save(file)
    for given in (chart, [chart]):
        assert steinsim.Monitor.load(file, given).charts == ["stein(own)"]
    with pytest.raises(steinsim.InputError, match="wrap a weight function"):
        steinsim.Monitor.load(file, [math.log])
    for charts in ([], [steinsim.stein(math.sqrt, "own")]):
        with pytest.raises(
            steinsim.InputError, match="pass the same functions for the weights own"
        ):
            steinsim.Monitor.load(file, charts)
    for text, cause in (
        ("[1", "not a saved monitor"),
        (json.dumps(json.loads(file.read_text()) | {"format_version": 4}), "upgrade"),
        (json.dumps(json.loads(file.read_text()) | {"format_version": 1.5}), "upgrade"),
    ):
        file.write_text(text)
        with pytest.raises(steinsim.InputError, match=cause):
            steinsim.Monitor.load(file)


@pytest.mark.parametrize(
    ("count", "cause"),
    [
        (-1, "negative"),
        (1.5, "whole"),
        (11, "too large for n=10"),
        (None, "missing"),
        ("3", "a number"),
        (10**400, "too large"),
    ],
)
def test_a_bad_count_is_refused_and_changes_nothing(count, cause):
    watch = steinsim.Monitor("bin(mu=2, n=10)", "ewma", 1)
    with pytest.raises(steinsim.InputError, match=f"row 1: .*{cause}"):
        watch.update(count)
    assert watch.update(3) == {"row": 1, "statistics": {"ewma": 2.1}, "alarms": []}
    with pytest.raises(steinsim.InputError, match=f"row 2: .*{cause}"):
        steinsim.monitor([1, count], "bin(mu=2, n=10)", chart="ewma", limit=1)


def test_any_kind_of_series():
    counts, days = [1, 9, 2], pd.date_range("2024-01-01", periods=3)
    kinds = [
        counts,
        np.array(counts, np.uint8),
        pd.Series(counts, dtype="Int64"),
        pd.Series(counts, days),
        xr.DataArray(counts, {"day": days}),
    ]
    found = [steinsim.monitor(each, "poi(mu=2)", chart="shewhart", limit=4) for each in kinds]
    assert [each.first_alarm.item() for each in found] == [2] * 5
    assert [each.label.sel(row=2).item() for each in found[3:]] == ["2024-01-02"] * 2


@pytest.mark.parametrize("lam", [0.1, 0.9])
@pytest.mark.parametrize(
    ("label", "counts"),
    [
        *((label, [0] * 10**4 + [2, 1]) for label in MODELS),
        (MODELS[2], [10] * 10**4 + [0]),
        *((label, [2, 10**6, 2]) for label in MODELS[:2]),
    ],
    ids=range(6),
)
def test_extreme_series_stay_finite(label, counts, lam):
    found = steinsim.monitor(counts, label, chart=charts_for(label), limit=LIMITS, lam=lam)
    assert np.isfinite(found.statistic).all()
    assert found.alarm.sel(chart="ewma").any()


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        ("poi(mu=7)", "mean shift (up)"),
        ("poi(mu=3.5)", "mean shift (down)"),
        ("nb(mu=5, index=2.5)", "overdispersion"),
        ("zip(mu=5, index=5/3)", "zero inflation"),
        ("good(mu=5, index=0.4)", "underdispersion"),
    ],
)
@pytest.mark.slow
def test_the_diagnosis_is_mostly_right(change, expected):
    limits = steinsim.Monitor("poi(mu=5)").limits
    series = (simulated("poi(mu=5)", 30, at) + simulated(change, 150, at) for at in range(12))
    found = [
        steinsim.monitor(counts, "poi(mu=5)", chart=PAPER_CHARTS, limit=limits).diagnosis[:1]
        for counts in series
    ]
    assert found.count([expected]) >= 9


def test_the_coal_mine_explosions():
    counts = steinsim.read_counts(ROOT / "examples/coal.csv")
    assert (len(counts), counts.sum()) == (112, 191)
    found = steinsim.monitor(counts, phase1=40, joint=True)
    assert (found.model, found.row[0], found.chart.values.tolist()) == (
        "poi(mu=3.125)",
        41,
        [*PAPER_CHARTS],
    )
    assert found.diagnosis[0] == "mean shift (down)"
    assert "1892" < found.label.sel(row=found.first_alarm.sel(chart="ewma")).item() < "1905"
    assert found.joint_arl0 == pytest.approx(370, rel=0.015)


@pytest.mark.parametrize(
    ("chart", "joint"),
    [
        ("ewma+stein(linear)", True),
        (["ewma+stein(linear)"], True),
        (["ewma", "stein(linear)"], False),
        (["ewma+stein(root)", "stein(linear)"], False),
    ],
)
def test_monitor_and_design_agree_on_what_is_joint(chart, joint):
    designed = steinsim.design("poi(mu=2)", chart, 30)
    assert designed["joint"] == joint
    assert steinsim.Monitor("poi(mu=2)", chart, arl0=30).limits == designed["limits"]


@pytest.mark.parametrize("rows", [1, 3, 10, 137, 1234, 20_000])
def test_the_chance_of_a_false_alarm_against_the_chain(rows):
    model = "poi(mu=2.1, rho=0.78)"
    marginal, transition = build_chain(process(model))
    truth = 1 - (marginal[:7] @ np.linalg.matrix_power(transition[:7, :7], rows - 1)).sum()
    found = steinsim.monitor([2] * rows, model, chart="shewhart", limit=3.9)
    assert abs(found.false_alarm_chance - truth) < 4 * found.false_alarm_chance_se < 0.005
    stated = "more than 99.9%" if truth > 0.999 else f"roughly {found.false_alarm_chance:.1%}"
    counted = "1 row" if rows == 1 else f"{rows:,} rows"
    assert f"{counted} would give a false alarm with a chance of {stated}" in false_alarms(found)


def test_an_ewma_that_cannot_yet_signal_has_no_chance_of_a_false_alarm():
    found = steinsim.monitor([2] * 5, "poi(mu=2)", chart="ewma(side=lower)", limit=0.85)
    assert found.false_alarm_chance == 0  # five zeros leave it at 1.18
    assert "less than 0.1%" in false_alarms(found)


def test_the_chance_of_a_false_alarm_in_any_group_takes_them_as_independent():
    rows = {"a": 10, "b": 20, "c": 40}
    frame = pd.DataFrame({"ward": np.repeat(list(rows), list(rows.values())), "count": 2})
    found = steinsim.monitor(frame, "poi(mu=2)", by="ward", chart="shewhart", limit=3.5)
    quiet = sum(math.exp(-2) * 2**count / math.factorial(count) for count in range(6))
    assert found["false_alarm_chance"] == pytest.approx(1 - quiet**70, abs=0.003)
    expected = sum(1 - quiet**each for each in rows.values())
    assert found["expected_false_alarms"] == pytest.approx(expected, abs=0.004)
