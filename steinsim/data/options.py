"""The reading options, declared once for `read_counts`, `fit`, `monitor` and their commands.

A field of `SeriesOptions` or `ReadOptions` becomes a keyword of those functions, an entry in
their docstrings and a flag of the commands. This module imports nothing heavy, since every
command loads it.
"""

import functools
import inspect
import numbers
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Annotated, Any, NamedTuple, TypedDict, TypeVar, cast, get_args

from steinsim.errors import InputError, unknown
from steinsim.notation import number_or_text

PERIODS = ("hour", "day", "week", "month")
_Function = TypeVar("_Function", bound=Callable[..., Any])


class About(NamedTuple):
    """How an option is described to users, and how its flag is typed."""

    help: str
    metavar: str | None = None  # the value's name in --help; a switch has none
    is_repeatable: bool = False
    in_python: str = ""  # what the docstrings add to the help
    parser: Callable[[str], Any] | None = None  # converts the text after the flag


class SeriesOptions(TypedDict, total=False):
    """The options that all three functions take. One that is left out is None, or False."""

    label: Annotated[
        str | int | None, About("The column of dates or labels; by default it is found.", "COLUMN")
    ]
    where: Annotated[
        Mapping[str, Any] | str | Sequence[str] | None,
        About(
            "Read only the rows that have this value in this column.",
            "COLUMN=VALUE",
            is_repeatable=True,
            in_python='Write ``"ward=A"``, or a dict such as ``{"ward": ["A", "B"]}``.',
        ),
    ]
    per: Annotated[
        str | None,
        About(
            "Sum the counts of each such period; or count the rows, if each is one event.",
            "|".join(PERIODS),
        ),
    ]
    cumulative: Annotated[
        bool, About("The counts are running totals: take the differences between their rows.")
    ]
    keep_order: Annotated[bool, About("Take the rows as they stand, and do not sort them by date.")]
    exclude: Annotated[
        Any,
        About(
            "Leave out a row, given by its number, date or label; a range FROM..TO; or the rows"
            " that are marked by COLUMN=VALUE.",
            "ROW_OR_DATE",
            is_repeatable=True,
            in_python="Give a list for several.",
        ),
    ]
    exposure: Annotated[
        Any,
        About(
            "The column to which the mean is proportional, such as bed-days.",
            "COLUMN",
            in_python="For counts that have no columns, give an array.",
        ),
    ]
    n: Annotated[
        Any,
        About(
            "For bounded counts, the number of items that each count is out of, or its column.",
            "N|COLUMN",
            parser=number_or_text,
        ),
    ]
    covariate: Annotated[
        Any,
        About(
            "A column on which the mean depends.",
            "COLUMN",
            is_repeatable=True,
            in_python="Give a list for several, or a dict of arrays if the counts have no columns.",
        ),
    ]
    skip_missing: Annotated[
        bool, About("Leave out rows in which a value is missing, instead of refusing them.")
    ]
    sheet: Annotated[
        str | None, About("The sheet of a workbook; by default the first with numbers.", "NAME")
    ]
    encoding: Annotated[
        str | None,
        About("The encoding of a text file, such as cp1250; by default it is detected.", "NAME"),
    ]


class ReadOptions(SeriesOptions, total=False):
    """All reading options. `read_counts` takes `column` by position, and has no groups."""

    column: Annotated[
        str | int | Sequence[str | int] | None,
        About(
            "The column of the counts, by name or by number from 1; by default it is found.",
            "COLUMN",
            is_repeatable=True,
            in_python="Give a list for several, each of which is then a group.",
        ),
    ]
    by: Annotated[
        str | Sequence[str] | None,
        About(
            "Treat the rows with each value of this column as a series of their own.",
            "COLUMN",
            is_repeatable=True,
            in_python="Give a list for several.",
        ),
    ]
    wide: Annotated[
        bool,
        About("The table has a column for each group, or dates across and a row for each group."),
    ]
    hold_back: Annotated[
        int | str | None,
        About(
            "The last N rows are incomplete: show them, but neither judge nor fit them.",
            "N",
            parser=number_or_text,
        ),
    ]
    between: Annotated[
        bool,
        About(
            "Each row is one event: take the days between them, as exponential unless the family"
            " or the model says otherwise."
        ),
    ]
    until: Annotated[
        Any,
        About(
            "With between: when the interval since the last event ends; by default today.", "DATE"
        ),
    ]


