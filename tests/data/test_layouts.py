"""Workbooks, aligned text, Markdown and rows of units."""

from pathlib import Path

import pytest

from steinsim import InputError, read_counts
from tests.data.support import note_with


@pytest.mark.parametrize("suffix", ["xls", "ods"])
def test_other_workbooks(suffix, tmp_path):
    file = Path(__file__).with_name(f"counts.{suffix}")
    found = read_counts(file)
    assert found.values.tolist() == [3, 0, 12, 1, 3, 2]
    assert found.label.values.tolist() == [f"2024-03-0{day}" for day in range(1, 7)]
    assert note_with("sheet 'Data'", found) and note_with("the header is line 4", found)
    with pytest.raises(InputError, match="unknown sheet 'x'"):
        read_counts(file, sheet="x")
    (tmp_path / "cut").write_bytes(file.read_bytes()[:700])
    with pytest.raises(InputError, match="not a readable xlsx, xls or ods workbook"):
        read_counts(tmp_path / "cut")


@pytest.mark.parametrize(("number", "column"), [("07a", "defects"), ("07b", "cases")])
def test_spaces_as_separators(case, number, column):
    rows = [line.split() for line in case(number).read_text().splitlines()[1:]]
    found = read_counts(case(number), column)
    assert found.values.tolist() == [int(row[1]) for row in rows]
    assert (found.size, found.column) == (12, column)


@pytest.mark.parametrize(
    "text",
    [
        "date        new cases  ward\n1 Mar 2024          3  A 1\n2 Mar 2024         12  A 1\n"
        "3 Mar 2024          0  A 1",
        "date        staff  new cases\n1 Mar 2024      4          3\n2 Mar 2024                12\n"
        "3 Mar 2024      5          0",
        "Weekly report of ward\n\ndate        new cases\n1 Mar 2024  3\n2 Mar 2024  12\n"
        "3 Mar 2024  0",
        "date  new cases\n1 Mar 2024\t3\n2 Mar 2024\t12\n3 Mar 2024\t0",
        "```csv\ndate,new cases\n1 Mar 2024,3\n2 Mar 2024,12\n3 Mar 2024,0\n```",
        "Here:\n```\n| date | new cases |\n|:--|--:|\n| 1 Mar 2024 | 3 |\n| 2 Mar 2024 | 12 |\n"
        "| 3 Mar 2024 | 0 |\n```\nThanks, 2 more follow",
        "date,new cases\ndd mmm yyyy,persons\n1 Mar 2024,3\n2 Mar 2024,12\n3 Mar 2024,0",
        "date,new cases\n,(per 1 day)\n1 Mar 2024,3\n2 Mar 2024,12\n3 Mar 2024,0",
        "date,new cases\n,-\n1 Mar 2024,3\n2 Mar 2024,12\n3 Mar 2024,0",
    ],
)
def test_a_table_for_the_eye(saved, text):
    found = read_counts(saved(text), "new_cases")
    assert found.values.tolist() == [3, 12, 0]
    assert found.row.values.tolist() == [1, 2, 3]
    assert found.label.values.tolist() == ["1 Mar 2024", "2 Mar 2024", "3 Mar 2024"]


def test_a_row_of_units_is_noted_and_a_title_is_no_header(saved):
    rows = ["w1 3", "w2 5", "w3 0"]
    assert note_with(
        "line 2 was taken as a row of units", read_counts(saved("a b", "- (n)", *rows))
    )
    assert read_counts(saved("Falls by week", "", "week falls", *rows)).column == "falls"
    assert read_counts(saved("Details Values", "week falls", *rows)).column == "falls"


def test_lines_keep_their_numbers_in_markdown(saved):
    with pytest.raises(InputError, match=r"row 2 \(line 5\)"):
        read_counts(saved("```", "|day|count|", "|---|---|", "|a|1|", "|b|-1|", "```"))
