"""The baseline of a series, and the rows after it."""

import numpy as np

from steinsim.errors import InputError
from steinsim.notation import whole_number
from steinsim.reading.cells import cell_text, number_in
from steinsim.reading.counts import Series
from steinsim.reading.stretches import Axis, ends_of, row_number
from steinsim.textfile import at


def _is_a_date(series: Series, number: int) -> bool:
    """Whether a whole number names a time within the series, as 1890 or 202410 may."""
    axis = Axis(series.rows, series.labels, series.times)
    return bool(np.logical_and(*axis.between([number], 0)).any()) or (
        series.times is not None and len(str(number)) == 8
    )


def split_phases(series: Series, phase1: object) -> tuple[np.ndarray, np.ndarray]:
    """Masks of the baseline and of the rows after it.

    `phase1` is a number of rows, a last date or label, or FROM..TO of either (in Python, also a
    pair). Rows before FROM are in neither mask.
    """
    ends, last_row = ends_of(phase1), int(series.rows[-1])
    for end in ends:
        row = row_number(end)
        is_number = isinstance(end, bool) or (
            number_in(cell_text(end)) is not None
            and (series.labels is None or not isinstance(end, str))
        )
        if (row is None and is_number) or (row is not None and not _is_a_date(series, row)):
            whole_number(end, "phase1", 1, last_row)
    with at("phase1"):
        from_start, up_to_end = Axis(series.rows, series.labels, series.times).between(
            ends, last_row
        )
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
