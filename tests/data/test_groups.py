"""Picking, grouping and summing rows, and what goes with the counts."""

import numpy as np
import pandas as pd
import pytest

from steinsim import InputError, read_counts
from steinsim.data.options import ReadOptions
from steinsim.data.read import read_groups
from tests.data.support import as_series, days, note_with

WARDS = [
    "date,ward,sex,cases,beds,temp",
    "2024-01-01,w10,f,1,10,1.5",
    "2024-01-02,w10,f,2,20,2.5",
    "2024-01-16,w10,f,3,30,4",
    "2024-01-09,w2,f,-1,10,0",
    "2024-01-08,w2,m,5,10,0",
]


def groups_of(data, **options):
    groups, notes = read_groups(data, ReadOptions(**options))
    return {group.name: group.series or group.problem for group in groups}, notes


def series_of(data, **options):
    groups, notes = groups_of(data, **options)
    assert (list(groups), notes) == ([""], [])
    return groups[""]


def test_stacked_wards(case):
    joined = series_of(case("04"))
    assert note_with("the dates repeat", joined) and note_with("--by ward", joined)
    frame = pd.read_csv(case("04"))
    for data in (case("04"), frame, frame[::-1], frame.set_index(["week", "ward"])):
        groups, _ = groups_of(data, by="ward")
        assert list(groups) == ["A", "B"]
        for name, series in groups.items():
            assert series.counts.tolist() == frame.cases[frame.ward == name].tolist()
            assert series.rows.tolist() == list(range(1, 25))
            assert (series.labels[1], series.column, series.notes) == ("2024-01-08", "cases", [])


def test_a_fault_stops_only_its_group(saved):
    groups, _ = groups_of(saved(*WARDS), by="ward", column="cases")
    assert list(groups) == ["w2", "w10"]
    assert groups["w2"].startswith("row 2 (line 5): the count -1 is negative")
    assert groups["w10"].counts.tolist() == [1, 2, 3]
    groups, _ = groups_of(saved(*WARDS), by=["ward", "sex"], column="cases")
    assert list(groups) == ["w2 / f", "w2 / m", "w10 / f"]


def test_spellings_of_one_group_are_joined_and_a_total_is_a_group(saved):
    groups, notes = groups_of(saved("ward,count", "a,1", "A,2", ",3", "Total,6"), by="ward")
    counts = {name: series.counts.tolist() for name, series in groups.items()}
    assert counts == {"(blank)": [3], "A": [1, 2], "Total": [6]}
    assert notes == ["in column 'ward', 'A' and 'a' were taken as one group"]


@pytest.mark.parametrize(
    ("where", "counts"),
    [
        ("Ward = W10", [1, 2, 3]),
        (["ward=w10", "ward=w2", "sex=m"], [5]),
        ({"beds": [20, 30.0]}, [2, 3]),
        ({"date": pd.Timestamp("2024-01-02")}, [2]),
    ],
)
def test_where(saved, where, counts):
    assert read_counts(saved(*WARDS), "cases", where=where).values.tolist() == counts


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": "ward"}, "COLUMN=VALUE"),
        ({"where": "ward=w3"}, "no row has 'w3' in column 'ward', only 'w2', 'w10'"),
        ({"where": ["ward=w10", "sex=m"]}, "no row meets all"),
        ({"by": "unit"}, "no column 'unit'"),
        ({"per": "weak"}, "did you mean 'week'"),
        ({"exposure": "cases"}, "holds the counts"),
        ({"exposure": [1, 2]}, "by its name or number"),
        ({"exclude": 9}, "exclude: no row is 9"),
        ({"exclude": "soon"}, "exclude: 'soon' is no row number, label or date"),
        ({"exclude": "1..5"}, "leaves no row"),
        ({"exclude": 4, "n": "temp"}, r"row 1 \(line 2\): n 1.5 is not a whole number"),
        ({"exclude": 4, "exposure": "temp"}, "row 3 .* the count is 5, but the exposure is 0"),
        ({"per": "week"}, "in line 5, the count -1 is negative.*--exclude 2"),
        ({"per": "month", "covariate": "ward", "where": "beds=10"}, "in line 5"),
    ],
)
def test_what_cannot_be_done_is_refused(saved, options, cause):
    with pytest.raises(InputError, match=cause):
        groups_of(saved(*WARDS), column="cases", **options)


@pytest.mark.parametrize("exclude", [21, "21", "2024-01-21", "21 Jan 2024", ["21..21"]])
def test_a_correction_is_passed_over_by_exclude(case, exclude):
    with pytest.raises(InputError, match=r"row 21 \(line 22\).*--exclude 21"):
        read_counts(case("08"), skip_missing=True)
    series = series_of(case("08"), exclude=exclude)
    assert series.rows.tolist() == [row for row in range(1, 31) if row != 21]
    assert series.previous()[20] == -1


def test_an_exclusion_need_not_meet_every_group(saved):
    groups, _ = groups_of(saved(*WARDS), by="ward", column="cases", exclude=["2024-01-09", 3])
    assert [series.counts.tolist() for series in groups.values()] == [[5], [1, 2]]


def test_a_line_list(case):
    ages = series_of(case("02"))
    assert ages.column == "age"
    assert "--per" in note_with("the dates repeat", ages)
    dates = pd.read_csv(case("02"), parse_dates=["date"]).date
    expected = pd.Series(1, dates).resample("W").sum().tolist()
    for data in (case("02"), dates.to_frame()):
        series = series_of(data, per="week")
        assert (series.counts.tolist(), series.column) == (expected, "rows per week")
        assert (series.labels[0], days(series.times)[0]) == ("2024-W01", "2024-01-01")
        assert note_with("first week may be cut short", series)
        assert "--exclude 2024-W13" in note_with("last week may be cut short", series)


