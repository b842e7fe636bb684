"""Laying out a block within the width of a terminal."""

import itertools
import re
import textwrap
from collections.abc import Sequence

from steinsim.display.tables.model import TableBlock, styled

WIDTH = 80
_UNFOLDED = 18  # an entry up to this long stays on one line
_MOST_FOR_NAMES = 44
_NO_BREAK = "\N{NO-BREAK SPACE}"


def _words(text: str, width: int) -> str:
    """Make each phrase in brackets, and each setting, a single word if it fits the width."""
    return re.sub(
        r"\S*\([^()]*\)\S*|\S+ = \S+",
        lambda phrase: phrase[0].replace(" ", _NO_BREAK) if len(phrase[0]) <= width else phrase[0],
        text,
    )


def folded(text: str, width: int = WIDTH) -> list[str]:
    if len(text) <= width:
        return [text]
    lines = textwrap.wrap(_words(text, width), width, break_on_hyphens=False)
    return [line.replace(_NO_BREAK, " ") for line in lines]


def _longest_word(text: str) -> int:
    return max(map(len, _words(text, _UNFOLDED).split(" ")))


def _least_width(entry: str) -> int:
    return len(entry) if len(entry) <= _UNFOLDED else max(_UNFOLDED, _longest_word(entry))


class _Layout:
    """The width of each column's text, and the gaps between them."""

    def __init__(self, block: TableBlock, gap: int = 2) -> None:
        self.block = block
        self.gap = gap
        self.columns = [*zip(block.columns, *block.rows, strict=True)]
        self.widths = [max(map(len, column)) for column in self.columns]
        self.longest_heading = WIDTH

    def rooms(self) -> list[int]:
        """Return each column's width with its gap, and with what its group's heading needs."""
        rooms = [width + self.gap for width in self.widths]
        if self.gap == 1 or self.block.keys > 1:  # the next column has a gap before it
            rooms[self.block.keys - 1] -= self.gap
        first = self.block.keys
        for name, detail, span in self.block.groups:
            needed = min(max(len(name), len(detail)), self.longest_heading) + self.gap
            rooms[first] += max(0, needed - sum(rooms[first : first + span])) + 1
            first += span
        return rooms

    def excess(self) -> int:
        return sum(self.rooms()) - WIDTH

    def _shrink(self, least: Sequence[int]) -> None:
        while self.excess() > 0:
            at = max(range(len(least)), key=lambda at: self.widths[at] - least[at])
            if self.widths[at] <= least[at]:
                return
            self.widths[at] -= 1

    def fold(self) -> "_Layout":
        """Narrow the columns by breaking lines between words, only as far as needed."""
        least = [
            max([_longest_word(head), *map(_least_width, entries)])
            for head, *entries in self.columns
        ]
        keys = self.block.keys
        while sum(least[:keys]) > max(_MOST_FOR_NAMES, keys):
            least[least.index(max(least[:keys]))] -= 1
        if self.excess() > 0:
            self.longest_heading = 2 * _UNFOLDED
        self._shrink(least)
        return self

    def force(self) -> "_Layout":
        """Narrow the columns until they fit, even if that breaks words."""
        self._shrink([1] * len(self.widths))
        while self.excess() > 0 and self.longest_heading > 1:
            self.longest_heading -= 1
        return self

    def lines(self) -> list[str]:
        block, rooms = self.block, self.rooms()

        def row_lines(row: Sequence[str]) -> list[str]:
            return [
                "".join(
                    text.ljust(room) if at < block.keys else text.rjust(room)
                    for at, (text, room) in enumerate(zip(line, rooms, strict=True))
                )
                for line in itertools.zip_longest(*map(folded, row, self.widths), fillvalue="")
            ]

        ends = [*itertools.accumulate((group.span for group in block.groups), initial=block.keys)]
        spans = [sum(rooms[first:last]) for first, last in itertools.pairwise(ends)]
        headings = [
            " " * sum(rooms[: block.keys])
            + "".join(
                t.center(span - self.gap).rjust(span) for t, span in zip(line, spans, strict=True)
            )
            for texts in ([g.name for g in block.groups], [g.detail for g in block.groups])
            if any(texts)
            for line in itertools.zip_longest(
                *map(folded, texts, (span - self.gap for span in spans)), fillvalue=""
            )
        ]
        body = [line for row in block.rows for line in row_lines(row)]
        return [*headings, *row_lines(block.columns), "-" * sum(rooms), *body]


def _layout(block: TableBlock) -> _Layout:
    """Return the first layout that fits the terminal, or else the narrowest."""
    layout = _Layout(block)
    if layout.excess() <= 0:
        return layout
    has_spaces = any(" " in text for column in layout.columns[block.keys :] for text in column)
    if not has_spaces and block.keys == 1 and (close := _Layout(block, gap=1)).excess() <= 0:
        return close
    return layout.fold()


def as_terminal(block: TableBlock) -> str:
    """Return a block as text within 80 columns.

    What is wider is set closer, folded, or split into parts that each repeat the rows' names.
    """
    block = block._replace(rows=[styled(row, str, "[%s]") for row in block.rows])
    layouts = [_layout(block)]
    if layouts[0].excess() > 0:
        parts = block.split(lambda part: _layout(part).excess() <= 0)
        layouts = [_layout(part).force() for part in parts]
    title = [line for text in block.title.splitlines() for line in folded(text)]
    body = [line for layout in layouts for line in ("", *layout.lines())][1:]
    return "".join(line.rstrip() + "\n" for line in (*title, *body))
