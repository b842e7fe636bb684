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
from steinsim.display.figures.interactive import interactive
from steinsim.display.figures.spec import Description
from steinsim.display.tables.model import Block
from steinsim.errors import InputError


class Section(NamedTuple):
    title: str
    paragraphs: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()
    figures: Sequence[Any] = ()
    blocks: Sequence[Block] = ()
    notes: Sequence[str] = ()
    listing: str = ""


class Embedded(str):
    """The HTML of a figure, which a page takes as it is."""


def embedded(figure: Any) -> Embedded:
    if isinstance(figure, Embedded):
        return figure
    if isinstance(figure, Description):
        heading, caption = html.escape(figure.headline()), html.escape(figure.caption())
        drawn = embedded(interactive(figure, title=False))
        return Embedded(
            f"<figure><h3>{heading}</h3>{drawn}<figcaption>{caption}</figcaption></figure>"
        )
    # One Bokeh document for each figure: a shared one takes quadratic time to build.
    script, place = components(hv.render(figure, backend="bokeh"))
    return Embedded(place + script)


def write_page(path: str | os.PathLike[str], title: str, sections: Sequence[Section]) -> None:
    if Path(path).suffix.lower() not in ("", ".html", ".htm"):
        raise InputError(f"the page is HTML, and is not written to {path}; end its name in .html")
    figures = [embedded(figure) for section in sections for figure in section.figures]
    # Bokeh's own code only: rendering the resources would also link the scripts of Panel's models.
    scripts = Resources(mode="inline", components=["bokeh"], log_level="warn").js_raw
    library = "".join(f"<script>{script}</script>" for script in scripts if figures)
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    template = environment.from_string(
        (files(__package__) / "page.html").read_text(encoding="utf-8")
    )
    write_text(
        path,
        template.render(title=title, sections=sections, figures=figures[::-1], library=library),
    )
