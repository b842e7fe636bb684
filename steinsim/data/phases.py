"""The baseline of a series, and the rows after it."""

import numbers

import numpy as np

from steinsim._utils.textfile import at
from steinsim.data.cells import cell_text
from steinsim.data.series import Series
from steinsim.data.time.ranges import Axis, ends_of, row_number
from steinsim.errors import InputError
from steinsim.notation import whole_number


def _check_number(end: object, axis: Axis, last_row: int) -> None:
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
    """Masks of the baseline and of the rows after it.

    `phase1` is a number of rows, a last date or label, or FROM..TO of either (in Python, also a
    pair). Rows before FROM are in neither mask.
    """
    ends = ends_of(phase1)
    last_row = int(series.rows[-1])
    axis = Axis(series.rows, series.labels, series.times)
    for end in ends:
        _check_number(end, axis, last_row)
    with at("phase1"):
        from_start, up_to_end = axis.between(ends, last_row)
    baseline = up_to_end & from_start if len(ends) == 2 else up_to_end
    inside = np.flatnonzero(baseline)
    given = "..".join(map(cell_text, ends))
    if not len(inside):
        raise InputError(
            f"phase1 {given} holds no row; the counts go from {series.place(0)} to"
            f" {series.place(-1)}"
        )
    if not baseline[inside[0] : inside[-1]].all() or (len(ends) == 1 and inside[0]):
        raise InputError(
            f"phase1 {given} is not one stretch of rows, as they are not in time order; give row"
            " numbers"
        )
    return baseline, np.arange(len(baseline)) > inside[-1]
