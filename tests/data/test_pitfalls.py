"""Files that look sound but would mislead: stray years, titles, totals and suppressed counts."""

import numpy as np
import pandas as pd
import pytest

from steinsim import InputError, read_counts
from steinsim.data.running_totals import running_total_notes
from steinsim.data.time.frequency import strays_in
from tests.data.support import FAULTS, note_with

DAYS = [*pd.date_range("2024-01-01", periods=120).strftime("%Y-%m-%d")]


@pytest.mark.parametrize("options", [{"per": "day"}, {"per": "month", "where": "ward=A"}])
def test_a_stray_year_is_named_with_its_line(options):
    with pytest.raises(InputError, match=r"date\(s\) 2204-03-05 \(line 202\) lie far"):
        read_counts(FAULTS / "typo_year.csv", **options)


def test_stray_years_at_both_ends_and_in_another_ward(saved):
    rows = ["2042-01-09,B", *(f"{day},{ward}" for day in DAYS for ward in "AB"), "2004-02-01,B"]
    with pytest.raises(InputError, match=r"2042-01-09 \(line 2\), 2004-02-01 \(line 243\)"):
        read_counts(saved("date,ward", *rows), per="week", where="ward=A")


@pytest.mark.parametrize("stray", ["2023-01-03", "2025-02-01"])
def test_a_date_that_may_be_true_is_kept_with_a_warning(saved, stray):
    found = read_counts(saved("date", *DAYS, stray), per="week")
    assert found.values.sum() == 121
    assert "from 2024-01-01 to 2024-04-29" in note_with(f"{stray} (line 122)", found)


def test_rare_events_and_a_long_closure_have_no_strays():
    random, start = np.random.default_rng(0), np.datetime64("2000-01-01", "s")
    samples = [random.exponential(100 * 86_400, 20).cumsum() for _ in range(500)]
    samples.append(86_400 * np.r_[0:100, 3000:3100])
    assert not any(strays_in(start + each.astype(int)).any() for each in samples)


@pytest.mark.parametrize("column", [3, "3", "age 0-64"])
def test_a_title_is_passed_over_however_the_column_is_given(column):
    found = read_counts(FAULTS / "title_row.csv", column)
    assert (found.values.tolist(), found.column) == ([2, 3, 4, 5, 1] * 2 + [2, 3], "age 0-64")
    assert note_with("the header is line 2", found)


@pytest.mark.parametrize("title", ["Falls", "Falls,,,", "Falls, by week", "Counts", "Falls\nWard"])
@pytest.mark.parametrize("header", ["year,week,0-64,65+", "year,week,2023,2024", "year,week,<5,x"])
def test_a_title_above_headings_with_digits(saved, title, header):
    rows = (f"2024,{week},{count},5" for week, count in enumerate([2, 3, 0, 5, 1, 2], 1))
    found = read_counts(saved(title, header, *rows), 3)
    assert found.values.tolist() == [2, 3, 0, 5, 1, 2]
    assert found.label.values[0] == "2024-W01"


def test_a_faulty_first_row_is_not_taken_for_the_header(saved):
    rows = (f"{day},{count},ok" for day, count in zip(DAYS, ["few", 3, 1, 2], strict=False))
    with pytest.raises(InputError, match=r"line 2\): the count 'few' is not a number"):
        read_counts(saved("date,cases,", *rows), 2)


def test_a_running_total_with_a_correction():
    assert note_with(
        "but for 1 fall(s), like a running total", read_counts(FAULTS / "running_total.csv")
    )


@pytest.mark.parametrize(
    ("counts", "is_a_total"),
    [
        ([*range(5, 65, 5)] * 3, True),  # from the start of each year
        ([3, 3, 4, 4, 4, 5, 6, 6, 5, 5, 6, 7, 7], True),
        ([0, 0, 0, 0, 0, 1, 2, 4, 9, 0, 0, 0, 0], False),  # an outbreak
        ([0, 0, 1, 0, 0, 0, 0, 0, 2, 5, 9, 14], False),
    ],
)
def test_what_counts_as_a_running_total(counts, is_a_total):
    assert any(running_total_notes(np.array(counts, float))) == is_a_total


@pytest.mark.parametrize("mean", [0.2, 3, 1000])
def test_ordinary_counts_are_no_running_total(mean):
    samples = np.random.default_rng(0).poisson(mean, (500, 20)).astype(float)
    assert not any(any(running_total_notes(each)) for each in samples)


@pytest.mark.parametrize("options", [{}, {"skip_missing": True}, {"per": "week"}])
def test_suppression_is_named_once_with_its_bias(options):
    with pytest.raises(InputError, match="'<5' is suppressed .12 of 60 .* biases the mean") as e:
        read_counts(FAULTS / "suppressed.csv", **options)
    assert "--exclude" not in str(e.value)


@pytest.mark.parametrize("mark", ["< 10", "≤4", "1-4", "*", "[c]", "Suppressed"])
def test_excluding_a_suppressed_count_gives_a_warning(saved, mark):
    path = saved("date,cases", *map("{},{}".format, DAYS, [7, mark, 9, 6]))
    with pytest.raises(InputError, match="is suppressed"):
        read_counts(path)
    assert "biases the mean" in note_with("1 suppressed", read_counts(path, exclude=2))


def test_a_suppressed_first_count_is_no_heading(saved):
    with pytest.raises(InputError, match=r"line 1\): the count '<5' is suppressed"):
        read_counts(saved(*map("{},{}".format, DAYS, ["<5", 7, 9, 6])))
