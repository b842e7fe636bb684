"""Which columns of a table hold the counts and their labels."""

import re
from collections.abc import Sequence
from itertools import pairwise

from steinsim.errors import InputError
from steinsim.reading.cells import MISSING, cell_at, number_in, plain
from steinsim.reading.header import COUNT_NAMES
from steinsim.reading.sheets import Row

_TIME_NAMES = re.compile(
    r"\b(date|datum|fecha|time|timestamp|day|week|month|quarter|year|jahr|period|hour|t|id|no|nr|index|row|sample|label)\b"
)
_SUPPRESSED = re.compile(r"[<>≤≥]=? ?\d+")
_SAMPLE_ROWS = 2000
_SURELY_RISING = 12  # distinct values in order; no series of counts does that by chance


class Columns:
    def __init__(self, header: Row | None, body: Sequence[Row]) -> None:
        sample = body[:: max(1, len(body) // _SAMPLE_ROWS)]
        width = max(len(row.cells) for row in ([header] if header else []) + list(sample))
        self.names = [cell_at(header, at) if header else "" for at in range(width)]
        self.cells = [
            [cell for row in sample if plain(cell := cell_at(row, at)) not in MISSING]
            for at in range(width)
        ]
        self.numbers = [
            [n for cell in cells if (n := number_in(cell)) is not None] for cells in self.cells
        ]

    def describe(self, at: int) -> str:
        return repr(self.names[at]) if self.names[at] else f"number {at + 1}"

    def find(self, name: str) -> int:
        """By its name, or by its number from 1."""
        found = [at for at, each in enumerate(self.names) if plain(each) == plain(name)]
        if len(found) > 1:
            raise InputError(
                f"columns {' and '.join(str(at + 1) for at in found)} are both named {name!r}; give"
                " one's number"
            )
        if not found and not (name.strip().isdecimal() and 1 <= int(name) <= len(self.names)):
            raise InputError(
                f"it has no column {name!r}, only"
                f" {', '.join(map(self.describe, range(len(self.names))))}"
            )
        return found[0] if found else int(name) - 1

    def _is_rising(self, at: int) -> bool:
        values = self.numbers[at]
        return len(values) >= 5 and all(a < b for a, b in pairwise(values))

    def _is_time(self, at: int) -> bool:
        return bool(_TIME_NAMES.fullmatch(plain(self.names[at])))

    def _is_numeric(self, at: int) -> bool:
        suppressed = sum(bool(_SUPPRESSED.fullmatch(cell)) for cell in self.cells[at])
        return 2 * (len(self.numbers[at]) + suppressed) > len(self.cells[at])

    def _runs_with_time(self, at: int) -> bool:
        return self._is_time(at) or self._is_rising(at)

    def is_a_guess(self, counts: int) -> bool:
        """Whether nothing but its values set this column apart from another one with numbers."""
        return plain(self.names[counts]) not in COUNT_NAMES and any(
            at != counts and numbers and not self._runs_with_time(at)
            for at, numbers in enumerate(self.numbers)
        )

    def counts(self) -> int:
        named = [at for at, name in enumerate(self.names) if plain(name) in COUNT_NAMES]
        candidates = named or [at for at in range(len(self.names)) if self._is_numeric(at)]
        # Each test narrows the choice only if something is left.
        for could_be_counts in (
            lambda at: not self._runs_with_time(at),
            lambda at: (
                2 * sum(value % 1 == 0 for value in self.numbers[at]) >= len(self.numbers[at])
            ),
        ):
            candidates = [at for at in candidates if could_be_counts(at)] or candidates
        if len(candidates) > 4 and max(map(len, self.cells)) == 1:
            raise InputError("the counts stand side by side; put each on a line of its own")
        if len(candidates) > 1:
            raise InputError(
                f"the counts could be in column {' or '.join(map(self.describe, candidates))};"
                " choose with --column"
            )
        if not candidates or (len(self.names) > 1 and self._is_time(candidates[0])):
            raise InputError("no column holds counts; name one with --column")
        values = self.numbers[candidates[0]]
        if not named and len(set(values)) >= _SURELY_RISING and values == sorted(values):
            raise InputError(
                f"column {self.describe(candidates[0])} only rises, like dates or a running"
                " total; if it does hold the counts, name it with --column"
            )
        return candidates[0]

    def labels(self, counts: int) -> int | None:
        """The column that best tells rows apart: dates or other text, then a running number."""

        def merit(at: int) -> tuple[bool, ...]:
            name = plain(self.names[at])
            distinct = len(set(self.cells[at])) > 0.9 * len(self.cells[counts])
            return distinct, bool(_TIME_NAMES.search(name)), not self._is_numeric(at), len(name) > 2

        others = [
            at
            for at, cells in enumerate(self.cells)
            if at != counts and cells and (not self._is_numeric(at) or self._runs_with_time(at))
        ]
        return max(others, key=merit, default=None)
