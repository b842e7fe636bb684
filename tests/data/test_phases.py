"""The baseline, by rows and by dates."""

import datetime

import pytest

from steinsim import InputError, read_counts
from steinsim.data.phases import split_phases
from tests.data.support import as_series


def bounds(series, phase1):
    """The first and the last row of the baseline, and the first one after it."""
    baseline, after = split_phases(series, phase1)
    assert after[-1]
    return (*series.rows[baseline][[0, -1]], series.rows[after][0])


@pytest.mark.parametrize(
    ("phase1", "rows"),
    [
        *((number, (1, 12, 13)) for number in (12, "12", 12.0)),
        *((day, (1, 10, 11)) for day in ("04/03/2024", "05/03/2024", "2024-W10", 20240305)),
        (datetime.date(2024, 3, 4), (1, 10, 11)),
        ("March 2024", (1, 13, 14)),
        ("5..20", (5, 20, 21)),
        ((5, 20), (5, 20, 21)),
        ("2024-02 .. 2024-04", (6, 18, 19)),
        ("3..29.04.2024", (3, 18, 19)),
    ],
)
def test_weeks_from_new_year(case, phase1, rows):
    assert bounds(as_series(read_counts(case("03a"))), phase1) == rows


def test_years_and_labels(saved):
    years = saved("year,count", *(f"{1851 + at},{at % 3}" for at in range(50)))
    series = as_series(read_counts(years, exclude=[20, 21]))
    assert bounds(series, 20) == bounds(series, 1870) == (1, 19, 22)
    assert bounds(series, "1860..1890") == (10, 40, 41)
    lots = as_series(read_counts(saved("lot,count", "b,1", "a,2", "d,0", "c,1")))
    assert bounds(lots, "a..d") == (2, 3, 4)


@pytest.mark.parametrize(
    ("number", "phase1", "cause"),
    [
        *(("03a", wrong, "whole number from 1 to 36") for wrong in (0, 1.5)),
        *(("03a", wrong, "the series ends at row 36") for wrong in (37, "5..99")),
        ("03a", "20..5", "holds no row"),
        ("03a", "2023-12-31", r"holds no row; the counts go from row 1 \(01/01/2024\)"),
        ("03a", "5..", "both its ends"),
        ("03a", "soon", "no row number, label or date"),
        ("03b", "05/03/2024", "day and month cannot be told apart"),
        ("10", "2024-01-01", "the rows have no dates"),
    ],
)
def test_a_baseline_that_is_unclear(case, number, phase1, cause):
    with pytest.raises(InputError, match=cause):
        split_phases(as_series(read_counts(case(number))), phase1)


def test_a_date_needs_rows_in_time_order(case):
    with pytest.raises(InputError, match="not one stretch"):
        split_phases(as_series(read_counts(case("03b"), keep_order=True)), "2024-03-05")
