"""Which columns hold the counts and their labels, and what the other columns suggest."""

from collections.abc import Collection, Iterator
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from steinsim.data.cells import (
    BOUND,
    COUNT_NAMES,
    MISSING,
    TIME_NAMES,
    UNSAVED_FORMULA,
    normalised,
    number_in,
    suggests,
)
from steinsim.data.observations import measurement_in
from steinsim.data.tabular.table import InputTable, numbers_of
from steinsim.data.time.date_column import date_headings
from steinsim.errors import InputError

_SURELY_RISING = 12  # distinct values in order; no series of counts does that by chance
FOR_A_LINE_LIST = (
    "count the rows with --per day, week or month, or take the days between them with --between"
)


def _filled_cells(table: InputTable) -> list[list[str]]:
    return [
        [cell for cell in table.cells(col) if normalised(cell) not in MISSING]
        for col in range(len(table.names))
    ]


class Columns:
    """Judges the columns of a table by their headings and by a sample of their cells."""

    def __init__(
        self,
        table: InputTable,
        taken: Collection[int],
        dated: Collection[int],
        are_totals: bool = False,
        are_measured: bool = False,
    ) -> None:
        """`taken` are the columns that have another job, and `dated` those that tell the time.

        If the counts `are_totals`, a column that rises may well hold them.
        """
        self.are_totals = are_totals
        self.are_measured = are_measured
        self.noun = "measurements" if are_measured else "counts"
        self.names = table.names
        self.describe = table.describe
        self.taken = taken
        self.dated = dated
        sample = table.sample()
        self.cells = _filled_cells(sample)
        self.numbers = [*map(self._numbers, self.cells)]
        as_saved = sample.part(sample.positions.argsort())
        self._saved_numbers = [*map(self._numbers, _filled_cells(as_saved))]

    def _numbers(self, cells: list[str]) -> list[float]:
        read = measurement_in if self.are_measured else number_in
        return [number for cell in cells if (number := read(cell)) is not None]

    def _is_rising(self, col: int) -> bool:
        return any(
            len(values) >= 5 and all(a < b for a, b in pairwise(values))
            for values in (self.numbers[col], self._saved_numbers[col])
        )

    def numbers_rows(self, col: int) -> bool:
        """Whether it holds each number of a range once, in whatever order."""
        values = sorted(self.numbers[col])
        return len(values) >= _SURELY_RISING and all(b == a + 1 for a, b in pairwise(values))

    def _is_time(self, col: int) -> bool:
        return bool(TIME_NAMES.fullmatch(normalised(self.names[col])))

    def is_numeric(self, col: int) -> bool:
        suppressed = sum(bool(BOUND.fullmatch(cell)) for cell in self.cells[col])
        unsaved = self.cells[col].count(UNSAVED_FORMULA)
        return 2 * (len(self.numbers[col]) + suppressed + unsaved) > len(self.cells[col])

    def runs_with_time(self, col: int) -> bool:
        rises = self.numbers_rows(col) if self.are_totals else self._is_rising(col)
        return self._is_time(col) or rises

    def free(self) -> list[int]:
        return [col for col in range(len(self.names)) if col not in self.taken]

    def is_a_guess(self, counts: int) -> bool:
        """Whether nothing but its values set this column apart from another one with numbers."""
        return normalised(self.names[counts]) not in COUNT_NAMES and any(
            col != counts
            and self.numbers[col]
            and not (self.runs_with_time(col) or col in self.dated)
            for col in self.free()
        )

    def _named(self) -> list[int]:
        return [col for col in self.free() if normalised(self.names[col]) in COUNT_NAMES]

    def candidates(self) -> list[int]:
        """Return the columns that could hold the counts."""
        candidates = self._named() or [col for col in self.free() if self.is_numeric(col)]
        # Each test narrows the choice only if something is left.
        for could_be_counts in (
            lambda col: not self.runs_with_time(col),
            lambda col: (
                self.are_measured
                or 2 * sum(value % 1 == 0 for value in self.numbers[col]) >= len(self.numbers[col])
            ),
            lambda col: col not in self.dated and not self.numbers_rows(col),
            lambda col: set(self.cells[col]) != {UNSAVED_FORMULA},
        ):
            candidates = [col for col in candidates if could_be_counts(col)] or candidates
        return candidates

    def counts(self) -> int:
        """Return the column of the counts, or raise `InputError` if there is not just one."""
        candidates = self.candidates()
        if len(candidates) > 1 and date_headings(self.names):
            raise InputError("the dates run across the table; --wide takes each row as a group")
        if len(candidates) > 4 and max(map(len, self.cells)) == 1:
            raise InputError(f"the {self.noun} stand side by side; put each on a line of its own")
        if len(candidates) > 1:
            exposures = [col for col in candidates if suggests(self.names[col], "exposure")]
            remedy = (
                ", and name an exposure with --exposure"
                if exposures and not self.are_measured
                else ""
            )
            raise InputError(
                f"the {self.noun} could be in column {' or '.join(map(self.describe, candidates))};"
                f" choose with --column{remedy}, or take each as a group with --wide"
            )
        if not candidates or (len(self.names) > 1 and self._is_time(candidates[0])):
            remedy = f", or {FOR_A_LINE_LIST}" if self.dated else ""
            raise InputError(f"no column holds {self.noun}; name one with --column{remedy}")
        values = self._saved_numbers[candidates[0]]
        only_rises = len(set(values)) >= _SURELY_RISING and values == sorted(values)
        if only_rises and not (self._named() or self.are_totals):
            raise InputError(
                f"column {self.describe(candidates[0])} only rises, like dates or a running"
                " total; give --cumulative if it is a total, or name it with --column if it does"
                " hold the counts"
            )
        return candidates[0]

    def labels(self, counts: list[int]) -> int | None:
        """Return the column that best tells rows apart: dates or text, then a running number."""

        def merit(col: int) -> tuple[bool, ...]:
            name = normalised(self.names[col])
            distinct = len(set(self.cells[col])) > 0.9 * len(self.cells[counts[0]])
            return distinct, bool(TIME_NAMES.search(name)), not self.is_numeric(col), len(name) > 2

        used = {*counts, *self.taken}
        others = [
            col
            for col, cells in enumerate(self.cells)
            if col not in used
            and cells
            and (not self.is_numeric(col) or self.runs_with_time(col) or col in self.dated)
        ]
        return max(others, key=merit, default=None)


