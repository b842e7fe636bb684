"""Which row of a table is its header."""

import re
from collections.abc import Sequence

from steinsim.data.cells import MISSING, SUPPRESSED, Row, cell_at, number_in, plain
from steinsim.data.tabular.headings import COUNT_NAMES, TIME_NAMES
from steinsim.data.time.dates import Style, read_date

_UNIT = re.compile(r"[(\[].*[)\]]|[n#%]|no\.|number|counts?|units?|persons|cases|per .*")
_MAX_TITLE_ROWS = 60


def _is_name(cell: str) -> bool:
    """Words only: no number, no date, and nothing that marks a missing value."""
    cell = plain(cell)
    return bool(
        cell not in MISSING
        and re.search(r"[^\W\d_]", cell)
        and not re.search(r"\d\W\d|\d{4}\b.*\b\d|\d\b.*\d{4}", cell)
    )


def _is_names(row: Row) -> bool:
    return all(_is_name(cell) for cell in row.cells if cell)


def lacks_a_date(label: str, others: Sequence[str]) -> bool:
    """Whether a row's label is the odd one out among dates or running numbers."""
    return (
        not re.search(r"\d", label)
        and len(set(others)) == len(others) >= 5
        and all(re.search(r"\d", other) for other in others)
    )


def _is_full_header(row: Row, width: int) -> bool:
    return 1 < width <= sum(map(bool, row.cells)) and _is_names(row)


def _header_with_numbers(top: Sequence[Row], first: int, width: int) -> int | None:
    """Such as "date,2020", or the ",0" of pandas. `first` is the first row that looks like data."""
    for at in (first, max(first - 1, 0)):
        labels = [row.cells[0] for row in top[at:]]
        if width > 1 and labels and lacks_a_date(labels[0], labels[1:]):
            return at
    above = [plain(cell) for cell in top[first - 1].cells] if first else []
    lacks_a_count = any(cell in MISSING for cell in above) or (
        any(map(SUPPRESSED.fullmatch, above)) and not any(map(_is_name, above))
    )
    return first - 1 if above and not lacks_a_count else None


def _filled(row: Row) -> list[int]:
    return [at for at, cell in enumerate(row.cells) if cell]


def _heads(row: Row, below: Sequence[Row]) -> bool:
    """Whether it has a word above a column of numbers or dates, and no date in such a place."""
    cells = [
        cell
        for at, cell in enumerate(row.cells)
        if below and all(re.search(r"\d", cell_at(each, at)) for each in below)
    ]
    has_word = any(_is_name(cell) and not re.search(r"\d", cell) for cell in cells)
    return has_word and not any(read_date(cell, Style()) for cell in cells[:1])


def _past_a_title(top: Sequence[Row], at: int, width: int) -> int:
    """A title has words only, and so looks more like a header than "year,age 0-64,2024" does."""
    title = _filled(top[at])
    for lower, row in enumerate(top[at + 1 :], at + 1):
        if 2 * len(filled := _filled(row)) > width:
            is_wider = len(filled) > len(title) and filled[-1] > title[-1]
            return lower if is_wider and _heads(row, top[lower + 1 : lower + 6]) else at
    return at


def _first_guess(top: Sequence[Row], column: str | None, width: int) -> int | None:
    wanted = {*COUNT_NAMES, plain(column or "count")}
    for at, row in enumerate(top):
        if any(plain(cell) in wanted and number_in(cell) is None for cell in row.cells):
            return at
    is_data = (
        any(number_in(cell) is not None for cell in row.cells)
        and (2 * sum(map(bool, row.cells)) > width)
        for row in top
    )
    first = next((at for at, found in enumerate(is_data) if found), len(top))
    # Titles such as "Beds,30" look like data, until an empty line and a full header follow.
    full = [at for at, row in enumerate(top[:10]) if _is_full_header(row, width)]
    if full and first < full[0] and top[full[0]].line > top[full[0] - 1].line + 1:
        return full[0]
    names = [
        at for at in range(first) if _is_names(top[at]) and not top[at].cells[0].startswith("#")
    ]
    if not names:
        return _header_with_numbers(top, first, width)
    # Of several, the fullest; a row of units may stand below it.
    return max(names, key=lambda at: (sum(map(bool, top[at].cells)), at if width == 1 else -at))


def header_position(rows: Sequence[Row], column: str | None) -> int | None:
    """Among rows that are not empty. Whatever is above the header is a title."""
    top = rows[:_MAX_TITLE_ROWS]
    width = max((len(_filled(row)) for row in rows[-5:]), default=0)
    at = _first_guess(top, column, width)
    return None if at is None else _past_a_title(top, at, width)


def is_the_true_header(taken: Row, row: Row) -> bool:
    """Whether a row of words names the columns better than the one above it, a title."""
    is_apart = row.line > taken.line + 1 or len(row.cells) != len(taken.cells)
    has_units = any(_UNIT.fullmatch(plain(cell)) for cell in row.cells)
    names_time = [
        any(TIME_NAMES.search(plain(cell)) for cell in each.cells) for each in (taken, row)
    ]
    is_better = not all(taken.cells) or names_time == [False, True]
    return all(row.cells) and (is_apart or (is_better and not has_units))


def is_units_row(body: Sequence[Row]) -> bool:
    """Whether the first row has words or dashes where those below it have numbers or dates."""
    if len(body) < 3:
        return False
    first, below = body[0], body[1:20]
    cells = [
        plain(cell_at(first, at))
        for at in range(max(len(row.cells) for row in below))
        if 2 * sum(bool(re.search(r"\d", cell_at(row, at))) for row in below) > len(below)
    ]
    words = [cell for cell in cells if cell not in MISSING]
    if "-" in cells and set(first.cells) <= {"", "-"}:
        return any(
            re.search(r"\d\W\w+\W\d|\d{4}-", cell) for cell in below[0].cells
        )  # it lacks a date
    if any(re.search(r"\d", word) and not _UNIT.fullmatch(word) for word in words):
        return False
    # One word alone may be a count that was mistyped.
    return len(words) > 1 or any(map(_UNIT.fullmatch, words))
