"""A panel of a figure as plain values. `interactive` and `static` draw it, and decide nothing."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import Literal, NamedTuple

import numpy as np

from steinsim.display.style import GREY

Dash = Literal["solid", "dashed", "dotted"]
Shape = Literal["circle", "diamond", "square", "triangle", "inverted_triangle"]


class Line(NamedTuple):
    """It breaks at NaN. Widths and sizes are in pixels."""

    name: str  # a legend gives each name once
    x: np.ndarray
    y: np.ndarray
    colour: str
    dash: Dash = "solid"
    width: float = 1.0


class Points(NamedTuple):
    name: str
    x: np.ndarray
    y: np.ndarray
    colour: str
    shape: Shape = "circle"
    size: float = 5.0
    details: Mapping[str, np.ndarray] = MappingProxyType({})  # shown under the pointer


class Band(NamedTuple):
    """A shaded range of x."""

    left: float
    right: float
    colour: str


class Tag(NamedTuple):
    """Text that begins at a point."""

    x: float
    y: float
    text: str
    colour: str = GREY


class Panel(NamedTuple):
    title: str
    x_label: str
    y_label: str
    x_range: tuple[float, float]
    y_range: tuple[float, float]
    x_ticks: Sequence[tuple[float, str]]
    lines: Sequence[Line] = ()
    points: Sequence[Points] = ()
    bands: Sequence[Band] = ()
    tags: Sequence[Tag] = ()
    is_large: bool = False  # as wide as the page, with a legend; or else half as wide
    y_ticks: Sequence[tuple[float, str]] = ()  # by default they are chosen

    def marks(self) -> list[Line | Points]:
        """In the order of drawing."""
        return [*self.lines, *self.points]

    def legend(self) -> list[Line | Points]:
        """The first line or points of each name."""
        first: dict[str, Line | Points] = {}
        for mark in self.marks():
            first.setdefault(mark.name, mark)
        return [mark for name, mark in first.items() if name and self.is_large]


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def spread(tags: Sequence[Tag], gap: float) -> list[Tag]:
    """Tags at one x, moved up as far as it takes to keep them apart."""
    found: list[Tag] = []
    for tag in sorted(tags, key=lambda each: each.y):
        found.append(tag._replace(y=max(tag.y, found[-1].y + gap)) if found else tag)
    return found


def extremes(x: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
    """All positions of a short series; of a long one, its ends and each stretch's extremes."""
    if len(x) <= most:
        return np.arange(len(x))
    starts = np.unique(np.searchsorted(x, np.linspace(x[0], x[-1], most // 2, endpoint=False)))
    stretches = zip(starts, np.split(y, starts[1:]), strict=True)
    picked = [start + at for start, part in stretches for at in (part.argmin(), part.argmax())]
    return np.unique([0, len(x) - 1, *picked])
