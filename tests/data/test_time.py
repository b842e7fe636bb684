"""Dates: their spellings, their order, and their gaps."""

import datetime
import random

import numpy as np
import pandas as pd
import pytest

from steinsim import InputError, read_counts
from steinsim.data.time.dates import parse_time
from tests.data.support import as_series, days, note_with


def dated(dates, heading="date"):
    return [f"{heading};count", *(f"{date};{at % 3}" for at, date in enumerate(dates))]


@pytest.mark.parametrize(
    ("value", "time"),
    [
        *(
            (day, "2024-03-25")
            for day in (
                *("2024/3/25", "25.03.2024", "3/25/24", "20240325", "25-Mar-24", "25. März 2024"),
                *("Monday, March 25th, 2024", "25 de marzo de 2024", "2024年3月25日", "2024-W13"),
                *("2024W13", "KW 13/2024", "2024-W13-1", "w/c 25/03/2024", "２０２４-03-25"),
                *(datetime.date(2024, 3, 25), np.datetime64("2024-03-25")),
                pd.Timestamp("2024-03-25"),
            )
        ),
        *((month, "2024-04-01") for month in ("2024-04", "04/2024", "Apr-24", "2024M04", "2024Q2")),
        ("2020-W53", "2020-12-28"),
        (1890, "1890-01-01"),
        ("3/25/2024 12:05 AM", "2024-03-25T00:05"),
        ("2024-03-25T13:05:09.5+01:00", "2024-03-25T13:05:09"),
    ],
)
def test_one_date(value, time):
    assert parse_time(value) == np.datetime64(time)


@pytest.mark.parametrize("value", ["31/02/2024", "2021-W53", "3 March", "2024.5", "soon", "", None])
def test_what_is_no_date(value):
    with pytest.raises(InputError, match="is not a date"):
        parse_time(value)


def test_one_date_is_never_guessed():
    with pytest.raises(InputError, match="day and month cannot be told apart"):
        parse_time("03/04/2024")


@pytest.mark.parametrize(
    "spelling",
    ["%d/%m/%Y", "%m/%d/%y", "%y-%m-%d", "%d %b %Y", "%Y%m%d", "%G-W%V", "%G%V", "%G-%V"],
)
def test_a_column_is_sorted_and_keeps_its_spelling(saved, spelling):
    mondays = pd.date_range("2020-10-05", periods=30, freq="7D")
    dates = mondays.strftime(spelling).tolist()
    header, *rows = dated(dates, "week")
    found = read_counts(saved(header, *rows[::-1]))
    assert found.label.values.tolist() == dates
    assert (found.time.values == mondays.values).all()
    assert found.values.tolist() == [0, 1, 2] * 10
    assert note_with("the dates run backwards, so the rows were put in time order", found)


@pytest.mark.parametrize("number", ["03a", "03b", "03c"])
def test_files_out_of_order(case, number):
    found = read_counts(case(number))
    assert found.values.tolist()[:5] == [4, 6, 4, 4, 5]
    assert found.label.sel(row=25).item() in ("17/06/2024", "2024-W25", "2023-01-01")
    assert note_with("put in time order", found)
    kept = read_counts(case(number), keep_order=True)
    assert kept.values.tolist() == pd.read_csv(case(number)).cases.tolist()
    assert note_with("kept in their order", kept)


@pytest.mark.parametrize("number", ["02", "03a", "04", "05", "06", "13"])
def test_any_order_gives_one_result(case, saved, number):
    header, *rows = case(number).read_text().splitlines()
    expected = read_counts(case(number)).drop_attrs()
    for seed in range(3):
        random.Random(seed).shuffle(rows)
        assert read_counts(saved(header, *rows)).drop_attrs().identical(expected)


def test_rows_of_one_date_keep_their_order_in_a_file_in_time_order(saved):
    found = read_counts(saved("date,count", "2024-01-01,5", "2024-01-01,2", "2024-01-02,3"))
    assert found.values.tolist() == [5, 2, 3]
    assert "--per" in note_with("the dates repeat", found)


def test_year_and_week_columns(case):
    found = read_counts(case("13"))
    assert as_series(found).place(73) == "row 74 (2024-W22)"
    assert days(found.time.values)[73] == "2024-05-27"
    assert found.notes == []


