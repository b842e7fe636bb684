"""A block of a table, and how it is written in each format."""

import csv
import io
import itertools
import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from steinsim.display.tables.terminal import fitted


class Strong(str):
    """An entry that stands out."""

    is_strong = True


class Best(str):
    """The entry of the best chart."""


class Tied(str):
    """The entry of a chart that cannot be told from the best."""


class Group(NamedTuple):
    """A heading over some columns."""

    name: str
    detail: str
    span: int


class Block(NamedTuple):
    title: str
    columns: Sequence[str]  # the first `keys` are over the rows' names
    rows: Sequence[Sequence[str]]
    groups: Sequence[Group] = ()  # over the other columns
    keys: int = 1

    def part(self, first: int, last: int) -> "Block":
        """The rows' names, and the other columns from `first` up to `last`, counted from 0."""
        groups, start = [], 0
        for group in self.groups:
            if (span := min(last, start + group.span) - max(first, start)) > 0:
                groups.append(group._replace(span=span))
            start += group.span
        columns, *rows = (
            [*row[: self.keys], *row[self.keys + first : self.keys + last]]
            for row in (self.columns, *self.rows)
        )
        return Block(self.title, columns, rows, groups, self.keys)

    def _parts(self, fits: Callable[["Block"], bool], most: int) -> list["Block"]:
        count = len(self.columns) - self.keys
        ends = set(itertools.accumulate(group.span for group in self.groups))
        parts, first = [], 0
        while first < count:
            last = first + 1
            while last < min(count, first + most) and fits(self.part(first, last + 1)):
                last += 1
            last = max((end for end in ends if first < end <= last), default=last)
            parts.append(self.part(first, last))
            first = last
        return parts

    def split(self, fits: Callable[["Block"], bool]) -> list["Block"]:
        """As few parts as fit, and even ones. A group is cut only if it does not fit alone."""
        count = len(self.columns) - self.keys
        if count < 2 or fits(self):
            return [self]
        parts = self._parts(fits, count)
        even = self._parts(fits, math.ceil(count / len(parts)))
        return even if len(even) <= len(parts) else parts


class Table(NamedTuple):
    grid: str
    blocks: list[Block]
    notes: list[str]


def styled(row: Sequence[str], plain: Callable[[str], str], strong: str) -> list[str]:
    return [strong % plain(entry) if isinstance(entry, Strong) else plain(entry) for entry in row]


def as_terminal(block: Block) -> str:
    """Within 80 columns: what is wider is set closer, folded, or split into parts."""
    rows = [styled(row, str, "[%s]") for row in block.rows]
    return fitted(block._replace(rows=rows))


def _group_row(block: Block, text: Callable[[Group], str]) -> list[str]:
    return [
        *[""] * block.keys,
        *(entry for group in block.groups for entry in [text(group), *[""] * (group.span - 1)]),
    ]


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&])", r"\\\1", text)


def _markdown_group(group: Group) -> str:
    name = markdown_text(group.name)
    return f"{name}, *{markdown_text(group.detail)}*" if group.detail else name


def as_markdown(block: Block) -> str:
    lines = [styled(row, markdown_text, "**%s**") for row in (block.columns, *block.rows)]
    if block.groups:
        lines.insert(0, _group_row(block, _markdown_group))
    lines.insert(1, [":--"] * block.keys + ["--:"] * (len(block.columns) - block.keys))
    return f"**{markdown_text(block.title)}**\n\n" + "".join(
        f"| {' | '.join(line)} |\n" for line in lines
    )


def csv_lines(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def as_csv(block: Block) -> str:
    head = [_group_row(block, lambda g: g.name), _group_row(block, lambda g: g.detail)]
    return csv_lines([[block.title], *head * bool(block.groups), block.columns, *block.rows])


def printable(text: str) -> str:
    """A label from a file must not be able to steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)
