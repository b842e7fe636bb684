"""Many series: where they are monitored, their ranking, and a budget of false alarms."""

import json
import multiprocessing
import subprocess
import sys
import textwrap
import threading

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import steinsim
from steinsim._utils import registry
from steinsim._utils.progress import ignore_progress
from steinsim.monitoring.report.figure import monitor_sheet
from steinsim.sweep import entry, spread

GIVEN = {"model": "poi(mu=4)", "chart": "shewhart", "limit": 6.5, "wide": True}


def table(**counts):
    frame = pd.DataFrame(counts)
    return frame.set_index(pd.date_range("2020-01-06", periods=len(frame), freq="7D", name="week"))


def poisson_table(groups, rows, mean=4):
    counts = np.random.default_rng(1).poisson(mean, (groups, rows))
    return table(**{f"site {at}": own for at, own in enumerate(counts)})


def as_json(result):
    return steinsim.monitor_summary(result, format="json")


@pytest.fixture(scope="module")
def six_wards():
    counts = table(
        a_quiet=[4, 4, 4, 0],
        b_old=[30, 4, 4, 4],
        c_weak=[4, 4, 4, 11],
        d_near=[4, 4, 4, 10],
        e_recent=[4, 4, 11, 4],
        f_strong=[4, 4, 4, 17],
    )
    return steinsim.monitor(counts, **GIVEN)


RANKING = ["f_strong", "c_weak", "e_recent", "b_old", "d_near", "a_quiet"]


def test_groups_are_ranked_by_their_latest_alarm_and_their_evidence(six_wards):
    assert six_wards["ranking"] == RANKING == json.loads(as_json(six_wards))["ranking"]
    # The limit is 6.5 above the mean of 4, and no count can fall below the lower one.
    distances = [13 / 6.5, 7 / 6.5, 0, 0, 6 / 6.5, 0]
    assert [six_wards["evidence"][name] for name in RANKING] == pytest.approx(distances)


def test_a_fall_is_evidence_too():
    counts = table(fall=[100, 40], rise=[100, 145])
    result = steinsim.monitor(counts, "poi(mu=100)", chart="shewhart", limit=30, wide=True)
    assert result["evidence"] == pytest.approx({"fall": 2, "rise": 1.5})


def test_the_reports_follow_the_ranking_also_of_a_result_that_was_kept(six_wards):
    kept = {key: value for key, value in six_wards.items() if key not in ("ranking", "evidence")}
    text = steinsim.monitor_summary(kept)
    assert sorted(RANKING, key=lambda name: text.index(f"{name}: ")) == RANKING
    assert [row[0] for row in monitor_sheet(kept)[1][-1].blocks[0].rows] == RANKING
    assert steinsim.monitor_episodes(kept)["group"].tolist() == RANKING[:4]


def test_the_report_of_thousands_stays_short(six_wards):
    copies = {"f_strong": 45, "b_old": 255, "a_quiet": 2000}
    groups = {
        f"{name} {at}": six_wards["groups"][name]
        for name, count in copies.items()
        for at in range(count)
    }
    failed = {f"bad {at}": f"row {at}: the count is missing" for at in range(500)}
    text = steinsim.monitor_summary(six_wards | {"groups": groups, "failed": failed})
    assert len(text.splitlines()) < 150
    for words in (
        "45 of 2,300 groups",
        "And 260 more with an alarm or a change, 5 of them in alarm now",
        "No alarm, and no change named: 2,000 groups Not monitored: 500 groups",
    ):
        assert words in " ".join(text.split())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"arl0": 100}, "leave out arl0"),
        ({"mrl0": 100}, "leave out mrl0"),
        ({"false_alarm": 0.1, "within": 10}, "leave out false_alarm"),
        ({"limit": 1}, "leave out limit"),
        ({"alarm_budget": 0}, "such as 2 or 0.5, not 0"),
        ({"alarm_budget": 3}, "the least is 2; lower it to 2 or less"),
        ({"alarm_budget": 1e-6}, "4,000,000 in each, and these limits reach 1,000,000"),
        ({"alarm_budget": 1e-4, "trend": True}, "reach 10,000; raise it to 0.0004 or more"),
        ({"workers": 2, "cluster": "allocation"}, "give it or cluster, not both"),
    ],
)
def test_what_is_refused(options, cause):
    options = {"alarm_budget": 1, "chart": "ewma", "phase1": 20, "wide": True} | options
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.monitor(poisson_table(4, 30), **options)


@pytest.mark.slow
def test_the_budget_is_kept():
    rows, budget, charts = 20_000, 0.1, ["ewma", "stein(linear)"]
    result = steinsim.monitor(
        poisson_table(5, rows), "poi(mu=4)", chart=charts, alarm_budget=budget, wide=True
    )
    alarms = sum(int(group.alarm.any("chart").sum()) for group in result["groups"].values())
    assert alarms == pytest.approx(rows * budget, abs=4 * (rows * budget) ** 0.5)
    text = " ".join(steinsim.monitor_summary(result).split())
    assert f"In all monitored rows: {alarms:,}, against about" in text
    assert "chance is unlikely" not in text