def test_absent_days_count_as_zeros(case):
    series = series_of(case("06"), per="day")
    counts = pd.read_csv(case("06"), index_col="date", parse_dates=True).cases
    assert series.counts.tolist() == counts.asfreq("D", fill_value=0).tolist()
    assert (series.counts.sum(), len(series.counts)) == (39, 82)
    assert series_of(counts, per="day").counts.tolist() == series.counts.tolist()
    assert series_of(case("06"), per="day", column="rows").counts.sum() == 33


def test_groups_share_their_periods(saved):
    groups, _ = groups_of(saved(*WARDS), by="ward", column="rows", per="week")
    assert [series.counts.tolist() for series in groups.values()] == [[0, 2, 0], [2, 0, 1]]


def test_per_sums_what_goes_with_the_counts(saved):
    options = {"exposure": "beds", "n": "beds", "covariate": ["temp", "sex"]}
    series = series_of(saved(*WARDS), where="ward=w10", per="week", **options)
    assert (series.rows.tolist(), series.counts.tolist()) == ([1, 3], [3, 3])
    assert series.exposure.tolist() == series.n.tolist() == [30, 30]
    assert [each.tolist() for each in series.covariates.values()] == [[2, 4], ["f", "f"]]
    assert note_with("were left out, as the exposure is not known", series)


def test_a_period_with_a_missing_count_is_missing(saved):
    file = saved(
        "date,count", "2024-01-01,1", "2024-01-31,NA", "2024-02-01,2", "2024-02-29,3", ",4"
    )
    with pytest.raises(InputError, match="line 6: the date is missing"):
        series_of(file, per="month")
    series = series_of(file, per="month", skip_missing=True)
    assert (series.rows.tolist(), series.counts.tolist()) == ([2], [5])
    assert not any("cut short" in note for note in series.notes)


def test_periods_that_cannot_be_made(case, saved):
    with pytest.raises(InputError, match="weeks, which cannot be split into days"):
        series_of(case("13"), per="day")
    with pytest.raises(InputError, match="per needs dates"):
        series_of(case("10"), per="day")
    lines = [f"{year}-01-01,{ward}" for year in (1024, 2024) for ward in "abcdefghijklmno"]
    with pytest.raises(InputError, match="from 1024-01-01 to 2024-01-01 in 15 group"):
        groups_of(saved("date,ward", *lines), per="day", by="ward")


def test_an_exposure_is_pointed_out_until_it_is_given(case):
    assert note_with("--exposure bed_days", series_of(case("05")))
    series = series_of(case("05"), exposure="bed_days", n=50)
    assert series.exposure.tolist() == pd.read_csv(case("05")).bed_days.tolist()
    assert (series.notes, series.n, series.source) == ([], None, "05_exposure.csv")
    assert note_with("--n size", series_of(case("07a"), column="defects"))


@pytest.mark.parametrize(
    ("cells", "values", "is_noted"),
    [
        (["1,200", "980"], [1200, 980], True),
        (["1.200", "3.400"], [1.2, 3.4], True),
        (["1,200", "0,5"], [1.2, 0.5], False),
        (["1,200", "12,000.5"], [1200, 12000.5], False),
        (["1 200", "2e3"], [1200, 2000], False),
    ],
)
def test_separators_in_an_exposure(saved, cells, values, is_noted):
    series = series_of(saved("count;e", *(f"1;{cell}" for cell in cells)), exposure="e")
    assert (series.exposure.tolist(), bool(series.notes)) == (values, is_noted)


def test_rows_without_exposure_or_items():
    series = series_of([1, 0, 2, 3], exposure=[1, 0, None, 2], skip_missing=True)
    assert series.rows.tolist() == [1, 4]
    with pytest.raises(InputError, match="row 2: the count 5 is too large for n=4"):
        series_of([1, 5], n=[4, 4])
    with pytest.raises(InputError, match="one value for each of the 2 counts, and has 3"):
        series_of([1, 5], exposure=[1, 2, 3])
    with pytest.raises(InputError, match="by is for a file or a DataFrame"):
        series_of([1, 5], by="ward")


def test_arrays_follow_their_counts_into_time_order():
    counts = pd.Series([3, 1, 2], pd.to_datetime(["2024-01-03", "2024-01-01", "2024-01-02"]))
    beds = (10 * counts).sort_index()
    series = series_of(counts, exposure=beds, covariate={"kind": np.array(["c", "a", "b"])})
    assert (series.counts.tolist(), series.exposure.tolist()) == ([1, 2, 3], [10, 20, 30])
    assert series.covariates["kind"].tolist() == ["a", "b", "c"]


def test_passing_on_what_was_read_loses_nothing(saved):
    options = {"exposure": "beds", "n": "beds", "covariate": ["temp", "sex"], "exclude": 4}
    direct = series_of(saved(*WARDS), **options)
    read = read_counts(saved(*WARDS), **options)
    np.testing.assert_equal(series_of(read)._asdict(), direct._asdict())
    np.testing.assert_equal(as_series(read)._asdict(), direct._asdict())
    assert series_of(read, exclude=5).rows.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="left out would count as zeros"):
        series_of(read, per="day")
