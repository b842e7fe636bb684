"""From the observations of one group to its series: numbered, and with every value checked."""

from collections.abc import Iterator

import numpy as np

from steinsim.data.cells import MISSING, listed, plain
from steinsim.data.observations import Observations
from steinsim.data.series import Series
from steinsim.data.tabular.time_columns import is_in_order
from steinsim.data.time.frequency import spacing_notes
from steinsim.errors import InputError

_SURELY_A_TOTAL = 12  # rows that hardly ever fall, with five values or more
SUPPRESSION_BIAS = "counts are suppressed for their size, so leaving them out biases the mean"


def numbered(found: Observations, notes: list[str]) -> Observations:
    """With row numbers. One date that cannot be read leaves all rows in the order of the input."""
    if found.rows is not None:
        return found
    times = found.times
    if times is not None and times.unread.any():
        if not times.is_a_guess or not times.unread.all():
            at = int(np.flatnonzero(times.unread)[found.positions[times.unread].argmin()])
            cell = times.dates[at]
            cause = "the date is missing" if plain(cell) in MISSING else f"{cell!r} is not a date"
            notes.append(
                f"{found.place(at)}: {cause}, so no dates were used and the rows stay in their"
                " order; the oldest must come first"
            )
        found = found.part(found.positions.argsort())._replace(times=None)
    elif times is not None:
        notes += spacing_notes(times.starts, times.dates)
    return found._replace(rows=np.arange(1, len(found.positions) + 1))


def order_note(found: Observations, keep_order: bool) -> str:
    """What became of the order of these rows; empty if they were in time order."""
    if found.times is None or found.times.unread.any():
        return ""
    as_given = found.times.instants[found.positions.argsort()]
    if is_in_order(as_given):
        return ""
    state = "run backwards" if is_in_order(-as_given) else "are not in order"
    if keep_order:
        return f"the dates {state}, but the rows were kept in their order, as asked"
    return (
        f"the dates {state}, so the rows were put in time order and are numbered from the oldest;"
        " --keep-order takes them as they stand"
    )


def _series(found: Observations, notes: list[str]) -> Series:
    assert found.rows is not None
    return Series(
        found.rows,
        found.counts.values,
        found.labels,
        notes,
        None if found.times is None else found.times.starts,
        None if found.exposure is None else found.exposure.values,
        None if found.n is None else found.n.values,
        {name: each.values for name, each in found.covariates.items()},
        found.column,
        found.source,
    )


def _faults(found: Observations) -> Iterator[tuple[int, str]]:
    """The first row that breaks each rule."""
    for each in found.measured():
        for at in np.flatnonzero(each.faults != "")[:1]:
            yield at, each.faults[at]
    counts = found.counts.values
    if found.exposure is not None:
        for at in np.flatnonzero((found.exposure.values == 0) & (counts > 0))[:1]:
            yield at, f"the count is {counts[at]:.0f}, but the exposure is 0"
    if found.n is not None:
        for at in np.flatnonzero(counts > found.n.values)[:1]:
            yield at, f"the count {counts[at]:.0f} is too large for n={found.n.values[at]:.0f}"


def rows_text(rows: np.ndarray) -> str:
    return listed([*map(str, rows[:11])])


def checked_series(found: Observations, skip_missing: bool, notes: list[str]) -> Series:
    series = _series(found, notes)

    def place(at: int) -> str:
        return (
            series.place(at)
            if found.lines is None
            else f"row {series.rows[at]} ({found.place(at)})"
        )

    if (suppressed := found.counts.suppressed).any():
        at = int(suppressed.argmax())
        raise InputError(
            f"{place(at)}: {found.counts.faults[at]} ({suppressed.sum():,} of {len(suppressed):,}"
            f" rows are); {SUPPRESSION_BIAS}. Ask for the true counts, or for sums over longer"
            " periods or larger areas"
        )
    problems = [
        (at, f"{fault}; correct it, or pass over the row with --exclude {series.rows[at]}")
        for at, fault in _faults(found)
    ]
    keep = np.ones(len(series.rows), bool)
    for each in found.measured():
        missing = keep & each.missing & (each.faults == "")
        keep &= ~missing
        if missing.any() and skip_missing:
            what = "count(s)" if each is found.counts else f"value(s) of {each.what}"
            rows = rows_text(series.rows[missing])
            notes.append(f"{missing.sum():,} missing {what} skipped, in row(s) {rows}")
        elif missing.any():
            remedy = (
                "skip such rows with --skip-missing" if found.source else "pass skip_missing=True"
            )
            problems.append((missing.argmax(), f"{each.what} is missing; fill it in, or {remedy}"))
    if problems:
        at, problem = min(problems, key=lambda each: each[0])
        raise InputError(f"{place(at)}: {problem}")
    if not keep.any():
        raise InputError("every count is missing")
    for size in (found.exposure, found.n):
        if size is not None and (empty := keep & (size.values == 0)).any():
            notes.append(
                f"row(s) {rows_text(series.rows[empty])} skipped: {size.what} is 0, so nothing"
                " could be counted"
            )
            keep &= ~empty
            if not keep.any():
                raise InputError(f"{size.what} is 0 in every row")
    series = series.part(keep)
    n = None if series.n is None else series.n.astype(np.int64)
    return series._replace(counts=series.counts.astype(np.int64), n=n)


def running_total_notes(counts: np.ndarray) -> Iterator[str]:
    """A total may fall now and then: a little when it is corrected, or far when it restarts."""
    counts = counts[~np.isnan(counts)]
    steps = np.diff(counts)
    rises, falls = steps[steps > 0], -steps[steps < 0]
    are_corrections = (
        4 * len(falls) <= len(rises)
        and 4 * falls.sum() <= rises.sum()
        and (4 * falls <= counts[:-1][steps < 0]).all()
    )
    are_rare = 10 * len(falls) <= len(rises)
    if len(counts) >= _SURELY_A_TOTAL and len(rises) >= 4 and (are_corrections or are_rare):
        but = f", but for {len(falls):,} fall(s)" if len(falls) else ""
        yield (
            f"the count only rises{but}, like a running total; if it is one, monitor the"
            " differences between its rows instead"
        )
