"""Tables that were laid out for the eye: aligned by spaces, or written in Markdown."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise

from steinsim.reading.cells import number_in

_FENCE = re.compile(r"^ *(?:```|~~~).*$", re.MULTILINE)
_RULE = re.compile(r"^ *(?:[|+][-=:+| ]*--[-=:+| ]*|:?--+:?(?:[ |+]+:?--+:?)+[ |]*)$", re.MULTILINE)
_OUTER_BARS = re.compile(r"^ *\||\| *$", re.MULTILINE)
_TOP = 10_000  # characters


def without_markdown(text: str, notes: list[str]) -> str:
    """Without fences, rules and outer bars. Lines keep their numbers."""
    if not re.search(r"```|~~~|--", text[:_TOP]):
        return text
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    before, *rest = _FENCE.split(text, maxsplit=2)
    if len(rest) == 2 and re.search(r"\d", rest[0]) and before.count("\n") < rest[0].count("\n"):
        if before.strip() or rest[1].strip():
            notes.append("only the text between the first two Markdown fences was read")
        text = "\n" * before.count("\n") + rest[0]
    if _RULE.search(text[:_TOP]):
        text = _OUTER_BARS.sub("", _RULE.sub("", text))
    return text


def _has_number(cells: Iterable[str]) -> bool:
    return any(number_in(cell) is not None for cell in cells)


def is_spaced(lines: list[str]) -> bool:
    """Whether most lines have several words, and a number among them."""
    words = (line.split() for line in lines)
    return 2 * sum(len(each) > 1 and _has_number(each) for each in words) > len(lines)


def _at_wide_spaces(line: str) -> list[str]:
    return re.split(r"\s{2,}|\t", line.strip())


def _from_header(lines: list[str]) -> list[str]:
    """Without a title: from the last line without a number in the upper half."""
    upper = lines[: (len(lines) + 1) // 2]
    start = next((at for at, line in enumerate(upper) if not _has_number(line.split())), None)
    while start is not None and start + 1 < len(upper) and not re.search(r"\d", upper[start + 1]):
        start += 1
    return lines[start:]


def _at_gutters(lines: list[str]) -> Callable[[str], list[str]] | None:
    """Cuts where all lines are blank, between headings. That alone can tell an empty cell."""
    marks = "".join(
        "x" if any(line[at : at + 1].strip() for line in lines) else " "
        for at in range(max(map(len, lines)))
    )
    fields = [*re.finditer("x+", marks)]
    gaps = {left.end(): right.start() - left.end() for left, right in pairwise(fields)}
    cuts = set(gaps)
    for left, field in pairwise(fields):
        filled = [bool(line[field.start() : field.end()].strip()) for line in lines]
        if not (filled[0] and any(filled[1:])):  # a word of a heading or a cell: join the nearer
            cuts.discard(
                min((end for end in (left.end(), field.end()) if end in gaps), key=gaps.__getitem__)
            )
    starts = sorted(cuts)

    def split(line: str) -> list[str]:
        if any(line[at : at + 1].strip() for at in starts):  # a title, or a wider row further down
            return _at_wide_spaces(line)
        return [line[start:end].strip() for start, end in pairwise([0, *starts, len(line)])]

    return split if starts else None


def aligned_splitter(lines: list[str]) -> Callable[[str], list[str]] | None:
    """How to cut lines whose cells hold spaces or are empty; None if each space is a cut."""
    lines = _from_header(lines)
    if len({len(line.split()) for line in lines}) == 1 or any('"' in line for line in lines):
        return None
    widths = {len(_at_wide_spaces(line)) for line in lines}
    if len(widths) == 1 and widths != {1}:
        return _at_wide_spaces
    return None if _has_number(lines[0].split()) else _at_gutters(lines)


def with_tabbed_header(stream: Iterable[str], lines: list[str]) -> Iterator[str]:
    """The lines of a table with tabs, whose header may have been typed with spaces."""
    width = Counter(len(line.rstrip().split("\t")) for line in lines).most_common(1)[0][0]
    tabbed = {}
    for header, row in pairwise(lines):
        if "\t" in row and _has_number(row.split("\t")):
            for cells in (header.split("\t"), _at_wide_spaces(header), header.split()):
                if len(cells) >= width:
                    if len(cells) == width and "\t" not in header.strip():
                        tabbed[header + "\n"] = "\t".join(cells) + "\n"
                    break
            break
    return (tabbed.get(line, line) for line in stream)
