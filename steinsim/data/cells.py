"""What the text of one cell says."""

import datetime
import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "–", "—", ".", "?"}
)
BOUND = re.compile(r"[<>≤≥]=? ?\d+")
# What publishers write for a count that they withhold, such as <5, 1-4 or *.
SUPPRESSED = re.compile(
    rf"{BOUND.pattern}|[01] ?(-|–|to) ?\d\d?|(less than|fewer than|under) \d+|\*+|\[c\]"
    r"|supp(ressed)?|masked|redacted"
)
UNSAVED_FORMULA = "=(no saved value)"  # stands in for a formula that was never calculated
_MARKED_NUMBER = re.compile(r"'?[+-]?[\d ']*([.,]\d+)+")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf", re.ASCII)


class Row(NamedTuple):
    line: int
    cells: list[str]


def plain(text: str) -> str:
    """Without letter case, padding, invisible characters or special forms of digits."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.casefold().split())


@lru_cache(maxsize=2**16)
def number_in(cell: str) -> float | None:
    text = plain(cell).removeprefix("'")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def is_marked_number(value: object) -> bool:
    """Whether it is a number kept as text, with a point or a comma that could mean thousands."""
    return isinstance(value, str) and bool(_MARKED_NUMBER.fullmatch(plain(value)))


def cell_at(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def cell_text(value: object) -> str:
    """A value of a workbook or of Python, as it would be typed."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).strip()


def natural_key(text: str) -> tuple[list[str | float], str]:
    """Sorts "ward 2" before "Ward 10"."""
    parts = re.split(r"([0-9]+)", plain(text))
    return [float(part) if at % 2 else part for at, part in enumerate(parts)], text


def listed(items: list[str], most: int = 10) -> str:
    return ", ".join([*items[:most], "…"] if len(items) > most else items)
