"""What the text of one cell says."""

import re
import unicodedata
from functools import lru_cache

from steinsim.reading.sheets import Row

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "missing", "-", "–", "—", ".", "?"}
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf", re.ASCII)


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
