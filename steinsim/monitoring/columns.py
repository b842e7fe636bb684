"""Which row of a table is its header, and which columns hold the counts and their labels."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import pairwise

from steinsim.errors import InputError
from steinsim.monitoring.sheets import Row

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "–", "—", ".", "?"}
)
_COUNT_NAMES = ("count", "counts")
_TIME_NAMES = re.compile(
    r"\b(date|datum|fecha|time|timestamp|day|week|month|quarter|year|jahr|period|hour|t|id|no|nr|index|row|sample|label)\b"
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf", re.ASCII)
_MAX_TITLE_ROWS = 60
_SAMPLE_ROWS = 2000
_SURELY_RISING = 12  # values in a row; no series of counts does that by chance


def plain(text: str) -> str:
    """Without letter case, padding, invisible characters or special forms of digits."""
    text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
    return " ".join("".join(c for c in text if unicodedata.category(c) != "Cf").casefold().split())


@lru_cache(maxsize=2**16)
def number_in(cell: str) -> float | None:
    text = plain(cell).removeprefix("'")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _is_names(row: Row) -> bool:
    """Words only: no number, no date, and nothing that marks a missing value."""
    cells = [plain(cell) for cell in row.cells if cell]
    return all(
        cell not in MISSING
        and re.search(r"[^\W\d_]", cell)
        and not re.search(r"\d\W\d|\d{4}\b.*\b\d|\d\b.*\d{4}", cell)
        for cell in cells
    )


def header_position(rows: Sequence[Row], column: str | None) -> int | None:
    """Among rows that are not empty. Whatever is above the header is a title."""
    top, wanted = rows[:_MAX_TITLE_ROWS], {*_COUNT_NAMES, plain(column or "count")}
    for at, row in enumerate(top):
        if any(plain(cell) in wanted and number_in(cell) is None for cell in row.cells):
            return at
    width = max((sum(map(bool, row.cells)) for row in rows[-5:]), default=0)
    is_data = (
        any(number_in(cell) is not None for cell in row.cells)
        and (2 * sum(map(bool, row.cells)) > width)
        for row in top
    )
    first = next((at for at, found in enumerate(is_data) if found), len(top))
    names = [
        at for at in range(first) if _is_names(top[at]) and not top[at].cells[0].startswith("#")
    ]
    if not names:
        return (
            first - 1
            if first and not any(plain(cell) in MISSING for cell in top[first - 1].cells)
            else None
        )
    # Of several, the fullest; a row of units below it is then reported, not skipped.
    return max(names, key=lambda at: (sum(map(bool, top[at].cells)), at if width == 1 else -at))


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

    def _is_rising(self, at: int, least: int = 5) -> bool:
        values = self.numbers[at]
        return len(values) >= least and all(a < b for a, b in pairwise(values))

    def _is_time(self, at: int) -> bool:
        return bool(_TIME_NAMES.fullmatch(plain(self.names[at])))

    def _is_numeric(self, at: int) -> bool:
        return 2 * len(self.numbers[at]) > len(self.cells[at])

    def counts(self) -> int:
        named = [at for at, name in enumerate(self.names) if plain(name) in _COUNT_NAMES]
        candidates = named or [at for at in range(len(self.names)) if self._is_numeric(at)]
        # Each test narrows the choice only if something is left.
        for could_be_counts in (
            lambda at: not self._is_time(at) and not self._is_rising(at),
            lambda at: (
                2 * sum(value % 1 == 0 for value in self.numbers[at]) > len(self.numbers[at])
            ),
        ):
            candidates = [at for at in candidates if could_be_counts(at)] or candidates
        if len(candidates) > 1:
            raise InputError(
                f"the counts could be in column {' or '.join(map(self.describe, candidates))};"
                " choose with --column"
            )
        if not candidates or (len(self.names) > 1 and self._is_time(candidates[0])):
            raise InputError("no column holds counts; name one with --column")
        if self._is_rising(candidates[0], _SURELY_RISING) and not named:
            raise InputError(
                f"column {self.describe(candidates[0])} rises in every row, like dates or a running"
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
            if at != counts
            and cells
            and (not self._is_numeric(at) or self._is_rising(at) or self._is_time(at))
        ]
        return max(others, key=merit, default=None)
