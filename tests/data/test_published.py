"""Files as they are published: wide, cumulative, marked, incomplete, hourly and Parquet."""

import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from typer.testing import CliRunner

import steinsim
from steinsim import InputError, read_counts
from steinsim.cli.main import app
from steinsim.data.read import read_groups
from steinsim.monitoring.report.panels import counts_panel
from tests.data.support import FAULTS, note_with
from tests.support import unwrapped

PUBLISHED = FAULTS.parent / "published"
WIDE, ACROSS, LATE = (
    PUBLISHED / f"{name}.csv" for name in ("wide", "dates_across", "late_reports")
)
DAYS = [f"2024-01-{day:02}" for day in range(1, 32)]  # from a Monday
THREE_DAYS = ",".join(DAYS[:3])
A_AND_B = {"A": [4, 1, 5], "B": [3, 3, 0]}


def counts_of(data, **options):
    """Each group's counts, or the reason why it has none."""
    groups, _ = read_groups(data, options)
    return {name: series.counts.tolist() if series else problem for name, series, problem in groups}


def by_row(counts):
    return dict(zip(counts.row.values.tolist(), counts.values.tolist(), strict=True))


def printed(*arguments):
    return CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False).stdout


def daily(values, **columns):
    return pd.DataFrame({"date": DAYS[: len(values)], "cases": values, **columns})


@pytest.mark.slow
@pytest.mark.parametrize("flags", [["--wide"], ["--column", "Ward A", "--column", "Ward B"]])
def test_the_ward_with_an_outbreak_is_in_alarm(flags):
    result = json.loads(printed("monitor", WIDE, "--phase1", "2021-07", "--json", *flags))
    states = [(group["group"], group["in_alarm"], group["rows"][0]) for group in result["groups"]]
    assert states == [("Ward A", True, 31), ("Ward B", False, 31)]


@pytest.mark.parametrize("second", ["Ward B", "ward b", "3"])
def test_one_column_named_twice_is_one_series(second):
    result = json.loads(printed("fit", WIDE, "--column", "Ward B", "--column", second, "--json"))
    assert result["summary"]["mean"] == pytest.approx(pd.read_csv(WIDE)["Ward B"].mean())


def test_the_published_wide_files_and_their_frames():
    down, across = pd.read_csv(WIDE, index_col=0), pd.read_csv(ACROSS, index_col=0)
    for data in (WIDE, down, down.T, down.reset_index()):
        assert counts_of(data, wide=True) == down.to_dict("list")
    for data in (ACROSS, across, across.T, across.rename(columns=pd.Timestamp)):
        assert counts_of(data, wide=True) == across.T.to_dict("list")


@pytest.mark.parametrize("path", [WIDE, ACROSS])
def test_a_wide_file_suggests_the_option(path):
    with pytest.raises(InputError, match="--wide"):
        steinsim.fit(path)


@pytest.mark.parametrize(
    "lines",
    [
        ["date,A,B,Total,note", f"{DAYS[2]},5,0,5,x", f"{DAYS[1]},1,3,4,", f"{DAYS[0]},4,3,7,"],
        ["year,week,A,B", "2024,1,4,3", "2024,2,1,3", "2024,3,5,0"],
        ["day,A,B", "1,4,3", "2,1,3", "3,5,0"],
        ["A,B", "4,3", "1,3", "5,0"],
        [f"ward,{THREE_DAYS},Total", "A,4,1,5,10", "B,3,3,0,6", "Total,7,4,5,16", "Source: us"],
        ["Falls by ward", "", f",{THREE_DAYS}", "A,4,1,5", "B,3,3,0"],
        ["code,ward,2023,2022,2021", "7,A,5,1,4", "9,B,0,3,3"],
        ["ward,Nov 2023,Dec 2023,2023 total,Jan 2024", "A,4,1,5,5", "B,3,3,6,0"],
    ],
)
def test_wide_layouts(saved, lines):
    assert counts_of(saved(*lines), wide=True) == A_AND_B


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["ward,Week 1,Week 2,Week 3", "A,4,1,5", "B,3,3,0"], "found no dates"),
        (["id,202101,202102,202103", "101,4,1,5", "102,3,3,0"], "found no dates"),
        (["ward,1,2,3", "A,4,1,5", "B,3,3,0"], "found no dates"),
        ([f"ward,{THREE_DAYS},2024-01-44", "A,4,1,5,1"], "'2024-01-44' stands among the dates"),
        (["ward,2024-01,2024-02,2024-03,2024-Q1", "A,4,1,5,10"], "mix months and quarters"),
        ([f"ward,{THREE_DAYS}", "A,4,1,5", "a,3,3,0"], "a name of its own"),
        (["date,A,A", f"{DAYS[0]},4,3", f"{DAYS[1]},1,3"], "several columns are named 'A'"),
        (["date,A,B", f"{DAYS[0]},4,3", f"{DAYS[1]},1,3", "Total,5,6"], "looks like a total"),
    ],
)
def test_unclear_wide_layouts_are_refused(saved, lines, cause):
    with pytest.raises(InputError, match=cause):
        counts_of(saved(*lines), wide=True)