@pytest.mark.slow
def test_the_budget_is_kept_under_outbreaks():
    groups, judged, budget = 60, 260, 1
    counts = poisson_table(groups, 260 + judged)
    options = {"outbreaks": True, "phase1": 260, "wide": True, "workers": 1}
    result = steinsim.monitor(counts, alarm_budget=budget, **options)
    alarms = sum(int(group.alarm.sum()) for group in result["groups"].values())
    assert alarms == pytest.approx(judged * budget, abs=4 * (judged * budget) ** 0.5)
    text = " ".join(steinsim.monitor_summary(result).split())
    assert f"In all monitored rows: {alarms}, against about 260 by chance" in text


def test_outbreaks_reach_a_budget_that_simulation_cannot():
    result = steinsim.monitor(poisson_table(2, 60), outbreaks=True, alarm_budget=1e-7, wide=True)
    assert [group.joint_arl0 for group in result["groups"].values()] == [2e7, 2e7]


def test_alarms_are_compared_with_chance():
    counts = table(a=[4, 4, 30], b=[4, 30, 30])
    result = steinsim.monitor(counts, **GIVEN, restart=True)
    # A count of 11 or more has a chance of 0.00284.
    assert " ".join(steinsim.monitor_summary(result).split()).endswith(
        "Alarms at the latest row: 2, against about 0.0057 by chance, so chance is unlikely to"
        " explain them all. In all monitored rows: 3, against about 0.02 by chance, so chance is"
        " unlikely to explain them all."
    )


@pytest.mark.slow
def test_a_cluster_gives_what_one_process_gives(client):
    counts = poisson_table(4, 60).assign(zeros=0, gap=[*[1] * 59, None])
    options = {"phase1": 50, "chart": "ewma", "arl0": 50, "wide": True}
    shares = []
    spread_out = steinsim.monitor(counts, cluster=client, on_progress=shares.append, **options)
    alone = steinsim.monitor(counts, workers=1, **options)
    assert as_json(spread_out) == as_json(alone)
    assert set(alone["failed"]) == {"zeros", "gap"}
    xr.testing.assert_identical(spread_out["groups"]["site 0"], alone["groups"]["site 0"])
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_worker_with_other_code_is_refused(client, monkeypatch):
    monkeypatch.setattr(entry, "release", lambda: threading.current_thread().name)
    with pytest.raises(steinsim.ClusterError, match="install the same release"):
        steinsim.monitor(poisson_table(2, 5), cluster=client, **GIVEN)


def test_a_task_leaves_no_plugin_on_its_worker():
    def look_up(name, _):
        return registry.record("family", name)

    assert spread.work_through(look_up, ["own"], {"own": "record"})[0] == ["record"]
    assert registry.record("family", "own") is None


@pytest.mark.parametrize(
    ("seconds", "left", "workers"),
    [
        ([0.02] * 5, 300, 0),
        ([0.02] * 5, 3000, 4),
        ([20, 5, 0.02, 0.02, 0.02], 300, 0),  # The first ones compile.
        ([20] * 5, 1, 0),
        ([20] * 5, 2, 2),
    ],
)
def test_workers_start_only_if_they_pay(monkeypatch, seconds, left, workers):
    monkeypatch.setattr(spread, "_free_cores", lambda: 4)
    assert spread._workers_worth_starting(seconds, left) == workers


@pytest.mark.parametrize("error", [steinsim.ClusterError, steinsim.InputError, OSError])
def test_what_unasked_workers_leave_undone_is_done_here(monkeypatch, error):
    def fail_halfway(connect, work, items, advance, results):
        results[7] = "from a worker"
        raise error

    monkeypatch.setattr(spread, "_workers_worth_starting", lambda seconds, _: len(seconds) // 2)
    monkeypatch.setattr(spread, "_on_cluster", fail_halfway)
    results = spread.spread_over(None, None)(lambda item, _: item, range(9), ignore_progress)
    assert results == [*range(7), "from a worker", 8]


def test_a_worker_of_a_pool_starts_no_workers(monkeypatch):
    monkeypatch.setattr(multiprocessing, "parent_process", multiprocessing.current_process)
    assert spread._workers_worth_starting([20] * 5, 100) == 0


SCRIPT = """
    import numpy as np, pandas as pd, steinsim
    from steinsim.sweep import spread

    @steinsim.family
    def geometric(x, mu):
        return (mu / (1 + mu)) ** x / (1 + mu)

    counts = np.random.default_rng(1).geometric(0.3, 8 * 60) - 1
    frame = pd.DataFrame({"site": np.arange(8).repeat(60), "count": counts})
    chart = steinsim.stein(lambda x: 1 / (x + 2), name="own")

    def watch(**where):
        options = {"model": "geometric(mu=2)", "chart": chart, "limit": 0.5}
        result = steinsim.monitor(frame, by="site", **options, **where)
        return steinsim.monitor_summary(result, format="json")

    def counting(connect, work, items, advance, results, real=spread._on_cluster):
        before = len(results)
        real(connect, work, items, advance, results)
        print("workers did", len(results) - before, flush=True)

    spread.START_SECONDS, spread._on_cluster = 0, counting
    alone = watch(workers=1)
    print(watch() == alone, flush=True)
"""


@pytest.mark.slow
def test_a_script_without_a_guard_sends_its_plugins_to_local_workers(tmp_path):
    if spread._free_cores() == 1:
        pytest.skip("needs two cores")
    (script := tmp_path / "script.py").write_text(textwrap.dedent(SCRIPT), encoding="utf-8")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (0, "workers did 3\nTrue\n"), done.stderr