@pytest.mark.parametrize(
    ("lines", "times"),
    [
        (["Year,Month,count", "2024,Jan,2", "2023,Dec,1"], ["2023-12-01", "2024-01-01"]),
        (["day,month,year,count", "2,1,2024,2", "1,1,2024,1"], ["2024-01-01", "2024-01-02"]),
        (["year,quarter,count", "2024.0,2,2", "2024.0,1,1"], ["2024-01-01", "2024-04-01"]),
        (["MMWR year,MMWR week,count", "2015,1,2", "2014,53,1"], ["2014-12-28", "2015-01-04"]),
        (["date,count", "45293,2", "45292,1"], ["2024-01-01", "2024-01-02"]),
        (["date,time,count", "2024-01-01,10:00,2", "2024-01-01,9:00,1"], ["2024-01-01"] * 2),
        (["at,count", "2024-10-27T02:30+02:00,1", "2024-10-27T02:00+01:00,2"], ["2024-10-27"] * 2),
    ],
)
def test_other_ways_to_tell_the_time(saved, lines, times):
    found = read_counts(saved(*lines))
    assert (found.values.tolist(), days(found.time.values)) == ([1, 2], times)


@pytest.mark.parametrize(
    ("spelling", "order"), [("01/{:02}/{}", "day first"), ("{:02}/01/{}", "month first")]
)
def test_day_and_month_by_their_spacing(saved, spelling, order):
    dates = [spelling.format(month, year) for year in (2023, 2024) for month in range(1, 13)]
    found = read_counts(saved(*dated(dates)))
    assert days(found.time.values)[1] == "2023-02-01"
    assert order in note_with("cannot be told apart", found)


@pytest.mark.parametrize(
    ("dates", "words", "has_times"),
    [
        ([f"{day:02}/03/2024" for day in range(1, 9)], "they were read day first", True),
        (["01/05/2024", "02/03/2024", "04/01/2024"], "cannot be told apart", False),
        (["13/01/2024", "01/14/2024", "01/02/2024"], "has the day first and 01/14/2024", False),
    ],
)
def test_a_doubt_about_day_and_month_is_said_and_stops_per(saved, dates, words, has_times):
    found = read_counts(saved(*dated(dates)))
    assert found.label.values.tolist() == dates
    assert note_with(words, found)
    assert ("time" in found.coords) == has_times
    with pytest.raises(InputError, match=words):
        read_counts(saved(*dated(dates)), per="month")


@pytest.mark.parametrize(
    "lines",
    [
        dated(["Mar-30", "Mar-31", "Apr-01", "Apr-02"]),
        dated(["2011/12", "2010/11", "2009/10"], "year"),
        ["output per day,count", "2003,0", "2001,1", "2002,2"],
        ["year,month,count", *(f"2023,{(at + 9) % 12 + 1},{at % 3}" for at in range(6))],
        ["year,period,count", "1990,1,0", "1990,2,1", "1991,1,2"],
        dated(["2024-01-03", "2024-01-32", "2024-01-01"]),
    ],
)
def test_rows_stay_where_the_time_is_unclear(saved, lines):
    found = read_counts(saved(*lines))
    assert found.values.tolist() == [at % 3 for at in range(len(lines) - 1)]
    assert "time" not in found.coords


def test_a_bad_date_is_named(saved):
    found = read_counts(saved(*dated(["2024-01-03", "2024-01-32", "2024-01-01"])))
    assert note_with("line 3: '2024-01-32' is not a date", found)


def test_gaps_are_named_and_not_filled(case):
    found = read_counts(case("06"))
    assert found.row.values.tolist() == list(range(1, 34))
    assert "--per day" in note_with("49 day(s) have no row (2 after 2024-01-08, ", found)


@pytest.mark.parametrize(
    ("frequency", "words"), [("ME", "1 month(s)"), ("7D", "1 week(s)"), ("B", "1 working day(s)")]
)
def test_only_true_gaps_are_named(saved, frequency, words):
    dates = pd.date_range("2024-01-01", periods=20, freq=frequency).astype(str).tolist()
    assert not any("gap" in note for note in read_counts(saved(*dated(dates))).notes)
    del dates[7]
    assert note_with(f"{words} have no row (1 after {dates[6]})", read_counts(saved(*dated(dates))))


def test_a_running_total_is_pointed_out_in_any_order(case, saved):
    assert note_with("only rises", read_counts(case("14")))
    rows = case("14").read_text().splitlines()[:0:-1]
    assert note_with("only rises", read_counts(saved("date,cases", *rows)))


def test_a_series_is_dated_by_its_index():
    years = as_series(pd.Series([2, 1], pd.PeriodIndex(["2025", "2024"], freq="Y")))
    assert (years.counts.tolist(), days(years.times)) == ([1, 2], ["2024-01-01", "2025-01-01"])
    holed = as_series(pd.Series([2, 0, 1], pd.to_datetime(["2024-01-02", None, "2024-01-01"])))
    assert holed.counts.tolist() == [2, 0, 1]
    assert note_with("row 2: the date is missing", holed)
