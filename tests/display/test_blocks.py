"""Digits, and blocks that must fit a terminal without losing anything."""

from collections import Counter

import pytest

from steinsim.display.tables.model import ColumnGroup, Strong, TableBlock
from steinsim.display.tables.rounding import rounded_down, with_error
from steinsim.display.tables.terminal import as_terminal

LONG = "stein(knots(f1=1, f2=0.123456, f4=0.0123456, f8=0.00123456), side=upper)+ewma(side=lower)"


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (49953505, 1.3e7, "50000000 ± 13000000"),
        (99.96, 0.3, "100.0 ± 0.3"),
        (12.345, 0.96, "12.3 ± 1.0"),
        (12.345, 1.94, "12.3 ± 1.9"),
        (12.345, 1.96, "12 ± 2"),
        (-0.004, 0.3, "0.0 ± 0.3"),
        (7.2, 250, "7 ± 250"),
        (370.284612, None, "370.285"),
        (1234567.8, float("nan"), "1234568"),
        (float("inf"), 1, "inf"),
    ],
)
def test_a_value_ends_where_its_error_begins(value, error, text):
    assert with_error(value, error) == text


def test_rounding_never_raises_a_lower_bound():
    assert [rounded_down(1999.99, error) for error in (0.03, 3, 300)] == ["1999.99", "1999", "1900"]


def numbers(rows, columns):
    return [[f"{row}{column:02d}.125" for column in range(columns)] for row in range(1, rows + 1)]


@pytest.mark.parametrize(
    "block",
    [
        TableBlock(
            "t " * 70, ["n", *"abcdefghijklmnopqrst"], [["x", *row] for row in numbers(3, 20)]
        ),
        TableBlock("", ["chart", "a", "b"], [[LONG, *row] for row in numbers(2, 2)]),
        TableBlock("", ["chart", LONG, "b" * 100], [["y" * 100, *row] for row in numbers(2, 2)]),
        TableBlock(
            "", ["n", *"ab"], [["x", *numbers(1, 2)[0]]], [ColumnGroup(LONG, "L = 1", 1)] * 2
        ),
        TableBlock("", [*"klmab"], [[*["z" * 30] * 3, *numbers(1, 2)[0]]], keys=3),
        TableBlock("", ["w" * 90], [["v" * 90]]),
    ],
)
def test_a_wide_block_fits_and_loses_nothing(block):
    text = as_terminal(block)
    assert max(map(len, text.splitlines())) <= 80
    values = [entry for row in block.rows for entry in row[block.keys :]]
    assert [text.count(entry) for entry in values] == [1] * len(values)
    given = "".join([block.title, *block.columns, *(entry for row in block.rows for entry in row)])
    assert not Counter(given.replace(" ", "")) - Counter(text)


def test_parts_repeat_the_names_and_keep_groups_whole():
    groups = [ColumnGroup(name, "", 4) for name in ("first", "second", "third")]
    rows = [["name", Strong("1"), *numbers(1, 11)[0]]]
    parts = as_terminal(TableBlock("", ["n", *"abcd" * 3], rows, groups)).split("\n\n")
    heads, columns, _, values = zip(*(part.splitlines() for part in parts), strict=True)
    assert [head.split() for head in heads] == [["first", "second"], ["third"]]
    assert [line.split() for line in columns] == [[*"nabcdabcd"], [*"nabcd"]]
    assert [line.split()[:2] for line in values] == [["name", "[1]"], ["name", "107.125"]]
