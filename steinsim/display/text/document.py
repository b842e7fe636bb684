"""A result as sentences and tables, which a terminal and a notebook show alike."""

import re
import sys
import textwrap
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from html import escape

from steinsim.display.tables import markup
from steinsim.display.tables.model import TableBlock, printable
from steinsim.display.tables.terminal import WIDTH, as_terminal

_MOST_GROUPS_NAMED = 5
_MOST_ALIKE = 3
_KEPT_WHOLE = r"(?<!\w)'[^']{1,70}'(?!\w)|`[^`]*`| [±=] "
_GLUE = "\0"  # stands for a space at which no line may end; a printable text has none


def _label_spans(text: str) -> Iterator[tuple[int, int]]:
    """Where a name is followed by its brackets."""
    for start in re.finditer(r"(?<=\w)\(", text):
        depth = 0
        for bracket in re.finditer(r"[()]", text[start.start() :]):
            depth += 1 if bracket[0] == "(" else -1
            if not depth:
                yield start.start(), start.start() + bracket.end()
                break


def wrapped(text: str, first: str = "", later: str = "", whole: Sequence[str] = ()) -> str:
    """Return the text in lines for a terminal, with the indents `first` and `later`.

    Dates, labels, quotations and the texts in `whole` are not broken.

    >>> wrapped("word " * 14 + "poi(mu=2, rho=0.5)").splitlines()[1]
    'poi(mu=2, rho=0.5)'
    """
    text = printable(text)
    kept = re.finditer("|".join([_KEPT_WHOLE, *map(re.escape, whole)]), text)
    for start, end in [*_label_spans(text), *(match.span() for match in kept)]:
        text = text[:start] + text[start:end].replace(" ", _GLUE) + text[end:]
    lines = textwrap.fill(
        text,
        WIDTH,
        initial_indent=first,
        subsequent_indent=later,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return lines.replace(_GLUE, " ")


def aligned(facts: list[tuple[str, str]], indent: str = "") -> list[str]:
    """Return a line for each name and value, with the values one below another."""
    width = max((len(name) for name, _ in facts), default=0) + 2
    return [
        wrapped(value, indent + f"{name}:".ljust(width), indent + " " * min(width, 24))
        for name, value in facts
    ]


def indented(texts: list[str]) -> list[str]:
    """Return the texts as the entries of a list."""
    return [wrapped(text, "  ", "    ") for text in texts]


def _some(names: Sequence[str]) -> str:
    named, more = ", ".join(names[:_MOST_GROUPS_NAMED]), len(names) - _MOST_GROUPS_NAMED
    return f"{named} and {more:,} more" if more > 0 else named


def group_warnings(by_group: Mapping[str, Sequence[str]]) -> list[str]:
    """Return each warning once, after the names of its groups.

    Many that differ only in their numbers count as one.

    >>> group_warnings({"A": ["short", "2 gaps"], "B": ["short"]})
    ['every group: short', 'A: 2 gaps']
    """
    kinds: dict[str, dict[str, list[str]]] = {}
    for name, warnings in by_group.items():
        for warning in warnings:
            kind = re.sub(r"\d[\d.,]*", "0", warning)
            kinds.setdefault(kind, {}).setdefault(warning, []).append(name)

    def whose(names: list[str]) -> str:
        return "every group" if len(names) == len(by_group) > 1 else _some(names)

    lines = []
    for alike in kinds.values():
        if len(alike) <= _MOST_ALIKE:
            lines += [f"{whose(names)}: {warning}" for warning, names in alike.items()]
        else:
            (warning, names), *others = alike.items()
            rest = [name for _, group_names in others for name in group_names]
            lines.append(f"{whose(names)}: {warning} (likewise {_some(rest)})")
    return lines


def failures(failed: Mapping[str, str]) -> list[str]:
    """Take the cause of failure by group, and return a line for each cause with its groups."""
    names_by_cause: dict[str, list[str]] = {}
    for name, cause in failed.items():
        names_by_cause.setdefault(cause, []).append(name)
    return [f"{', '.join(names)}: {cause}" for cause, names in names_by_cause.items()]


class Verbatim(str):
    """A line that is to be copied, and so is never broken."""


class ListItem(str):
    """An entry of a list."""


Document = Sequence[str | TableBlock]  # an empty string is a blank line


def _as_text(part: str | TableBlock) -> str:
    if isinstance(part, TableBlock):
        table = as_terminal(part._replace(title="")).rstrip("\n")
        return f"{wrapped(part.title)}\n{table}" if part.title else table
    if isinstance(part, Verbatim):
        return printable(part)
    return wrapped(part, "  ", "    ") if isinstance(part, ListItem) else wrapped(part)


def as_text(parts: Document) -> str:
    """Return a document as text for a terminal."""
    return "\n".join(map(_as_text, parts))


def _as_html(part: str | TableBlock) -> str:
    if isinstance(part, TableBlock):
        return _as_html(part.title) + markup.as_html(part._replace(title=""))
    return f"<p>{escape(part)}</p>" if part else ""


def as_html(parts: Document) -> str:
    """Return a document as HTML for a notebook."""
    return "".join(map(_as_html, parts))


_recent: deque[tuple[str, str]] = deque(maxlen=16)


def remember_format(text: str, format: str) -> str:
    """Return a table's text, and remember its format so that a notebook can show it as such."""
    if "IPython" in sys.modules:
        _recent.append((text, format.lower()))
    return text


def format_of(text: object) -> str | None:
    """Return the format that was remembered for this very string, or None."""
    return next((format for recent, format in _recent if recent is text), None)
