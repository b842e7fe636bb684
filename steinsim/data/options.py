"""What a user asks to be read: the columns, the rows and the periods."""

import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from steinsim.errors import InputError, unknown

PERIODS = ("day", "week", "month")


def several(value: Any) -> list[Any]:
    """None, one value or many, as a list."""
    if value is None:
        return []
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_many else [value]


class Selection(NamedTuple):
    """The fields are named like the flags. A column is given by name, or by its number from 1."""

    column: str | int | None = None
    label: str | int | None = None
    sheet: str | None = None
    encoding: str | None = None
    skip_missing: bool = False
    by: Any = None  # one column or several
    where: Any = None  # {column: a value or a list of values}, or "COLUMN=VALUE" texts
    per: str | None = None
    keep_order: bool = False
    exclude: Any = None  # rows, dates, labels or FROM..TO; one or several
    exposure: Any = None  # a column, or an array
    n: Any = None  # a whole number, a column, or an array
    covariate: Any = None  # one column or several, or {name: array}

    def period(self) -> str | None:
        if self.per is None:
            return None
        if (period := str(self.per).strip().lower()) not in PERIODS:
            raise unknown("period", period, PERIODS)
        return period

    def varying_n(self) -> Any:
        """The column or the array of `n`; None if it is one number for all rows."""
        is_number = isinstance(self.n, numbers.Number) or (
            isinstance(self.n, str) and re.fullmatch(r"\s*[+-]?[\d.]+(e\d+)?\s*", self.n)
        )
        return None if is_number else self.n

    def conditions(self) -> list[tuple[str, Any]]:
        """`where`, as pairs of a column and one value."""
        if isinstance(self.where, Mapping):
            if empty := [name for name, values in self.where.items() if not several(values)]:
                raise InputError(f"where gives no value for the column {empty[0]!r}")
            return [(name, each) for name, values in self.where.items() for each in several(values)]
        pairs = []
        for text in several(self.where):
            name, equals, value = str(text).partition("=")
            if not (equals and name.strip()):
                raise InputError(f"where takes COLUMN=VALUE, such as ward=A, not {text!r}")
            pairs.append((name.strip(), value.strip()))
        return pairs
