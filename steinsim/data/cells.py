"""The cells of a file as text, and what a cell or a column's heading says."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Mapping
from functools import lru_cache
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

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
DAY_ZERO = datetime.datetime(1899, 12, 30)  # from which most spreadsheets count their days
_MARKED_NUMBER = re.compile(r"'?[+-]?[\d ']*([.,]\d+)+")
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|[+-]?inf", re.ASCII)


class SheetRow(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    """A file's rows of text, with what a workbook knows about them and a text file does not."""

    rows: Iterable[SheetRow]  # which can be gone through once
    typed_columns: frozenset[int] = frozenset()  # in which 1.200 cannot mean thousands
    merged_lines: Mapping[int, list[int]] = MappingProxyType({})  # by column: repeats from above
    day_zero: datetime.datetime = DAY_ZERO


@lru_cache(maxsize=2**16)
def normalised(text: str) -> str:
    """Return a text without letter case, padding, invisible characters or special digits."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-")
        text = "".join(c for c in text if unicodedata.category(c) != "Cf")
    return " ".join(text.casefold().split())


@lru_cache(maxsize=2**16)
def number_in(cell: str) -> float | None:
    """Return the number in a cell, with a decimal point or comma, or None if there is none."""
    text = normalised(cell).removeprefix("'")
    return float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else None


def has_number(cells: Iterable[str]) -> bool:
    return any(number_in(cell) is not None for cell in cells)


def is_marked_number(value: object) -> bool:
    """Whether it is a number kept as text, with a point or a comma that could mean thousands."""
    return isinstance(value, str) and bool(_MARKED_NUMBER.fullmatch(normalised(value)))


def cell_at(row: SheetRow, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def cell_text(value: object) -> str:
    """Return a value from a workbook or from Python as it would be typed."""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value).strip()


def joined(left: np.ndarray, between: str, right: np.ndarray) -> np.ndarray:
    """Join two columns of text. Each distinct pair is joined once, which saves much memory."""
    (left_codes, lefts), (right_codes, rights) = pd.factorize(left), pd.factorize(right)
    codes, pairs = pd.factorize(left_codes * len(rights) + right_codes)
    return np.asarray(lefts[pairs // len(rights)] + between + rights[pairs % len(rights)])[codes]


def natural_key(text: str) -> tuple[list[str | float], str]:
    """Return a sort key under which "ward 2" comes before "Ward 10"."""
    parts = re.split(r"([0-9]+)", normalised(text))
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], text


def listed(items: list[str], most: int = 10) -> str:
    return ", ".join([*items[:most], "…"] if len(items) > most else items)


COUNT_NAMES = ("count", "counts")
TOTAL = re.compile(r"(grand )?(total|sum|summe|gesamt|mean|average):?|(source|quelle):.*")
TIME_NAMES = re.compile(
    r"\b(date|datum|fecha|time|timestamp|day|week|month|quarter|year|jahr|period|hour|t|id|no|nr|index|row|sample|label)\b"
)
_UNITS = {
    "week": r"\w*weeks?|wk|kw|\w*woche|semaine|semana|yearwk",
    "month": r"\w*month|mon|monat|mois|mes|yyyymm",
    "quarter": r"quarter|qtr|quartal|trimestre",
    "day": r"date|datum|fecha|day|tag|jour|d[ií]a",
    "year": r"(iso|epi|mmwr)?year|yr|(melde)?jahr|ann[eé]e|a[nñ]o|anno|jaar",
}
_KINDS = {
    "date": r"date|datum|fecha",
    "events": r"counts?|cases|deaths|events|infections|defects|defectives|failures|errors|falls"
    r"|incidents|accidents|visits|admissions|attendances|calls|anzahl|f[aä]lle|cas|casos|freq"
    r"|frequency|total|n",
    "trait": r"id|age|alter|[aâ]ge|edad|weight|height|bmi|los|stay|duration|score|sex|code|zip",
    "items": r"n|size|tested|tests|inspected|examined|trials|denominator|denom|sampled|items"
    r"|operations|procedures|births|total",
    "exposure": r"exposure|offset|population|pop|einwohner|\w*days|\w*tage|hours|years|at risk"
    r"|beds|census|volume|area|miles|km|units|admissions|discharges|opportunities",
    "group": r"ward|unit|site|hospital|trust|region|state|county|country|district|area|group"
    r"|department|line|machine|plant|shift|station|location|org|disease|series",
}


def words_of(heading: str) -> str:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)
    return " ".join(re.findall(r"[^\W_]+", normalised(spaced)))


def suggests(heading: str, kind: str) -> bool:
    """Whether a heading has a word of this kind, which is a key of `_KINDS`."""
    return bool(re.search(rf"\b({_KINDS[kind]})\b", words_of(heading)))


def unit_in(heading: str) -> str:
    """Return the unit of time that a heading mentions, or "" if it mentions none."""
    words = words_of(heading)
    return next((unit for unit, name in _UNITS.items() if re.search(rf"\b({name})\b", words)), "")


def unit_named(heading: str) -> str:
    """Return the unit of time that a heading names. "ISO week" names one, "cases per week" none."""
    extras = r"\b(iso|epi|mmwr|calendar|report|reporting|number|num|no|nr|name|of (year|month))\b"
    words = " ".join(re.sub(extras, " ", words_of(heading)).split())
    return next((unit for unit, name in _UNITS.items() if re.fullmatch(name, words)), "")