def test_groups_may_be_named_by_numbers(saved):
    path = saved("week,2019,2020,2021", "1,4,3,7", "2,1,3,8")
    assert counts_of(path, wide=True) == {"2019": [4, 1], "2020": [3, 3], "2021": [7, 8]}


def test_a_subtotal_is_not_summed_with_its_parts(saved):
    path = saved(f"ward,sex,{THREE_DAYS}", "A,f,3,1,2", "A,m,1,0,3", "A,Total,4,1,5")
    for options in ({"per": "day"}, {"where": "sex=total"}):
        assert counts_of(path, wide=True, by="ward", **options) == {"A": [4, 1, 5]}


def test_columns_that_are_passed_over_are_named():
    _, notes = read_groups(daily([3, 1] * 7, number=range(14), Total=3), {"wide": True})
    assert notes[0].startswith("column(s) 'number', 'Total' were not taken as groups")


def test_a_bad_cell_stops_only_its_own_group(saved):
    counts = counts_of(saved(f"ward,{THREE_DAYS}", "A,4,1,5", "B,3,x,0"), wide=True)
    assert counts["A"] == [4, 1, 5]
    assert counts["B"].startswith("row 2 (line 3): the count 'x' is not a number")


def test_columns_with_by_per_and_an_exposure():
    table = daily([1] * 14, deaths=[0, 2] * 7, beds=10)
    table = pd.concat([table.assign(site="N"), table.assign(site="S", cases=3, beds=20)])
    groups, _ = read_groups(table, {"wide": True, "by": "site", "per": "week", "exposure": "beds"})
    assert {name: [*series.counts, *series.exposure] for name, series, _ in groups} == {
        "N / cases": [7, 7, 70, 70],
        "N / deaths": [6, 8, 70, 70],
        "S / cases": [21, 21, 140, 140],
        "S / deaths": [6, 8, 140, 140],
    }


def test_dates_across_with_where_by_and_an_exposure(saved):
    rows = ["N,A,flu,10,4,1,5", "N,B,flu,20,3,3,0", "N,A,rsv,10,9,9,9"]
    path = saved(f"site,ward,disease,beds,{THREE_DAYS}", *rows)
    options = {"wide": True, "where": "disease=flu", "exposure": "beds"}
    assert counts_of(path, **options, by="ward") == A_AND_B
    ((name, series, _),), _ = read_groups(path, options | {"by": "site", "per": "day"})
    assert (name, series.counts.tolist(), series.exposure.tolist()) == ("N", [7, 4, 5], [30] * 3)


def test_running_totals_across_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    dates = pd.to_datetime(DAYS[:4]).to_pydatetime()
    for row in (["Falls"], [], ["ward", *dates], ["A", 10, 14, 15, 20], ["B", 0, 3, 6, 6]):
        book.active.append(row)
    book.save(tmp_path / "wide.xlsx")
    assert counts_of(tmp_path / "wide.xlsx", wide=True, cumulative=True) == A_AND_B


