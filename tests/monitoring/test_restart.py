"""Charts that begin again after an alarm."""

import json

import numpy as np
import pandas as pd
import pytest

import steinsim
from steinsim.data.series import Series
from steinsim.monitoring import models
from tests.support import ROOT, unwrapped

FIXTURES = ROOT / "tests" / "fixtures"
MODEL = "poi(mu=2)"
COUNTS = [2, 1, 9, 8, 2, 0, 0, 0, 0, 0, 0, 0, 0, 3, 2, 1, 4, 5, 4, 6, 5, 2, 30, 1, 2, 3, 0, 7, 7, 1]
LIMITS = {
    "ewma": 0.8,
    "ewma(limits=exact)": 0.8,
    "stein(linear)": 0.4,
    "cusum(k=2.5, head_start=2)": 6,
    "mixture": 50,
}


def of_each(updates, field, chart):
    return [update[field][chart] for update in updates]


def from_new_monitors(counts, *design):
    """The updates of monitors without restarts, of which a new one takes over after each alarm."""
    updates = []
    for count in counts:
        if not updates or updates[-1]["alarms"]:
            watch = steinsim.Monitor(MODEL, *design)
        updates.append(watch.update(count))
    return updates


def assert_same(result, updates):
    for chart in updates[0]["statistics"]:
        own = result.sel(chart=chart)
        assert own.statistic.values.tolist() == of_each(updates, "statistics", chart)
        assert own.alarm.values.tolist() == [chart in update["alarms"] for update in updates]
        if "ucl" in updates[0]:
            assert own.ucl_by_row.values.tolist() == of_each(updates, "ucl", chart)


def reloading(watch, rows, file):
    updates = []
    for row in rows:
        watch.save(file)
        watch = steinsim.Monitor.load(file)
        updates.append(watch.update(**row))
    return updates


@pytest.mark.slow
def test_each_chart_begins_again_as_a_new_one_after_its_own_alarms():
    result = steinsim.monitor(
        COUNTS, MODEL, chart=[*LIMITS], limit=[*LIMITS.values()], restart=True
    )
    assert (result.alarm.sum("row") >= 3).all()
    for chart, limit in LIMITS.items():
        assert_same(result, from_new_monitors(COUNTS, chart, limit))


def test_joint_charts_all_begin_again():
    chart, limit = "ewma + stein(linear)", [0.8, 0.4]
    result = steinsim.monitor(COUNTS, MODEL, chart=chart, limit=limit, restart=True)
    assert (result.alarm.sum("chart") == 1).any()
    assert_same(result, from_new_monitors(COUNTS, chart, limit))


def test_ties_are_decided_exactly_after_a_restart():
    """From 2, the count 3 takes the EWMA onto its limit of 2.1, which is no alarm."""
    watch = steinsim.Monitor(MODEL, "ewma", 0.1, restart=True)
    alarms = [bool(watch.update(count)["alarms"]) for count in (9, 3, 3, 1, 1)]
    assert alarms == [True, False, True, False, True]


def test_the_mixture_forgets_its_evidence():
    counts = [30, 2, *[0] * 12]
    watch = steinsim.Monitor(MODEL, "mixture", 50, restart=True)
    first, second, *_ = (
        change for count in counts for change in watch.update(count).get("likeliest_changes", ())
    )
    assert first["alarm_row"] == 1
    assert (second["kind"], second["row"]) == ("mean shift (down)", 3)


@pytest.mark.slow
def test_a_timed_plugin_counts_from_one_again_and_is_not_failed_for_rows_that_it_never_sees():
    @steinsim.chart(start=lambda model: [0.0], centre=lambda model: 0, timed=True)
    def clock(state, x, t):
        state[0] = t if t < 6 else np.nan
        return state[0]

    watch = steinsim.Monitor(MODEL, "clock", 4.5, restart=True)
    assert of_each([watch.update(2) for _ in range(12)], "statistics", "clock")[4:7] == [5, 1, 2]
    result = steinsim.monitor([2] * 12, MODEL, chart="clock", limit=4.5, restart=True)
    assert result.statistic.values.tolist() == [[1, 2, 3, 4, 5, 1, 2, 3, 4, 5, 1, 2]]


@pytest.mark.slow
def test_a_plugin_that_draws_goes_on_to_new_numbers():
    @steinsim.chart(start=lambda model: [0.0], centre=lambda model: 0)
    def noise(state, x):
        return np.random.random()  # noqa: NPY002

    # `monitor` would spend most of its time on simulating this chart's false alarms.
    series = Series(np.arange(1, 41), np.full(40, 2), None, [])
    watches = (steinsim.Monitor(MODEL, "noise", 0.7, restart=restart) for restart in (True, False))
    restarted, plain = (watch._charts.take(series) for watch in watches)
    assert restarted.alarms.sum() > 3
    assert restarted.statistics.tolist() == plain.statistics.tolist()


@pytest.mark.slow
@pytest.mark.parametrize("is_joint", [False, True])
@pytest.mark.parametrize("model", [MODEL, "poi(mu=2, rho=0.3)"])
def test_a_monitor_that_is_saved_after_each_row_gives_what_the_file_gives(
    model, is_joint, tmp_path
):
    chart = " + ".join(LIMITS) if is_joint else [*LIMITS]
    options = {"chart": chart, "limit": [*LIMITS.values()], "restart": True}
    rows = [{"count": count} for count in COUNTS]
    updates = reloading(steinsim.Monitor(model, **options), rows, tmp_path / "m.json")
    result = steinsim.monitor(COUNTS, model, **options)
    assert_same(result, updates)
    changes = [change for update in updates for change in update.get("likeliest_changes", ())]
    assert changes == result.likeliest_changes


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_so_does_one_with_limits_by_row(joint, tmp_path):
    table = pd.DataFrame({"count": COUNTS[:16], "exposure": np.resize([1, 1.5, 0.7], 16)})
    charts = ["ewma(limits=exact)", "stein(linear)", "mixture(side=upper)"]
    options = {"chart": charts, "arl0": 50, "joint": joint, "restart": True}
    watch = steinsim.Monitor(MODEL, exposure=True, **options)
    updates = reloading(watch, table.to_dict("records"), tmp_path / "m.json")
    result = steinsim.monitor(table, MODEL, column="count", exposure="exposure", **options)
    assert result.alarm.any("row").all()
    assert_same(result, updates)


