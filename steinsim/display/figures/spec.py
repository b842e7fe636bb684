"""A figure as plain values. Bokeh and Matplotlib both draw from it, and add only layout."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from steinsim.display.figures.style import GREY, Dash, Shape

Ticks = Sequence[tuple[float, str]]


class HoverData(NamedTuple):
    """The columns that a mark has in an interactive figure, and what the pointer shows."""

    table: Mapping[str, np.ndarray] = MappingProxyType({})
    columns: Sequence[str] = ()  # those of the table that become dimensions
    tips: Sequence[tuple[str, str]] = ()  # under the pointer: a name, and its column
    is_dense: bool = False  # many points may lie under the pointer, and only a few are shown


class Line(NamedTuple):
    """A line, which breaks at NaN. Widths and sizes are in pixels."""

    name: str  # a legend gives each name once
    x: np.ndarray
    y: np.ndarray
    colour: str
    dash: Dash = "solid"
    width: float = 1.0
    shape: Shape | None = None  # of the markers on it, for the legend
    is_steps: bool = False  # each y holds until the next x
    hover: HoverData = HoverData()


class Points(NamedTuple):
    """Markers at points. Without a name, each can have a colour and a shape of its own."""

    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str | np.ndarray
    shape: Shape | np.ndarray
    size: float
    hover: HoverData = HoverData()
    is_hollow: bool = False
    is_visible: bool = True  # or else they only answer the pointer


class ColourScale(NamedTuple):
    """The colours that stand for numbers on tiles."""

    label: str
    colours: str  # a colour map that both libraries know
    ends: tuple[float, float]
    is_log: bool
    ticks: Ticks
    column: str  # the name under which tiles carry the numbers


class Tiles(NamedTuple):
    """Rectangles of one colour, or of those that the panel's scale gives to `values`."""

    name: str
    corners: np.ndarray  # left, bottom, right and top, as rows
    colour: str = GREY
    hatch: str = ""  # on paper, which may have no colour
    values: np.ndarray | None = None
    hover: HoverData = HoverData()


class Ribbon(NamedTuple):
    """The range around a line."""

    x: np.ndarray
    low: np.ndarray
    high: np.ndarray
    colour: str

    def outline(self) -> tuple[np.ndarray, np.ndarray]:
        return np.r_[self.x, self.x[::-1]], np.r_[self.high, self.low[::-1]]


class Band(NamedTuple):
    """A shaded range of x."""

    left: float
    right: float
    colour: str


class TextLabel(NamedTuple):
    """Text that begins at a point."""

    x: float
    y: float
    text: str
    colour: str = GREY


Mark = Line | Points | Tiles


def first_of_each_name(marks: Iterable[Mark]) -> list[Mark]:
    first: dict[str, Mark] = {}
    for mark in marks:
        first.setdefault(mark.name, mark)
    return [mark for name, mark in first.items() if name]


class Panel(NamedTuple):
    """One pair of axes, and all that is drawn on them."""

    x_label: str
    y_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_ticks: Ticks = ()  # by default they are chosen
    lines: Sequence[Line] = ()
    points: Sequence[Points] = ()
    bands: Sequence[Band] = ()
    tags: Sequence[TextLabel] = ()
    title: str = ""
    is_large: bool = False  # on a sheet: as wide as the page, with a legend; or else half as wide
    y_ticks: Ticks = ()
    ribbons: Sequence[Ribbon] = ()
    tiles: Sequence[Tiles] = ()
    tile_labels: Sequence[TextLabel] = ()  # centred on tiles
    markers: Sequence[Points] = ()  # for a grid's cells, drawn over all else
    scale: ColourScale | None = None
    is_log_x: bool = False
    is_log_y: bool = False
    has_grid: bool = False
    dimensions: tuple[str, str] = ("x", "y")  # as the interactive form names them

    def marks(self) -> list[Line | Points]:
        """Return the lines and points in the order of drawing."""
        return [*self.lines, *self.points]

    def named(self) -> list[Mark]:
        """Return the first mark of each name."""
        return first_of_each_name([*self.tiles, *self.marks(), *self.markers])

    def legend(self) -> list[Mark]:
        """Return the marks for the panel's own legend, which only a large one on a sheet has."""
        return self.named() if self.is_large else []


class FigureSpec(NamedTuple):
    """A figure: panels with one legend and one colour scale."""

    heading: str
    panels: Sequence[Panel]
    explanation: str = ""  # how to read it, in sentences
    setting: Sequence[str] = ()  # what holds for all of it, a phrase each
    subject: str = ""  # the name of what it shows a part of
    subject_title: str = ""
    column_count: int = 1
    aspect: float = 0.64  # a panel's height over its width
    shares_axes: bool = True
    names: Mapping[str, str] = MappingProxyType({})  # of labels, in mathtext for print

    def legend(self) -> list[Mark]:
        return first_of_each_name(mark for panel in self.panels for mark in panel.named())

    def title(self) -> list[str]:
        """Return the lines of the title, not yet wrapped."""
        if self.subject_title:
            return [self.subject_title, self.headline(), *self.setting]
        return [f"{self.subject}: {self.heading}" if self.subject else self.heading, *self.setting]

    def headline(self) -> str:
        return self.heading[:1].upper() + self.heading[1:]

    def caption(self) -> str:
        setting = [f"Here {'; '.join(self.setting)}."] if self.setting else []
        return " ".join([self.explanation, *setting]).strip()


def default_column_count(panels: int) -> int:
    """Return how many of so many panels stand in a row."""
    return 2 if panels == 4 else min(panels, 3)


def _wrapped(line: str, letters: int) -> list[str]:
    lines: list[str] = []
    for phrase in re.split(r"(?<=[,:]) (?![^(]*\))", line):
        if lines and len(lines[-1]) + len(phrase) < letters:
            lines[-1] += f" {phrase}"
        else:
            lines += textwrap.wrap(phrase, letters, break_on_hyphens=False)
    return lines


def wrapped_title(lines: Sequence[str], letters: int) -> list[str]:
    """Wrap lines to so many letters, after a comma or a colon where possible.

    >>> wrapped_title(["μ₀ = 2, ρ = 0, shift = 1"], 21)
    ['μ₀ = 2, ρ = 0,', 'shift = 1']
    """
    return [part for line in lines for part in _wrapped(line, letters)]