def test_the_first_total_gives_no_count():
    for data in (daily([40, 43, 43, 48]), daily([40, 43, 43, 48])[::-1]):
        assert by_row(read_counts(data, cumulative=True)) == {2: 3, 3: 0, 4: 5}
    assert counts_of([40, 43, 43, 48], cumulative=True) == {"": [3, 0, 5]}


def test_a_rising_column_may_be_the_totals():
    totals = np.arange(20) ** 2
    assert read_counts(daily(totals), cumulative=True).values.tolist() == [*range(1, 38, 2)]
    with pytest.raises(InputError, match="could be in column 'cases' or 'tests'"):
        read_counts(daily(totals, tests=[5, 3] * 10), cumulative=True)
    with pytest.raises(InputError, match="--cumulative"):
        read_counts(daily(totals))
    assert note_with("--cumulative", read_counts(daily(totals), "cases"))


@pytest.mark.parametrize(
    ("table", "cause", "counts"),
    [
        (daily([5, 8, 7, 9, 13]), "the total falls", {2: 3, 4: 2, 5: 4}),
        (daily([5, 8, None, 9, 13]), "is missing", {2: 3, 5: 4}),
        (daily([5, 8, 9, 20, 24, 25]).drop(2), "rows are absent", {2: 3, 4: 4, 5: 1}),
    ],
)
def test_a_count_that_the_totals_do_not_tell_is_never_guessed(table, cause, counts):
    with pytest.raises(InputError, match=f"row 3 .*{cause}"):
        read_counts(table, cumulative=True)
    skipped = read_counts(table, cumulative=True, skip_missing=True)
    assert by_row(skipped) == counts
    assert note_with(cause, skipped)


@pytest.mark.parametrize(
    ("absent", "counts"),
    [
        ([9, 10], {2: 14, 3: 14, 4: 14}),  # within the second week
        ([14], {2: 14, 3: 14, 4: 14}),  # the third Monday, whose rise stays in its week
        ([13], {4: 14}),  # the second Sunday, whose rise may belong to either week
        (range(14, 21), {2: 14}),  # the whole third week
    ],
)
def test_totals_by_week(absent, counts):
    table = daily(100 + 2 * np.arange(28)).drop(absent)
    assert by_row(read_counts(table, cumulative=True, per="week", skip_missing=True)) == counts


def test_what_is_no_running_total_is_refused():
    with pytest.raises(InputError, match="no running total"):
        read_counts(WIDE, "Ward B", cumulative=True, skip_missing=True)
    with pytest.raises(InputError, match="row 2: a running total needs a clear date, not 'soon'"):
        read_counts(daily([1, 3, 4]).replace(DAYS[1], "soon"), cumulative=True)
    with pytest.raises(InputError, match="one row for each date.*--by"):
        read_counts(pd.concat([daily([1, 3, 4]), daily([2, 3, 7])]), cumulative=True)


@pytest.mark.parametrize(("yes", "no"), [(1, 0), ("Yes", ""), (True, False)])
def test_marked_rows_are_left_out(yes, no):
    table = daily([2, 30, 3, 1, 40], outbreak=[no, yes, no, no, yes])
    mark = f"outbreak={yes}".lower()
    assert by_row(read_counts(table, exclude=[mark, DAYS[2]])) == {1: 2, 4: 1}
    assert counts_of(table.assign(deaths=1), wide=True, exclude=mark) == {
        "cases": [2, 3, 1],
        "deaths": [1, 1, 1],
    }


def test_a_mark_leaves_out_its_period_and_only_in_its_group():
    table = daily([1] * 21, holiday=["no"] * 8 + ["yes"] + ["no"] * 12, ward="A")
    table = pd.concat([table, table.assign(ward="B", holiday="no")])
    counts = counts_of(table, by="ward", per="week", exclude="holiday=yes")
    assert counts == {"A": [7, 7], "B": [7, 7, 7]}


def test_a_mark_must_exist_and_a_label_may_look_like_one(saved):
    path = saved("lot,count", "t=a,1", "t=b,2", "t=c,3")
    assert by_row(read_counts(path, exclude="t=b")) == {1: 1, 3: 3}
    for mark, cause in (("lot=z", "no row has 'z'"), ("holiday=1", "it has no column 'holiday'")):
        with pytest.raises(InputError, match=f"exclude: {cause}"):
            read_counts(path, exclude=mark)


