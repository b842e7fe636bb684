"""Sections whose figures are `Panel`s, written in the form that a file's name asks for."""

import os
from collections.abc import Sequence

from steinsim.display.formats import figure_format
from steinsim.display.interactive import as_holoviews
from steinsim.display.page import Section, write_page
from steinsim.textfile import write_bytes


def write_sheet(path: str | os.PathLike[str], title: str, sections: Sequence[Section]) -> None:
    if (format := figure_format(path)) == "html":
        drawn = [each._replace(figures=list(map(as_holoviews, each.figures))) for each in sections]
        write_page(path, title, drawn)
    else:
        from steinsim.display.static import as_static

        write_bytes(path, as_static(title, sections, format))
