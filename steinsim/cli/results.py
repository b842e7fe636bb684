"""Commands that read stores: export, tables, report and explore."""

import sys
from typing import Annotated

from typer import Option

import steinsim
from steinsim.cli.options import Grid, Json, Store, tell


def export(store: Store, grid: Grid = None, as_json: Json = False) -> None:
    """Every computed cell as tidy CSV."""
    steinsim.export(store, grid, out=sys.stdout, format="json" if as_json else "csv")


def tables(
    store: Store,
    grid: Grid = None,
    format: Annotated[str, Option(help="terminal, markdown, latex or csv.")] = "terminal",
    errors: Annotated[bool, Option("--errors", help="Give each standard error.")] = False,
    standalone: Annotated[
        bool, Option("--standalone", help="For LaTeX, a whole document.")
    ] = False,
    as_json: Json = False,
) -> None:
    """ARL tables in the paper's layout."""
    format = "json" if as_json else format
    print(steinsim.tables(store, grid, format=format, errors=errors, standalone=standalone), end="")


def report(
    store: Store,
    out: Annotated[str, Option(metavar="FILE.html", help="The page to write.")] = "report.html",
) -> None:
    """Tables, figures and provenance on one offline page."""
    steinsim.report(store, out)
    tell(f"wrote {out}")


def explore(
    store: Store,
    port: Annotated[int, Option(help="The port on 127.0.0.1; by default a free one.")] = 0,
    show: Annotated[bool, Option(help="Open a browser.")] = True,
) -> None:
    """Explore a store in the browser."""
    steinsim.explore(store, port=port, show=show, on_ready=lambda url: print(url, flush=True))