@pytest.mark.slow
def test_late_reports_are_shown_and_not_judged(tmp_path):
    assert steinsim.monitor(LATE, "poi(mu=20)").diagnosis == ["mean shift (down)"]
    result = steinsim.monitor(LATE, "poi(mu=20)", hold_back=4)
    assert "mean shift (down)" not in result.diagnosis
    assert result.equals(steinsim.monitor(pd.read_csv(LATE)[:14], "poi(mu=20)"))
    assert json.loads(steinsim.monitor_summary(result, format="json"))["held_back"] == {
        "rows": [15, 16, 17, 18],
        "labels": ["2021-04-12", "2021-04-19", "2021-04-26", "2021-05-03"],
        "counts": [12, 6, 2, 0],
    }
    words = "rows 15–18 (2021-04-12 to 2021-05-03), not judged; so far 12, 6, 2, 0"
    assert f"Incomplete: {words}" in unwrapped(steinsim.monitor_summary(result))
    steinsim.plot_monitor(result, tmp_path / "page.html")
    assert words in (tmp_path / "page.html").read_text(encoding="utf-8")
    panel = counts_panel(result, "")
    (late,) = [points for points in panel.points if points.name == "incomplete"]
    assert (late.y.tolist(), panel.x_range[1] > 18) == ([12, 6, 2, 0], True)


def test_late_reports_are_not_fitted():
    text = unwrapped(printed("fit", LATE, "--hold-back", 4))
    assert "14 counts of cases: mean 20.21," in text
    assert "the last 4 rows held back as incomplete" in text


def test_rows_are_held_back_before_any_are_left_out():
    table = daily([2, 3, 4, 1, None, 9])
    ((_, series, _),), _ = read_groups(table, {"hold_back": 3, "exclude": 6})
    assert (series.counts.tolist(), series.held_back["counts"]) == ([2, 3, 4], [1, None])
    assert counts_of(daily([1] * 16), per="week", hold_back=1) == {"": [7, 7]}
    for rows, cause in ((6, "leaves no row"), (-1, "whole number"), ("a", "hold_back")):
        with pytest.raises(InputError, match=cause):
            counts_of(table, hold_back=rows)


def test_events_by_hour():
    times = ["2024-01-01 22:10", "2024-01-01 22:59", "2024-01-02 00:00", "2024-01-02 01:30"]
    hourly = read_counts(pd.DataFrame({"time": times}), per="hour", exclude="2024-01-02 01:00")
    assert dict(zip(hourly.label.values, hourly.values, strict=True)) == {
        "2024-01-01 22:00": 2,
        "2024-01-01 23:00": 0,
        "2024-01-02 00:00": 1,
    }
    assert not any("apart" in note for note in hourly.notes)


def test_hours_need_a_steady_clock():
    with pytest.raises(InputError, match="cannot be split into hours"):
        counts_of(pd.Series([1, 2, 3], pd.to_datetime(DAYS[:3])), per="hour")
    times = pd.date_range("2024-10-27", periods=5, freq="h", tz="Europe/Berlin")
    hourly = read_counts(pd.DataFrame({"time": times, "count": 1}), per="hour")
    assert hourly.values.tolist() == [1, 1, 2, 1]
    assert note_with("local clock", hourly)


@pytest.mark.slow
def test_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    table, path = pd.read_csv(WIDE, index_col=0, parse_dates=True), tmp_path / "wide.parquet"
    table[::-1].to_parquet(path)
    assert counts_of(path, wide=True) == table.to_dict("list")
    assert read_counts(path, "Ward A").label[0] == "2021-01-04"
    path.write_bytes(b"PAR1 damaged PAR1")
    with pytest.raises(InputError, match="not a readable Parquet file"):
        read_counts(path)


def test_parquet_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    (tmp_path / "counts.parquet").write_bytes(b"PAR1\0PAR1")
    with pytest.raises(InputError, match=r"extra \[parquet\]"):
        read_counts(tmp_path / "counts.parquet")
