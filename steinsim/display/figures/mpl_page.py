"""Sections with `Panel`s as PNG, SVG or PDF, by matplotlib alone. Lengths are in inches.

`holoviews.save` is of no use here: with this backend it drops Bokeh's options in silence.
"""

import io
import textwrap
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from matplotlib import font_manager
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.textpath import text_to_path

from steinsim.display.figures.html import Section
from steinsim.display.figures.mpl_artists import draw_panel, key_of
from steinsim.display.figures.mpl_setup import SHEET, page_setup
from steinsim.display.figures.spec import Panel
from steinsim.display.figures.style import GREY
from steinsim.display.tables.model import printable

_WIDTH, _PAGE_HEIGHT, _MARGIN = 8.27, 11.69, 0.5  # A4
_ROOM = _WIDTH - 2 * _MARGIN


class _Strip(NamedTuple):
    """A part of the page, across its width."""

    height: float
    draw: Callable[[Figure, float], Any]  # given the height of its upper edge
    stays_with_next: bool = False


def _draw_row(panels: Sequence[Panel], figure: Figure, top: float) -> None:
    for at, panel in enumerate(panels):
        width, height = (_ROOM, 2.6) if panel.is_large else (_ROOM / 2, 1.15)
        box = _MARGIN + at * width + 0.55, top - 0.3 - height, width - 0.65, height
        page = (_WIDTH, figure.get_figheight()) * 2
        left, bottom, across, up = (x / whole for x, whole in zip(box, page, strict=True))
        axes = figure.add_axes((left, bottom, across, up))
        draw_panel(axes, panel)
        if marks := panel.legend():
            keys, names = [*map(key_of, marks)], [mark.name for mark in marks]
            below = (0, -0.16 if panel.x_label else -0.1)
            axes.legend(keys, names, loc="upper left", bbox_to_anchor=below, ncols=4)


def _panel_strips(panels: Sequence[Panel]) -> Iterator[_Strip]:
    for is_large, group in groupby(panels, lambda panel: panel.is_large):
        alike = list(group)
        height, count = (3.85, 1) if is_large else (1.85, 2)
        for at in range(0, len(alike), count):
            yield _Strip(height, partial(_draw_row, alike[at : at + count]))


def _text_strip(texts: Sequence[tuple[float, str]], **look: Any) -> _Strip:
    def draw(figure: Figure, top: float) -> None:
        baseline = top - look["size"] / 72
        for left, text in texts:
            figure.text(_MARGIN + left, baseline, text, transform=figure.dpi_scale_trans, **look)

    return _Strip(1.45 * look["size"] / 72, draw)


def _length(text: str, size: float, weight: Any = "normal") -> float:
    font = font_manager.FontProperties(size=size, weight=weight)
    return float(text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]) / 72


def _lines(text: str, room: float, size: float, weight: str = "normal") -> list[str]:
    text = printable(text)
    characters = max(int(len(text) * room / max(_length(text, size, weight), 0.01)), 1)
    while True:
        lines = textwrap.wrap(text, characters, break_on_hyphens=False)
        if characters == 1 or all(_length(line, size, weight) <= room for line in lines):
            return lines
        characters = max(int(characters * 0.96), 1)


def _gap(height: float) -> _Strip:
    return _Strip(height, lambda figure, top: None)


def _paragraph(
    text: str, size: float, weight: str = "normal", colour: str = "black"
) -> list[_Strip]:
    lines = _lines(text, _ROOM, size, weight)
    return [_text_strip([(0, line)], size=size, weight=weight, color=colour) for line in lines]


def _table(rows: Sequence[Sequence[str]], has_head: bool) -> Iterator[_Strip]:
    """Yield the lines of a table, whose widest columns are wrapped if need be."""
    size, padding = 7.5, 0.2
    columns = zip(*rows, strict=True)
    widths = [max(_length(x, size, "bold") for x in set(column)) + padding for column in columns]
    while sum(widths) > _ROOM:
        widths[widths.index(max(widths))] *= 0.95
    lefts = [sum(widths[:at]) for at in range(len(widths))]
    for at, row in enumerate(rows):
        weight = "bold" if has_head and at == 0 else "normal"
        cells = [_lines(x, room - 0.1, size, weight) for x, room in zip(row, widths, strict=True)]
        for line in range(max(map(len, cells))):
            texts = [(x, cell[line]) for x, cell in zip(lefts, cells, strict=True) if cell[line:]]
            yield _text_strip(texts, size=size, weight=weight)


def _together(strips: Sequence[_Strip]) -> list[_Strip]:
    return [strip._replace(stays_with_next=True) for strip in strips]


def _strips(title: str, sections: Sequence[Section]) -> Iterator[_Strip]:
    yield from [*_paragraph(title, 14, "bold"), _gap(0.05)]
    for section in sections:
        yield from _together([_gap(0.1), *_paragraph(section.title, 11, "bold")])
        for text in section.paragraphs:
            yield from _together([*_paragraph(text, 9), _gap(0.06)])
        if section.facts:
            yield from _together(list(_table(section.facts, has_head=False)))
        yield from _panel_strips(section.figures)
        for block in section.blocks:
            head, *body = _table([block.columns, *block.rows], has_head=True)
            yield from [*_together([*_paragraph(block.title, 8.5), head]), *body, _gap(0.12)]
        for note in section.notes:
            yield from _paragraph(note, 7, colour=GREY)


def _pages(strips: Sequence[_Strip]) -> Iterator[list[_Strip]]:
    page: list[_Strip] = []
    for strip in strips:
        if sum(placed.height for placed in [*page, strip]) > _PAGE_HEIGHT - 2 * _MARGIN:
            ends = [at + 1 for at, placed in enumerate(page) if not placed.stays_with_next]
            end = ends[-1] if ends else len(page)
            yield page[:end]
            page = page[end:]
        page.append(strip)
    yield page


def _figure(strips: Sequence[_Strip], height: float) -> Figure:
    figure, top = Figure((_WIDTH, height)), height - _MARGIN
    for strip in strips:
        strip.draw(figure, top)
        top -= strip.height
    return figure


def as_static(title: str, sections: Sequence[Section], format: str) -> bytes:
    """Return the contents of a file with the sections.

    A PDF has A4 pages, and a PNG or SVG is one sheet of their width.
    """
    file = io.BytesIO()
    with page_setup(SHEET):
        strips = list(_strips(title, sections))
        if format == "pdf":
            with PdfPages(file, metadata={"Title": title}) as pdf:
                for page in _pages(strips):
                    pdf.savefig(_figure(page, _PAGE_HEIGHT))
        else:
            height = sum(strip.height for strip in strips) + 2 * _MARGIN
            _figure(strips, height).savefig(file, format=format, dpi=160)
    return file.getvalue()
