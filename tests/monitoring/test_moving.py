"""Charts and limits under a mean that moves, against paths from a simulator of the tests' own."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import steinsim
from steinsim.charts.labels import PAPER_CHARTS
from tests import reference
from tests.support import ROOT

ROWS = 350
SEASON = 6 + 5 * np.sin(np.arange(ROWS) * 2 * np.pi / 52)
TENFOLD = np.random.default_rng(0).uniform(100, 1000, ROWS)
ITEMS = np.random.default_rng(1).integers(20, 200, ROWS)
WEIGHTS = {
    "stein(linear)": lambda x, pmf: abs(x - 1.0),
    "stein(root)": lambda x, pmf: abs(x - 1.0) ** 0.25,
    "stein(inverse)": lambda x, pmf: 1 / (x + 1.0),
    "stein(pmf_shift)": lambda x, pmf: pmf(x + 2),
}
# The model, its options, and a row's law at a mean.
SETTINGS = {
    "season": ("poi(mu=1)", {"exposure": SEASON}, lambda mean, t: stats.poisson(mean)),
    "exposure": (
        "nb(mu=0.01, index=2)",
        {"exposure": TENFOLD},
        lambda mean, t: stats.nbinom(mean, 0.5),
    ),
    "n": ("bin(mu=5, n=100)", {"n": ITEMS}, lambda mean, t: stats.binom(ITEMS[t], mean / ITEMS[t])),
    "dependent": (
        "poi(mu=1, rho=0.6, serial=inarch)",
        {"exposure": SEASON},
        lambda mean, t: stats.poisson(mean),
    ),
}


def first_false_alarms(found, law_at, rho, paths):
    """For each chart and path, the row of its first alarm, straight from the formulas."""
    random, means, x = np.random.default_rng(2), found.expected.values, np.arange(260)
    first = {chart: np.full(paths, math.inf) for chart in found.chart.values}
    states, last = {}, np.full(paths, means[0])
    for _ in range(30 if rho else 0):
        last = law_at(means[0] * (1 - rho) + rho * last, 0).rvs(paths, random_state=random)
    for t, mean in enumerate(means):
        given = mean * (1 - rho + rho * last / means[max(t - 1, 0)]) if rho else mean
        last = counts = law_at(given, t).rvs(paths, random_state=random)
        pmf = law_at(mean, t).pmf(x)
        d = (
            ((x[:-1] + 1) * pmf[1:] / np.maximum(pmf[:-1], 1e-300))[counts]
            if not (rho and t)
            else given
        )
        for chart, rows in first.items():
            if chart in WEIGHTS:
                f = WEIGHTS[chart](x[:-3], pmf.__getitem__)
                start = (x[:-3] * f) @ pmf[:-3]
                terms = np.array([counts * f[counts], d * f[counts + 1], counts, d])
                before = states.get(chart, np.array([[start, start, mean, mean]]).T)
                a, b, c, e = states[chart] = 0.1 * terms + 0.9 * before
                z = e * a / (b * c)
            else:
                lam = 1 if chart == "shewhart" else 0.1
                z = states[chart] = lam * counts + (1 - lam) * states.get(chart, mean)
            lcl, ucl = (
                found[name].sel(chart=chart).values[t] for name in ("lcl_by_row", "ucl_by_row")
            )
            # Both sides compute the early rows' few values with their own rounding.
            is_out = (z < lcl - 1e-12) | (z > ucl + 1e-12)
            rows[is_out] = np.minimum(rows[is_out], t + 1)
    return first


def monitored(name, rows=ROWS, **options):
    model, sizes, _ = SETTINGS[name]
    sizes = {key: values[:rows] for key, values in sizes.items()}
    return steinsim.monitor(np.ones(rows, int), model, **sizes, **options)


@pytest.mark.slow
@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("name", SETTINGS)
def test_false_alarms_are_as_stated(name, joint):
    found = monitored(name, joint=joint)
    first = first_false_alarms(found, SETTINGS[name][2], 0.6 * (name == "dependent"), 60_000)
    together = np.min([*first.values()], axis=0)
    for rows, stated in ((50, monitored(name, 50, joint=joint)), (ROWS, found)):
        assert (together <= rows).mean() == pytest.approx(stated.false_alarm_chance, rel=0.05)
    aimed_at = [together] if joint else [first[chart] for chart in PAPER_CHARTS[1:]]
    for rows in aimed_at:
        assert (rows <= ROWS).mean() == pytest.approx(1 - (1 - 1 / 370) ** ROWS, rel=0.05)


@pytest.mark.parametrize("label", ["poi(mu=2)", "nb(mu=2, index=5/3)", "bin(mu=2, n=10)"])
def test_with_a_constant_exposure_the_statistics_are_the_papers(label):
    counts, is_bounded = reference.simulated(label, 25), label.startswith("bin")
    change = "bb(index=2)" if is_bounded else "zip(index=2)"
    others = ["cusum(k=2.5)", "stein_cusum(root)", f"stein_cusum(linear, change={change})"]
    others += [f"lr_cusum({change}, shift=1)", "reflected_ewma(barrier=0.1)", "ewma(given=past)"]
    sizes = {"n": [10] * 25} if is_bounded else {"exposure": [4] * 25}
    per_unit = label if is_bounded else label.replace("mu=2", "mu=0.5")
    for charts in (PAPER_CHARTS, others):
        plain = steinsim.monitor(counts, label, chart=charts, limit=[1] * 6)
        by_row = steinsim.monitor(counts, per_unit, chart=charts, limit=[1] * 6, **sizes)
        np.testing.assert_allclose(by_row.statistic, plain.statistic, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(by_row.ucl_by_row, plain.ucl_by_row, rtol=1e-9)


def test_the_limits_of_past_rows_stay_when_rows_are_added_or_differ():
    short, long = (
        steinsim.monitor(counts, "poi(mu=1)", exposure=SEASON[: len(counts)])
        for counts in ([3] * 20, [9] * 45)
    )
    for name in ("lcl_by_row", "ucl_by_row"):
        np.testing.assert_array_equal(short[name], long[name][:, :20])


def test_a_fall_is_found_too():
    counts = np.rint(SEASON[:30] * np.where(np.arange(30) < 10, 1, 0.3)).astype(int)
    found = steinsim.monitor(counts, "poi(mu=1)", exposure=SEASON[:30], chart="ewma").isel(chart=0)
    assert 10 < found.first_alarm < 17
    assert found.suggests == "mean shift (down)"


@pytest.mark.parametrize("model", ["poi(mu=1e7)", "nb(mu=1e7, index=25000)", "poi(mu=9000)"])
def test_large_means(model):
    mean, index = (9000, 1) if "9000" in model else (1e7, 25_000 if "nb" in model else 1)
    deviation = math.sqrt(mean * index)
    counts = np.rint(mean + deviation * np.array([0.3, -0.5, 0.1, 1, -1, 6])).astype(int)
    found = steinsim.monitor(counts, model)
    assert found.first_alarm.min() == found.first_alarm.sel(chart="shewhart") == 6
    assert found.ucl_by_row[0, 0] == pytest.approx(mean + 3 * deviation, abs=0.2 * deviation)
    assert found.false_alarm_chance == pytest.approx(6 * 3.5 / 370, rel=0.6)


def seasonal_table():
    random, weeks = np.random.default_rng(3), pd.date_range("2021-01-04", periods=130, freq="7D")
    beds, heat = random.uniform(100, 300, 130), random.normal(0, 1, 130)
    mean = beds * np.exp(0.6 * np.sin(np.arange(130) / 8.3) + 0.2 * heat) / 20
    return pd.DataFrame({"week": weeks, "cases": random.poisson(mean), "beds": beds, "heat": heat})


def test_one_row_at_a_time_with_saving_equals_the_whole_series(tmp_path):
    frame, file = seasonal_table().astype({"cases": float}), tmp_path / "watch.json"
    frame.loc[[120, 121], "cases"] = np.nan, 60
    options = {"column": "cases", "exposure": "beds", "season": "year", "covariate": "heat"}
    options |= {"phase1": 110, "skip_missing": True, "trend": True}
    whole = steinsim.monitor(frame, joint=True, **options)
    watch = steinsim.Monitor(json.loads(json.dumps(steinsim.fit(frame, **options))), joint=True)
    for row in frame[110:].itertuples():
        if row.Index % 9 == 2:
            watch.save(file)
            watch = steinsim.Monitor.load(file)
        if math.isnan(row.cases):
            watch.skip()
            continue
        with pytest.raises(steinsim.InputError, match="needs the covariate 'heat'"):
            watch.update(row.cases, exposure=row.beds, date=row.week)
        got = watch.update(
            row.cases, exposure=row.beds, date=row.week, covariate={"heat": row.heat}
        )
        expected = whole.sel(row=got["row"])
        assert [*got["statistics"].values()] == expected.statistic.values.tolist()
        assert [*got["ucl"].values()] == expected.ucl_by_row.values.tolist()
    assert watch.first_alarms["shewhart"] == 122
    assert watch.joint_arl0["arl0"] == whole.joint_arl0


def test_a_first_row_with_an_exposure_implies_one():
    told, untold = (
        steinsim.Monitor("poi(mu=0.5)", "ewma", exposure=each) for each in (True, False)
    )
    assert told.update(4, exposure=10) == untold.update(4, exposure=10)
    with pytest.raises(steinsim.InputError, match="row 2: the model poi.* needs an exposure"):
        untold.update(4)
    plain = steinsim.Monitor("poi(mu=2)", "ewma", 1)
    plain.update(2)
    with pytest.raises(steinsim.InputError, match="give those from the first row on"):
        plain.update(2, exposure=3)


def test_a_monitor_of_format_2_goes_on_where_it_stopped():
    """The fixture is never made again. It has taken all but the last of these rows."""
    rows = {"counts": [5, 9, 2, 7, 30], "exposure": [400, 700, 350, 800, 500]}
    watch = steinsim.Monitor.load(ROOT / "tests/fixtures/monitor-format-2.json")
    whole = steinsim.monitor(model="nb(mu=0.01, index=2)", joint=True, **rows).isel(row=-1)
    found = watch.update(30, exposure=500)
    assert [*found["statistics"].values()] == pytest.approx(whole.statistic.values)
    assert [*found["ucl"].values()] == pytest.approx(whole.ucl_by_row.values)
    assert "shewhart" in found["alarms"]


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        ("zip(mu=1, index=2)", {}, "the model is one of poi, nb, bin, bb"),
        ("poi(mu=1, rho=0.5)", {}, "add serial=inarch"),
        ("poi(mu=1)", {"chart": "ewma(ratio=0.5)"}, "leave out ratio"),
        ("poi(mu=1)", {"season": 12}, "are fitted; give phase1"),
        ("poi(mu=1)", {"arl0": 1e5}, "reach an arl0 of 10,000"),
        ("poi(mu=9e7)", {}, "row 1: the model expects 1.8e"),
    ],
)
def test_what_is_refused(model, options, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.monitor([1, 2, 3], model, exposure=[2, 2, 2], **options)


def test_too_many_rows_are_refused_before_any_work():
    with pytest.raises(steinsim.InputError, match="100,000 rows at most"):
        steinsim.monitor(np.ones(100_001, int), phase1=50, trend=True)


def test_groups_are_monitored_apart_and_those_in_alarm_lead():
    calm = reference.simulated("poi(mu=5)", 30, 1)
    series = {"calm": calm, "empty": [0] * 30, "rising": [*calm[:24], *[16] * 6]}
    frame = pd.concat(pd.DataFrame({"ward": name, "count": each}) for name, each in series.items())
    shares, options = [], {"phase1": 20, "chart": "ewma"}
    found = steinsim.monitor(frame, by="ward", on_progress=shares.append, **options)
    assert list(found["groups"]) == ["rising", "calm"]
    assert "all are 0" in found["failed"]["empty"]
    alone = [steinsim.monitor(series[name], **options) for name in found["groups"]]
    assert all(
        a.statistic.equals(b.statistic)
        for a, b in zip(alone, found["groups"].values(), strict=True)
    )
    assert found["expected_false_alarms"] == sum(each.false_alarm_chance for each in alone)
    assert (found["in_alarm"], shares[-1]) == (True, 1)
    assert [each["group"] for each in steinsim.fit(frame, by="ward")["groups"]] == [
        "calm",
        "rising",
    ]


def test_the_baseline_adds_no_dimension():
    found = steinsim.monitor([2, 1, 3, 0, 2, 4] * 5, phase1=20, chart=["ewma"], limit=[0.1])
    assert set(found.dims) == {"chart", "row"}
    assert found.to_dataframe().alarm.sum() == found.alarm.sum() > 0
    assert found.baseline["rows"] == [*range(1, 21)]


def test_a_season_in_rows_warns_where_rows_and_time_part():
    months = pd.date_range("2020-01-01", periods=48, freq="MS")
    counts = pd.Series([3, 9, 20, 9] * 12, months)
    fitted = steinsim.fit(counts[:42], season=4)
    assert not any("slips" in text for text in fitted["warnings"])
    later = steinsim.monitor(counts[42:], fitted, chart="shewhart")
    assert any("goes by row number" in text for text in later.warnings)
    with_gap = steinsim.monitor(counts.drop(months[44]), phase1=42, season=4, chart="shewhart")
    assert any("slips" in text for text in with_gap.warnings)


def test_counts_after_a_baseline_of_zeros_are_pointed_out():
    with pytest.raises(steinsim.InputError, match="baseline.*later ones add up to 6"):
        steinsim.monitor([0] * 20 + [3, 3], phase1=20)


def test_a_date_is_not_taken_twice(tmp_path):
    watch = steinsim.Monitor("poi(mu=2)", "ewma", 1)
    watch.update(2, date="2025-01-06")
    watch.save(tmp_path / "a.json")
    watch = steinsim.Monitor.load(tmp_path / "a.json")
    for date in ("2025-01-06", "2021-01-07"):
        with pytest.raises(steinsim.InputError, match="not after the last date, 2025-01-06"):
            watch.update(2, date=date)
    assert watch.update(2, date="2025-01-07")["row"] == 2


def test_limits_close_to_1_are_printed_apart_from_it():
    found = steinsim.monitor([10**7], "poi(mu=1e7)", chart="stein(linear)", limit=2.5e-8)
    assert " 0.999999975  1.000000025 " in " ".join(steinsim.monitor_summary(found).split(" "))


@pytest.mark.parametrize(
    ("exposure", "state"),
    [
        (None, ["joint_arl0", "states", "lattice_states"]),
        (2, ["regression", "arl0", "joint", "means", "items", "follows", "states"]),
    ],
)
def test_each_format_of_a_saved_monitor_ends_with_its_own_fields(exposure, state, tmp_path):
    monitor = steinsim.Monitor("poi(mu=2)", "ewma", limit=1)
    monitor.update(3, exposure=exposure)
    monitor.save(tmp_path / "monitor.json")
    names = list(json.loads((tmp_path / "monitor.json").read_text(encoding="utf-8")))
    assert names[names.index("previous") + 1 :] == state


def test_a_default_chart_is_left_out_with_the_cause_but_not_the_remedy():
    watch = steinsim.Monitor("poi(mu=2)", lam=1, exposure=True)
    watch.update(2, exposure=1.0)
    cause = "stein(linear) is undefined at a zero count when lam is 1"
    assert f"stein(linear) is left out, as {cause}" in watch.warnings
    with pytest.raises(steinsim.InputError, match="when lam is 1; use lam of at most"):
        steinsim.Monitor("poi(mu=2)", "stein(linear)", lam=1, exposure=True).update(2, exposure=1.0)
