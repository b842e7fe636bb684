"""`monitor --outbreaks` and its parts, judged by what they tell an analyst."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from typer.testing import CliRunner

import steinsim
from steinsim.calibration.overshoot import rise_limits
from steinsim.charts.kinds.mixture import RISES
from steinsim.cli.main import app

FIXTURES = Path(__file__).parents[1] / "fixtures"
WEEKS = pd.date_range("2015-01-05", periods=600, freq="7D")


def alarm_rows(result):
    return result.row.values[result.alarm.values.any(axis=0)].tolist()


def text_of(result):
    return " ".join(steinsim.monitor_summary(result).split())


def seasonal(rows, level=20, seed=0, factors=1):
    means = level * np.exp(0.5 * np.cos(2 * np.pi * np.arange(rows) / 52.18)) * factors
    counts = np.random.default_rng(seed).poisson(means)
    return pd.DataFrame({"week": WEEKS[:rows], "cases": counts}), means


@pytest.mark.parametrize(
    ("file", "phase1", "first", "last"),
    [
        ("after_outbreak", 104, 109, 112),
        ("outbreak_in_baseline", 104, 116, 119),
        ("zero_baseline", 52, 55, 58),
    ],
)
def test_the_rows_of_an_outbreak_are_in_alarm_and_no_others(file, phase1, first, last):
    result = steinsim.monitor(FIXTURES / f"outbreaks/{file}.csv", outbreaks=True, phase1=phase1)
    assert alarm_rows(result) == [*range(first, last + 1)]
    assert [(e["start_row"], e["end_row"], e["direction"]) for e in result.episodes] == [
        (first, last, "up")
    ]
    assert (result.in_alarm, result.diagnosis, result.warnings) == (False, ["mean shift (up)"], [])
    assert result.change["last_row"] == last
    assert result.verdict.startswith("Not in alarm") and f"was at row {last} " in result.verdict


@pytest.mark.parametrize(
    "options", [{"outbreaks": True}, {"clean_baseline": True, "chart": "ewma"}]
)
def test_a_cleaned_baseline_says_which_rows_it_left_out(options, tmp_path):
    file = FIXTURES / "outbreaks/outbreak_in_baseline.csv"
    result = steinsim.monitor(file, phase1=104, **options)
    left_out = result.baseline["left_out"]
    assert {31, 32, 33, 34, 35} <= set(left_out) <= set(range(28, 38))
    assert f"left out as outbreaks: rows {left_out[0]}–{left_out[-1]} (2021-" in text_of(result)
    assert result.expected.values == pytest.approx(1.1, abs=0.1)
    assert alarm_rows(result)[0] == 116
    steinsim.plot_monitor(result, tmp_path / "page.svg")
    assert "left out" in (tmp_path / "page.svg").read_text()


def test_the_command_needs_no_other_option():
    file = str(FIXTURES / "published/wide.csv")
    for options in (["--wide"], ["--column", "Ward A", "--column", "Ward B"]):
        arguments = ["monitor", file, "--outbreaks", "--json", "--fail-on-alarm", *options]
        outcome = CliRunner().invoke(app, arguments)
        assert outcome.exit_code == 3
        groups = json.loads(outcome.stdout)["groups"]
        assert [(g["group"], g["charts"][0]["alarm_rows"]) for g in groups] == [
            ("Ward A", [37, 38, 39, 40]),
            ("Ward B", []),
        ]
        assert groups[0]["verdict"].startswith("In alarm at row 40 (2021-10-04), since row 37")
        assert (groups[1]["diagnosis"], groups[1]["change"]) == ([], None)


def test_dates_across_give_a_group_for_each_row():
    file = FIXTURES / "published/dates_across.csv"
    result = steinsim.monitor(file, wide=True, outbreaks=True)
    assert set(result["groups"]) == set(pd.read_csv(file).ward)
    assert all(group.row.values.tolist() == [*range(13, 31)] for group in result["groups"].values())


def test_with_a_known_model_only_the_rise_is_an_episode():
    file = FIXTURES / "outbreaks/direction.csv"
    result = steinsim.monitor(file, "poi(mu=20)", outbreaks=True, limit=117)
    (episode,) = result.episodes
    assert (episode["direction"], episode["observed"], episode["expected"]) == ("up", 85, 40)
    assert result.diagnosis == ["mean shift (up)"]


def test_incomplete_last_rows_are_shown_and_not_judged():
    file = FIXTURES / "published/late_reports.csv"
    result = steinsim.monitor(file, outbreaks=True, hold_back=4)
    assert (result.row.values.tolist(), result.episodes) == ([13, 14], [])
    assert "Incomplete: rows 15–18" in text_of(result)


def test_the_parts_add_up_to_the_whole():
    table, _ = seasonal(150, factors=np.where(np.arange(150) // 4 == 25, 3, 1))
    whole = steinsim.monitor(table, outbreaks=True)
    options = {"chart": "mixture(side=upper)", "restart": True, "clean_baseline": True}
    parts = steinsim.monitor(table, rolling=261, **options)
    assert parts.statistic.equals(whole.statistic) and parts.verdict == whole.verdict
    assert whole.latest_fit["window"] == 261
    assert set(range(101, 105)) <= set(whole.latest_fit["left_out"]) & set(alarm_rows(whole))


def test_no_row_depends_on_a_later_one():
    table, _ = seasonal(200, level=5, factors=np.where(np.arange(200) > 120, 3, 1))
    whole = steinsim.monitor(table, outbreaks=True, rolling=100)
    for rows in (13, 14, 61, 130, 171):
        early = steinsim.monitor(table[:rows], outbreaks=True, rolling=100)
        for name in ("expected", "statistic", "ucl_by_row", "alarm"):
            assert early[name].equals(whole[name].sel(row=early.row))


def test_the_season_is_found_and_its_peak_is_no_outbreak():
    table, means = seasonal(365)
    result = steinsim.monitor(table, outbreaks=True, phase1=260)
    assert "season year" in result.model
    assert result.expected.values == pytest.approx(means[260:], rel=0.12)
    assert len(alarm_rows(result)) <= 2  # 0.3 are expected


def test_the_weekday_is_found_even_where_sundays_have_no_case():
    days = pd.date_range("2024-01-01", periods=140)
    means = np.array([30, 20, 20, 20, 20, 5, 0])[days.day_of_week]
    counts = np.random.default_rng(0).poisson(means)
    counts[-2] = 20  # usual on a weekday, but this is a Saturday
    result = steinsim.monitor(pd.DataFrame({"day": days, "cases": counts}), outbreaks=True)
    assert "season week" in result.model and 139 in alarm_rows(result)
    by_weekday = counts[:126].reshape(-1, 7).mean(axis=0)
    assert result.expected.values[-21:].reshape(-1, 7).mean(axis=0) == pytest.approx(
        by_weekday, rel=0.1, abs=0.5
    )


def test_two_peaks_in_a_year_are_a_season_too():
    means = 10 * np.exp(np.cos(4 * np.pi * np.arange(300) / 52.18))
    table = pd.DataFrame({"week": WEEKS[:300], "cases": np.random.default_rng(0).poisson(means)})
    result = steinsim.monitor(table, outbreaks=True, phase1=280)
    assert result.expected.values == pytest.approx(means[280:], rel=0.15)


def test_hours_get_their_daily_cycle():
    hours = pd.date_range("2024-01-01", periods=240, freq="h")
    counts = np.random.default_rng(0).poisson(10 * np.exp(np.sin(2 * np.pi * hours.hour / 24)))
    table = pd.DataFrame({"time": hours, "calls": counts})
    assert "season 24" in steinsim.monitor(table, outbreaks=True, phase1=200).model


@pytest.mark.parametrize("factor", [3, 0.4])
def test_a_lasting_new_level_becomes_the_baseline_and_is_named(factor):
    table, means = seasonal(380, factors=np.where(np.arange(380) >= 280, factor, 1))
    result = steinsim.monitor(table, outbreaks=True, phase1=260)
    level = result.latest_fit["new_level"]
    assert level["row"] == pytest.approx(281, abs=3)
    assert level["factor"] == pytest.approx(factor, rel=0.1)
    assert "that is now the baseline" in result.verdict
    assert result.expected.values[-20:].sum() == pytest.approx(means[-20:].sum(), rel=0.1)
    assert (set(range(281, 307)) <= set(alarm_rows(result))) == (factor > 1)
    assert sum(row > 340 for row in alarm_rows(result)) <= 1


def test_a_long_outbreak_that_has_passed_does_not_hide_the_next():
    counts = np.random.default_rng(0).poisson(1, 260)
    counts[50:90] += 30
    counts[250:253] += 9
    result = steinsim.monitor(counts, outbreaks=True, phase1=240)
    assert set(range(51, 91)) <= set(result.baseline["left_out"])
    assert {251, 252, 253} <= set(alarm_rows(result))


def test_small_clusters_among_rare_counts_are_not_left_out():
    counts = np.zeros(270, int)
    counts[[3, 20, 61, 70, 112, 149, 150, 187, 233, 241, 265]] = 4
    result = steinsim.monitor(counts, outbreaks=True, phase1=260)
    assert (result.baseline["left_out"], result.episodes) == ([], [])


def test_a_fall_is_no_alarm():
    table, _ = seasonal(300, factors=np.where(np.arange(300) >= 280, 0, 1))
    result = steinsim.monitor(table, outbreaks=True, phase1=280)
    assert (result.episodes, result.diagnosis, result.change) == ([], [], None)
    assert result.verdict.startswith("No alarm in 20 rows")


def test_a_rise_of_the_exposure_or_on_a_known_holiday_is_no_outbreak():
    rng = np.random.default_rng(0)
    beds = np.where(np.arange(130) < 120, rng.uniform(80, 120, 130), 400)
    kinds = np.where(np.arange(130) % 9 == 8, "holiday", "usual")
    means = 0.2 * beds * np.where(kinds == "holiday", 3, 1)
    table = pd.DataFrame({"cases": rng.poisson(means), "beds": beds, "kind": kinds})
    table.loc[129, "kind"] = "strike"  # which no fit has seen
    options = {"column": "cases", "outbreaks": True, "phase1": 110}
    assert len(alarm_rows(steinsim.monitor(table, **options))) >= 5
    result = steinsim.monitor(table, exposure="beds", covariate="kind", **options)
    assert result.episodes == []
    assert result.expected.values[:-1] == pytest.approx(means[110:-1], rel=0.1)


def test_a_rise_of_a_share_is_found():
    rng = np.random.default_rng(0)
    tested = rng.integers(50, 300, 70)
    shares = np.where(np.arange(70) >= 67, 0.45, 0.2)
    table = pd.DataFrame({"positive": rng.binomial(tested, shares), "tested": tested})
    result = steinsim.monitor(table, column="positive", n="tested", outbreaks=True, phase1=60)
    assert alarm_rows(result) == [68, 69, 70]
    assert result.expected.values == pytest.approx(0.2 * tested[60:], rel=0.08)


def test_any_chart_can_watch_a_rolling_baseline():
    counts = np.random.default_rng(0).poisson(np.where(np.arange(75) < 70, 30, 8))
    result = steinsim.monitor(counts, rolling=50, phase1=60, chart="ewma")
    assert result.latest_fit["last_row"] - result.latest_fit["first_row"] == 49
    assert 71 <= result.episodes[0]["start_row"] <= 73 and result.in_alarm
    assert result.diagnosis == ["mean shift (down)"] and "left_out" not in result.baseline


def test_a_chart_of_the_spread_on_a_rolling_baseline_gets_a_warning():
    assert steinsim.Monitor(rolling=50).warnings == []
    (warning,) = steinsim.Monitor(chart=["ewma", "stein(linear)"], rolling=50).warnings
    assert warning.startswith("stein(linear) watches the spread")


def test_the_default_charts_lead_to_outbreaks():
    options = {"model": "poi(mu=2)", "chart": "ewma", "limit": 0.877}
    assert "use --outbreaks" in text_of(steinsim.monitor([2, 9, 9, 2], **options))
    assert "--outbreaks" not in text_of(steinsim.monitor([2, 1, 3, 2], **options))
    with pytest.raises(steinsim.InputError, match="--outbreaks needs neither"):
        steinsim.monitor([1] * 30)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outbreaks": True, "counts": [1] * 12}, "history of 12 counts, and there are 12"),
        ({"outbreaks": True, "phase1": 3}, "at least 5 counts"),
        ({"outbreaks": True, "guarantee": 0.9}, "leave out guarantee"),
        ({"outbreaks": True, "family": "zip"}, "leave out family"),
        ({"outbreaks": True, "n": 1}, "too large for n=1"),
        ({"outbreaks": True, "season": "year"}, "needs the date"),
        ({"rolling": 5}, "rolling"),
        ({"rolling": 50, "model": "poi(mu=2)"}, "rolling is for a baseline that is fitted"),
        ({"clean_baseline": True, "model": "poi(mu=2)"}, "clean_baseline is for a baseline"),
        ({"clean_baseline": True}, "or phase1"),
    ],
)
def test_what_does_not_apply_is_refused(options, message):
    with pytest.raises(steinsim.InputError, match=message):
        steinsim.monitor(**{"counts": [1, 2] * 15} | options)


def daily_job(file, table, **options):
    """Load the monitor, give it one row and save it, for each row. Return the updates by row."""
    steinsim.Monitor(**options).save(file)
    updates = {}
    for row in table.itertuples():
        watch = steinsim.Monitor.load(file)
        if np.isnan(row.cases):
            watch.skip()
        else:
            updates[row.Index + 1] = watch.update(row.cases, date=row.week, exposure=row.beds)
        watch.save(file)
    return updates


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (110, {"outbreaks": True, "rolling": 60}),
        (110, {"outbreaks": True, "phase1": 90, "season": "year", "trend": True}),
        pytest.param(24, {"rolling": 12, "chart": "ewma + mixture"}, marks=pytest.mark.slow),
    ],
)
def test_a_daily_job_gets_what_the_whole_file_gives(rows, options, tmp_path):
    table, _ = seasonal(rows, factors=np.where(np.arange(rows) > rows - 6, 4, 1))
    table = table.assign(cases=table.cases.astype(float), beds=100.0 + np.arange(rows) % 5)
    table.loc[[3, rows - 9], "cases"] = np.nan
    updates = daily_job(tmp_path / "monitor.json", table, **options)
    whole = steinsim.monitor(table, column="cases", exposure="beds", skip_missing=True, **options)
    judged = {row: update for row, update in updates.items() if update["statistics"]}
    assert list(judged) == whole.row.values.tolist()
    assert [u["expected"] for u in judged.values()] == whole.expected.values.tolist()
    for field, name in (("statistics", "statistic"), ("ucl", "ucl_by_row")):
        assert [[*u[field].values()] for u in judged.values()] == whole[name].values.T.tolist()
    assert [row for row, u in judged.items() if u["alarms"]] == alarm_rows(whole) != []


def test_a_saved_rolling_baseline_of_format_3_goes_on():
    """It was saved after 110 rows of the file, in the middle of the outbreak."""
    table = pd.read_csv(FIXTURES / "outbreaks/after_outbreak.csv")
    watch = steinsim.Monitor.load(FIXTURES / "monitor-format-3-rolling.json")
    updates = [watch.update(row.cases, date=row.week) for row in table[110:].itertuples()]
    assert [update["row"] for update in updates if update["alarms"]] == [111, 112]
    quiet = table.cases[:156].drop(range(107, 112))  # the latest fit's rows, without the outbreak
    assert updates[-1]["expected"] == pytest.approx((quiet.sum() + 0.5) / len(quiet), rel=1e-4)


def test_a_damaged_rolling_baseline_is_refused(tmp_path):
    fields = json.loads((FIXTURES / "monitor-format-3-rolling.json").read_text())
    saved, file = fields["rolling"], tmp_path / "monitor.json"
    short = {name: x[5:] if isinstance(x, list) else x for name, x in saved["recent"].items()}
    for damage in (
        {"recent": None},
        {"recent": short},
        {"recent": saved["recent"] | {"counts": [1]}},
        {"fit_end": 500},
        {"dispersions": [-1] * 6},
        {"dispersions": []},
    ):
        file.write_text(json.dumps(fields | {"rolling": saved | damage}))
        with pytest.raises(steinsim.InputError, match="damaged"):
            steinsim.Monitor.load(file)


def test_a_row_unlike_the_earlier_ones_is_refused_and_changes_nothing():
    watch, twin = steinsim.Monitor(outbreaks=True), steinsim.Monitor(outbreaks=True)
    for week in range(20):
        for row, message in (
            ({}, "needs a date"),
            ({"date": WEEKS[week], "exposure": 2}, "has an exposure"),
        ):
            if week:
                with pytest.raises(steinsim.InputError, match=message):
                    watch.update(50, **row)
        assert watch.update(week % 3, date=WEEKS[week]) == twin.update(week % 3, date=WEEKS[week])
    with pytest.raises(steinsim.InputError, match="or else outbreaks or rolling"):
        steinsim.Monitor()


@pytest.mark.slow
@pytest.mark.parametrize(("mean", "nu"), [(0.3, 100), (2, 2), (20, 1e6), (5, 0.2), (1000, 100)])
@pytest.mark.parametrize("arl0", [370, 3000])
def test_the_formula_gives_the_arl0_that_a_simulation_finds(mean, nu, arl0):
    limit = rise_limits(RISES, np.array([mean]), np.array([1 / nu]), arl0).item()
    # A plain simulation, with the likelihood ratios from SciPy's probabilities.

    def law(own):
        return stats.nbinom(nu, nu / (nu + own))

    counts = np.random.default_rng(0).negative_binomial(nu, nu / (nu + mean), (10 * arl0, 400))
    values, sd = np.arange(counts.max() + 1)[:, None], law(mean).std()
    risen = law(mean + sd * np.array([rise.shift for rise in RISES]))
    ratios = np.exp(risen.logpmf(values) - law(mean).logpmf(values))
    weights, parts, alarms = np.array([rise.weight for rise in RISES]), np.zeros((400, 4)), 0
    for row in counts:
        parts = (parts + weights) * ratios[row]
        parts[is_alarm := parts.sum(axis=1) > limit] = 0
        alarms += is_alarm.sum()
    # The manual promises a tenth, and the simulation's standard error is 1.6%.
    assert counts.size / alarms == pytest.approx(arl0, rel=0.1)


def test_a_new_level_is_claimed_only_for_the_rows_that_were_fitted():
    counts = np.random.default_rng(0).poisson([5] * 200 + [12] * 60 + [5] * 12)
    result = steinsim.monitor(counts, outbreaks=True, phase1=200)
    last_row = result.latest_fit["last_row"]
    assert last_row <= 260
    assert f"to row {last_row}, where the latest fit ends, the counts averaged" in result.verdict


@pytest.mark.parametrize("later", [0.001, 5000])
def test_the_unit_of_a_covariate_that_was_constant_does_not_matter(later):
    counts = np.random.default_rng(0).poisson(6, 90)
    plain, scaled = (
        steinsim.monitor(counts, outbreaks=True, covariate={"x": np.repeat([0, value], [60, 30])})
        for value in (1, later)
    )
    np.testing.assert_allclose(scaled.statistic, plain.statistic, rtol=1e-6)


@pytest.mark.slow
def test_a_monitor_saved_in_its_first_history_keeps_the_default_charts_of_the_mean(tmp_path):
    counts, file = [0, 1] * 7, tmp_path / "monitor.json"
    steinsim.Monitor(rolling=30).save(file)
    for count in counts:
        watch = steinsim.Monitor.load(file)
        update = watch.update(count, n=1)
        watch.save(file)
    whole = steinsim.monitor(counts, n=np.ones(14, int), rolling=30)
    assert update["statistics"] == whole.statistic.isel(row=-1).to_series().to_dict()
    assert watch.charts == ["shewhart", "ewma"]


def test_a_monitor_refuses_at_once_a_row_that_it_could_never_fit():
    watch = steinsim.Monitor(outbreaks=True, season="year")
    with pytest.raises(steinsim.InputError, match="needs the date of each row"):
        watch.update(3)
    with pytest.raises(steinsim.InputError, match="row 1: the covariate 'day' is missing"):
        watch.update(3, date="2024-01-01", covariate={"day": None})
    assert watch.update(3, date="2024-01-01")["row"] == 1


@pytest.mark.parametrize(
    ("sizes", "quantity", "factor"),
    [({"n": 100}, "odds", 9), ({"exposure": np.full(160, 100)}, "rates", 1.8)],
)
def test_a_new_level_names_the_quantity_that_its_factor_is_of(sizes, quantity, factor):
    counts = np.random.default_rng(0).binomial(100, [0.5] * 100 + [0.9] * 60)
    result = steinsim.monitor(counts, outbreaks=True, phase1=155, **sizes)
    assert result.latest_fit["new_level"]["factor"] == pytest.approx(factor, rel=0.1)
    assert f"the {quantity} averaged" in result.verdict