_MOST_GROUPINGS = 6  # that are tried in pairs


def _repeats(keys: list[np.ndarray]) -> int:
    """Return how many rows have the same keys as an earlier row."""
    return int(pd.DataFrame(dict(enumerate(keys)), dtype=object).duplicated().sum())


def _grouping(
    table: InputTable, columns: Columns, spare: list[int], keys: list[np.ndarray]
) -> list[int]:
    """Return the one or two columns that tell apart the rows which the keys do not."""
    repeats = _repeats(keys)
    if 4 * repeats < len(table.positions):
        return []
    options = [
        col
        for col in spare
        if len(set(columns.cells[col])) > 1
        and 3 * len(set(table.cells(col))) <= len(table.positions)
        and not suggests(table.names[col], "events")
    ]
    options = sorted(options, key=columns.is_numeric)[:_MOST_GROUPINGS]
    for chosen in (*combinations(options, 1), *combinations(options, 2)):
        if 20 * _repeats([*keys, *map(table.cells, chosen)]) < repeats:
            return list(chosen)
    return []


def is_line_list(table: InputTable, columns: Columns, keys: list[np.ndarray]) -> bool:
    """Whether each row is one event. The keys are the dates and the groups."""
    candidates = [col for col in columns.candidates() if col not in columns.dated]
    if any(suggests(table.names[col], "events") for col in candidates):
        return False
    if all(
        suggests(table.names[col], "trait") or columns.runs_with_time(col) for col in candidates
    ):
        return True
    spare = [col for col in columns.free() if col not in (*candidates, *columns.dated)]
    return 10 * _repeats(keys) > len(table.positions) and not _grouping(table, columns, spare, keys)


def grouping_notes(
    table: InputTable, columns: Columns, spare: list[int], keys: list[np.ndarray]
) -> Iterator[str]:
    """Yield a note if a spare column seems to tell several series apart.

    The keys are the dates, or else the labels, and the groups that were asked for.
    """
    grouping = _grouping(table, columns, spare, keys) if keys else []
    if not columns.dated:
        cells = columns.cells
        named = [col for col in spare if suggests(table.names[col], "group")]
        few = [col for col in named if 1 < len(set(cells[col])) <= len(cells[col]) / 5]
        likely = [col for col in grouping if col in named or not columns.is_numeric(col)]
        grouping = likely or few[:1]
    if grouping:
        flags = " ".join(f"--by {table.argument(col)}" for col in grouping)
        yield (
            f"the rows seem to be several series, one for each value of"
            f" {' and '.join(map(table.describe, grouping))}, and were taken as one; {flags} takes"
            f" each alone, and --where {table.argument(grouping[0])}=VALUE picks one"
        )


def exposure_notes(table: InputTable, spare: list[int], counts_at: int) -> Iterator[str]:
    """Yield a note for each spare column that may be an exposure or a number of items."""
    sample = table.sample()
    counts = numbers_of(sample.cells(counts_at))
    for col in spare:
        name = table.names[col]
        if not (suggests(name, "exposure") or suggests(name, "items")):
            continue
        # Separators are dropped, as a hint needs only the order of magnitude.
        digits = pd.Series(sample.cells(col)).str.replace(r"[, ](?=\d{3}\b)", "", regex=True)
        values = numbers_of(digits.to_numpy(object))
        known = values[~np.isnan(values)]
        if 2 * len(known) <= len(values) or known.min() < 0 or 2 * (known > 0).sum() <= len(known):
            continue
        column = table.argument(col)
        if suggests(name, "items") and not (values < counts).any() and (known % 1 == 0).all():
            yield (
                f"column {table.describe(col)} may be the number of items that each count is out"
                f" of; if so, give --n {column}, or --exposure {column} if an item can count twice"
            )
        elif suggests(name, "exposure") and known.min() < known.max():
            yield (
                f"column {table.describe(col)} may be an exposure, and it varies from"
                f" {known.min():,.10g} to {known.max():,.10g}; --exposure {column} allows for that"
            )
