"""A figure, or sections whose figures are `Panel`s, in the form that a file's name asks for."""

import os
from collections.abc import Sequence
from typing import Any

from steinsim._utils.textfile import write_bytes
from steinsim.display.figures.formats import figure_format, millimetres
from steinsim.display.figures.html import Section, write_page
from steinsim.display.figures.interactive import as_holoviews, interactive
from steinsim.display.figures.spec import FigureSpec


def write_sheet(path: str | os.PathLike[str], title: str, sections: Sequence[Section]) -> None:
    """Write a title and sections, whose figures are `Panel`s, in the format of the file's name."""
    if (format := figure_format(path)) == "html":
        drawn = [
            section._replace(figures=list(map(as_holoviews, section.figures)))
            for section in sections
        ]
        write_page(path, title, drawn)
    else:
        from steinsim.display.figures.mpl_page import as_static

        write_bytes(path, as_static(title, sections, format))


def figure_bytes(
    description: FigureSpec, format: str, width: str | float | None = None, title: bool = True
) -> bytes:
    """Return a figure as the contents of a pdf, svg or png file. Only this loads Matplotlib."""
    from steinsim.display.figures.mpl_figure import as_bytes

    return as_bytes(description, format, width, title)


def write_figure(
    path: str | os.PathLike[str], description: FigureSpec, width: str | float | None, title: bool
) -> None:
    """Write a figure in the format of the file's name. `width` and `title` apply to print."""
    if (format := figure_format(path)) == "html":
        subject = description.subject_title or description.subject or "steinsim"
        write_page(path, subject, [Section("", figures=[description])])
    else:
        write_bytes(path, figure_bytes(description, format, width, title))


def output_figure(
    description: FigureSpec,
    out: str | os.PathLike[str] | None,
    width: str | float | None,
    title: bool,
) -> Any:
    """Write the figure to `out`, if that names a file, and return it as a HoloViews object."""
    if width is not None:
        millimetres(width)
    if out is not None:
        write_figure(out, description, width, title)
    return interactive(description, title=title)