@pytest.mark.slow
def test_a_row_that_a_chart_refuses_leaves_no_limits_behind():
    @steinsim.chart(start=lambda model: [0.0], centre=lambda model: 0)
    def picky(state, x):
        return np.nan if x == 999 else x

    refusing, plain = (steinsim.Monitor(MODEL, "picky", exposure=True) for _ in range(2))
    assert refusing.update(2, exposure=1) == plain.update(2, exposure=1)
    with pytest.raises(steinsim.InputError):
        refusing.update(999, exposure=20)
    assert refusing.update(2, exposure=1) == plain.update(2, exposure=1)


def test_a_saved_monitor_of_format_3_goes_on():
    """Its charts are joint, and it was saved after the first four of the counts."""
    watch = steinsim.Monitor.load(FIXTURES / "monitor-format-3.json")
    expected = from_new_monitors(COUNTS, "ewma + stein(linear)", [0.8, 0.4])[4:]
    assert [watch.update(x)["statistics"] for x in COUNTS[4:]] == [
        u["statistics"] for u in expected
    ]


def test_only_a_monitor_that_restarts_has_format_3_and_unknown_settings_are_refused(tmp_path):
    file = tmp_path / "m.json"
    for restart, version in ((False, 1), (True, 3)):
        steinsim.Monitor(MODEL, "ewma", 0.8, restart=restart).save(file)
        fields = json.loads(file.read_text())
        assert (fields["format_version"], "settings" in fields) == (version, restart)
    for settings, message in (({"other": 1}, "'other'; upgrade"), ({"restart": "no"}, "damaged")):
        file.write_text(json.dumps(fields | {"settings": settings}))
        with pytest.raises(steinsim.InputError, match=message):
            steinsim.Monitor.load(file)


def test_many_alarms_do_not_multiply_the_rows_that_are_stepped(monkeypatch):
    stepped, trace = [], models.trace

    def counting(rule, state, counts, previous):
        stepped.append(len(counts))
        return trace(rule, state, counts, previous)

    monkeypatch.setattr(models, "trace", counting)
    counts = [2] * 1000 + [30, 30, 2, 2, 2] * 100
    result = steinsim.monitor(counts, MODEL, chart="ewma", limit=0.8, restart=True)
    assert result.alarm.sum() == 200
    assert len(counts) <= sum(stepped) <= 2 * len(counts) + 1


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
def test_in_control_there_is_one_alarm_for_each_arl0(joint):
    counts = np.random.default_rng(1).poisson(2, 30_000)
    charts = ["ewma", "stein(linear)", "mixture(side=upper)"]
    alarm = steinsim.monitor(counts, MODEL, chart=charts, arl0=50, joint=joint, restart=True).alarm
    alarms = (alarm.any("chart") if joint else alarm).sum("row").values
    assert alarms == pytest.approx(600, abs=4 * 600**0.5)


@pytest.mark.slow
def test_so_there_is_with_limits_by_row():
    beds = 6 - 5 * np.cos(np.arange(624) * 2 * np.pi / 52)
    table = pd.DataFrame({"cases": np.random.default_rng(1).poisson(beds), "beds": beds})
    charts = ["ewma", "stein(linear)", "reflected_ewma(side=lower)"]
    options = {"column": "cases", "exposure": "beds", "arl0": 13, "restart": True}
    alarm = steinsim.monitor(table, "poi(mu=1)", chart=charts, **options).alarm
    assert alarm.sum("row").values == pytest.approx(48, abs=4 * 48**0.5)


def test_under_a_moving_mean_a_chart_restarts_at_the_present_level():
    design = {"chart": ["ewma", "stein(linear)"], "limit": [4, 0.2], "lam": 0.5, "exposure": True}
    moved, new = (steinsim.Monitor(MODEL, **design, restart=True) for _ in range(2))
    for exposure in [1] + [10] * 40:
        moved.update(2 * exposure, exposure=exposure)
    assert moved.update(200, exposure=10)["alarms"] == design["chart"]
    ours, theirs = (watch.update(23, exposure=10)["statistics"] for watch in (moved, new))
    assert ours == pytest.approx(theirs, rel=1e-9)


def test_a_head_start_under_limits_by_row_gets_a_warning():
    charts = ["ewma", "cusum(k=3, head_start=2)"]
    (warning,) = steinsim.Monitor(MODEL, charts, exposure=True, restart=True).warnings
    assert "cusum" in warning and "after a restart" in warning


@pytest.mark.slow
def test_the_alarms_clear_after_an_outbreak():
    file = FIXTURES / "outbreaks" / "after_outbreak.csv"
    options = {"phase1": 104, "chart": "mixture(side=upper)"}
    assert steinsim.monitor(file, **options).episodes[0]["end_row"] > 130
    result = steinsim.monitor(file, **options, restart=True)
    assert result.row[result.alarm[0]].values.tolist() == [109, 110, 111, 112]
    text = unwrapped(steinsim.monitor_summary(result))
    assert "restarted after each alarm" in text and "109 counted against 7.5 expected" in text
