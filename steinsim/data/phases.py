"""The rows that a user means by a number, a date, a label or FROM..TO, as in `phase1`."""

import numbers
import re
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from steinsim._utils.textfile import at
from steinsim.data.cells import cell_text
from steinsim.data.series import Series
from steinsim.data.time.dates import DateStyle, read_date, user_date
from steinsim.errors import InputError
from steinsim.notation import whole_number

_STYLES = [
    DateStyle(order, unit, sunday_weeks)
    for sunday_weeks in (False, True)
    for unit in ("", "month", "week", "quarter", "year", "day")
    for order in ("dmy", "mdy", "ymd")
]
_SAMPLE = 15  # labels, from which the style of a series is told


@lru_cache(maxsize=2**10)
def _depends_on_style(text: str) -> bool:
    return len({read_date(text, style) for style in _STYLES}) > 1


def ends_of(value: object) -> list[object]:
    """Return a point as a list of one, and FROM..TO as a list of its two ends."""
    if isinstance(value, str) and ".." in value:
        # A date may end in a full stop.
        return [end.strip() for end in value.rsplit("..", 1)]
    return list(value) if isinstance(value, tuple | list) else [value]


def row_number(point: object) -> int | None:
    is_number = isinstance(point, numbers.Real | str) and not isinstance(point, bool)
    if is_number and re.fullmatch(r"\+?\d{1,15}(\.0*)?(e\d)?", text := cell_text(point), re.ASCII):
        return int(float(text))
    return None


class RowIndex(NamedTuple):
    """The numbers, labels and times by which a user can name rows."""

    rows: np.ndarray
    labels: np.ndarray | None
    times: np.ndarray | None
    ends: np.ndarray | None = None  # of the rows' periods, where those are known

    def _style(self) -> DateStyle | None:
        """Return the style in which the labels spell the times, if they show which it is."""
        if self.labels is None or self.times is None:
            return None
        sample = np.unique(np.linspace(0, len(self.rows) - 1, _SAMPLE).astype(int))
        fitting = [
            style
            for style in _STYLES
            if all(
                (moment := read_date(self.labels[index], style))
                and moment.span()[0] == self.times[index]
                for index in sample
            )
        ]
        if len({style.order for style in fitting}) == 1:
            return fitting[0]
        return fitting[0]._replace(order="") if fitting else None

    def _sides(self, point: object, as_row: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the masks of the rows from a point on, and of those up to it."""
        if as_row:
            return self.rows >= row_number(point), self.rows <= row_number(point)
        text = cell_text(point)
        if self.labels is not None and len(labelled := np.flatnonzero(self.labels == text)):
            return self.rows >= self.rows[labelled[0]], self.rows <= self.rows[labelled[-1]]
        style = self._style() if _depends_on_style(text) else None
        if self.times is not None and (moment := user_date(text, style)):
            start, end = moment.span()
            return self.times >= start if self.ends is None else self.ends > start, self.times < end
        if (row := row_number(point)) is not None:
            return self._sides(row, True)
        if self.times is None:
            raise InputError(f"{text!r} is no row number or label, and the rows have no dates")
        raise InputError(f"{text!r} is no row number, label or date; write a date like 2024-01-31")

    def between(self, ends: list[object], last_row: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the masks of the rows from the first end on, and of those up to the last.

        Whole numbers are rows, unless one is past the last row: it may then be a year.
        """
        if not 1 <= len(ends) <= 2 or any(cell_text(end) == "" for end in ends):
            raise InputError("a range is FROM..TO, with both its ends")
        rows = [row_number(end) for end in ends]
        are_rows = all(row is None or row <= last_row for row in rows)
        # In 1860..1890 both are years, even where there is a row 1860; in 5..1890, 5 is a row.
        sides = [
            self._sides(end, row is not None and (are_rows or row <= min(last_row, 999)))
            for end, row in zip(ends, rows, strict=True)
        ]
        return sides[0][0], sides[-1][1]

    def rows_meant(self, ends: list[object], last_row: int) -> np.ndarray:
        """Return the mask of the rows at one point, or from one point to another."""
        meant = np.logical_and(*self.between(ends, last_row))
        if len(ends) == 1 and self.labels is not None and row_number(ends[0]) is None:
            same = self.labels == cell_text(ends[0])
            return same if same.any() else meant  # a label may recur, with others in between
        return meant


def _check_number(end: object, axis: RowIndex, last_row: int) -> None:
    """A number must be a row, unless it is a label or a date, as 1890 and 20240131 may be."""
    if (row := row_number(end)) is None:
        if isinstance(end, numbers.Real):
            whole_number(end, "phase1", 1, last_row)
    elif not 1 <= row <= last_row:
        is_a_day = axis.times is not None and len(str(row)) == 8
        if not (is_a_day or all(side.any() for side in axis.between([row], last_row))):
            if row > last_row:
                raise InputError(f"phase1 is {row}, but the series ends at row {last_row}")
            whole_number(end, "phase1", 1, last_row)


def split_phases(series: Series, phase1: object) -> tuple[np.ndarray, np.ndarray]:
    """Return two masks of a series: that of its baseline, and that of the rows after it.

    `phase1` is a number of rows, a last date or label, or FROM..TO of either (in Python, also a
    pair). Rows before FROM are in neither mask.
    """
    ends = ends_of(phase1)
    last_row = int(series.rows[-1])
    axis = RowIndex(series.rows, series.labels, series.times)
    for end in ends:
        _check_number(end, axis, last_row)
    with at("phase1"):
        from_start, up_to_end = axis.between(ends, last_row)
    baseline = up_to_end & from_start if len(ends) == 2 else up_to_end
    inside = np.flatnonzero(baseline)
    as_typed = "..".join(map(cell_text, ends))
    if not len(inside):
        raise InputError(
            f"phase1 {as_typed} holds no row; the counts go from {series.place(0)} to"
            f" {series.place(-1)}"
        )
    if not baseline[inside[0] : inside[-1]].all() or (len(ends) == 1 and inside[0]):
        raise InputError(
            f"phase1 {as_typed} is not one stretch of rows, as they are not in time order; give row"
            " numbers"
        )
    return baseline, np.arange(len(baseline)) > inside[-1]
