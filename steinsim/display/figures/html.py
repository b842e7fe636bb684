"""One HTML file that needs no network. Every text is escaped."""

import html
import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import holoviews as hv
import jinja2
from bokeh.embed import components
from bokeh.resources import Resources

from steinsim._utils.textfile import write_text
from steinsim.display.figures.formats import HTML_SUFFIXES
from steinsim.display.figures.interactive import interactive
from steinsim.display.figures.spec import FigureSpec
from steinsim.display.tables.markup import as_html
from steinsim.display.tables.model import TableBlock
from steinsim.errors import InputError


class Section(NamedTuple):
    """A part of a page. What it holds is shown in the order of these fields."""

    title: str
    paragraphs: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    figures: Sequence[Any] = ()
    blocks: Sequence[TableBlock] = ()
    notes: Sequence[str] = ()
    listing: str = ""


def _figure_html(figure: Any) -> str:
    if isinstance(figure, FigureSpec):
        heading, caption = html.escape(figure.headline()), html.escape(figure.caption())
        drawn = _figure_html(interactive(figure, title=False))
        return f"<figure><h3>{heading}</h3>{drawn}<figcaption>{caption}</figcaption></figure>"
    # One Bokeh document for each figure: a shared one takes quadratic time to build.
    script, place = components(hv.render(figure, backend="bokeh"))
    return place + script


def write_page(path: str | os.PathLike[str], title: str, sections: Sequence[Section]) -> None:
    """Write the sections to an HTML file. A figure is a `FigureSpec` or a HoloViews object."""
    if Path(path).suffix.lower() not in HTML_SUFFIXES:
        raise InputError(f"the page is HTML, and is not written to {path}; end its name in .html")
    has_figures = any(section.figures for section in sections)
    # Bokeh's own code only: rendering the resources would also link the scripts of Panel's models.
    scripts = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    library = "".join(f"<script>{script}</script>" for script in scripts if has_figures)
    source = (files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Template(source, autoescape=True, trim_blocks=True, lstrip_blocks=True)
    writers = {"figure_html": _figure_html, "table_html": as_html}
    write_text(path, template.render(writers, title=title, sections=sections, library=library))
