"""Which stretch of time a series covers, and what is absent from it."""

import pandas as pd

import steinsim
from steinsim.data.options import ReadOptions
from steinsim.data.read import read_groups

DAYS = pd.date_range("2023-12-04", periods=70)


def cases(b_until):
    """A line list: a case a day in ward A, and in ward B up to a day."""
    table = pd.DataFrame(
        {"date": DAYS.append(DAYS[:b_until]), "ward": ["A"] * 70 + ["B"] * b_until}
    )
    return table.assign(year=table.date.dt.year)


def weekly(table, **options):
    return steinsim.read_counts(table, per="week", column="rows", **options).values.tolist()


def test_a_ward_that_is_picked_keeps_its_weeks_without_a_case():
    assert weekly(cases(42), where={"ward": "B"}) == [7] * 6 + [0] * 4


def test_a_year_that_is_picked_cuts_the_span():
    assert weekly(cases(42), where={"year": 2024}) == [14] * 2 + [7] * 4
    assert weekly(cases(42), where={"year": 2024, "ward": "B"}) == [7] * 2 + [0] * 4


def test_days_that_are_absent_within_a_week_are_named():
    table = pd.DataFrame({"date": DAYS, "cases": [4, 5] * 35})
    for absent, expected in (([], 0), ([30, 31], 1)):
        (group,), _ = read_groups(table.drop(absent), ReadOptions(per="week"))
        assert sum("2 day(s) have no row" in note for note in group.series.notes) == expected


def test_a_group_that_ends_early_is_named():
    for b_until, expected in ((70, 0), (42, 1)):
        _, notes = read_groups(cases(b_until).assign(cases=3), ReadOptions(by="ward"))
        assert sum("the rows of B end before" in note for note in notes) == expected


def test_a_calendar_year_beside_an_iso_week_moves_no_row():
    mondays = pd.date_range("2024-06-03", "2024-12-30", freq="7D")
    counts = [at % 5 for at in range(len(mondays) - 1)] + [20]
    table = pd.DataFrame({"week": mondays.strftime("%Y-W%V"), "cases": counts})
    assert table.week.iloc[-1] == "2024-W01"
    (group,), _ = read_groups(table, ReadOptions())
    assert group.series.counts.tolist() == counts
    assert any("the wrong year" in note for note in group.series.notes)