class InputOptions(ReadOptions, total=False):
    """The reading options, with what the model says of the values."""

    measured: bool  # whether they may be any numbers, and not only counts


def declared(options: type) -> list[tuple[inspect.Parameter, About]]:
    """Return each field of a class of options as a keyword parameter, with its description."""
    fields = []
    for name, annotation in options.__annotations__.items():
        kind, about = get_args(annotation)
        default = False if kind is bool else None
        keyword = inspect.Parameter.KEYWORD_ONLY
        fields.append((inspect.Parameter(name, keyword, default=default, annotation=kind), about))
    # `column` and `by` are the most used, so their class is listed first.
    return sorted(fields, key=lambda field: field[0].name in SeriesOptions.__annotations__)


def with_keywords(function: _Function, keywords: list[inspect.Parameter]) -> _Function:
    """Wrap a function that ends in `**options`, so that it shows and takes only these keywords."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    signature = signature.replace(parameters=[*own, *keywords])

    @functools.wraps(function)
    def wrapper(*arguments: Any, **options: Any) -> Any:
        for name in options:
            if name not in signature.parameters:
                raise TypeError(
                    f"{function.__name__}() got an unexpected keyword argument {name!r}"
                )
        return function(*arguments, **options)

    wrapper.__signature__ = signature  # type: ignore[attr-defined]
    wrapper.__annotations__ = {name: p.annotation for name, p in signature.parameters.items()}
    wrapper.__annotations__["return"] = signature.return_annotation
    return cast(_Function, wrapper)


def takes(options: type) -> Callable[[_Function], _Function]:
    """Return a decorator that adds a class's options to a function's signature and docstring."""
    fields = declared(options)
    entries = "".join(
        f"\n{keyword.name}\n"
        + textwrap.indent(textwrap.fill(f"{about.help} {about.in_python}", 92), "    ")
        for keyword, about in fields
    )

    def decorate(function: _Function) -> _Function:
        function = with_keywords(function, [keyword for keyword, _ in fields])
        docstring = inspect.getdoc(function) or ""
        function.__doc__ = docstring.replace("\n\nReturns\n", f"{entries}\n\nReturns\n")
        return function

    return decorate


def several(value: Any) -> list[Any]:
    """Return None, one value or many values as a list."""
    if value is None:
        return []
    is_many = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return list(value) if is_many else [value]


def period_unit(per: object) -> str | None:
    """Return the unit of time that `per` names, if it is set."""
    if per is None:
        return None
    if (unit := str(per).strip().lower()) not in PERIODS:
        raise unknown("period", unit, PERIODS)
    return unit


def varying_n(n: Any) -> Any:
    """Return `n` if it is a column or an array, and None if it is one number for all rows."""
    is_typed_number = isinstance(n, str) and re.fullmatch(r"\s*[+-]?[\d.]+(e\d+)?\s*", n)
    return None if is_typed_number or isinstance(n, numbers.Number) else n


def where_conditions(where: Any) -> list[tuple[str, Any]]:
    """Return `where` as pairs of a column and one value."""
    if isinstance(where, Mapping):
        if empty := [name for name, values in where.items() if not several(values)]:
            raise InputError(f"where gives no value for the column {empty[0]!r}")
        return [(name, value) for name, values in where.items() for value in several(values)]
    pairs = []
    for text in several(where):
        name, equals, value = str(text).partition("=")
        if not (equals and name.strip()):
            raise InputError(f"where takes COLUMN=VALUE, such as ward=A, not {text!r}")
        pairs.append((name.strip(), value.strip()))
    return pairs
