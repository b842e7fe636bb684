"""Commands that read stores: export, tables, report and explore."""

import json
import sys
from typing import Annotated

from typer import Option

import steinsim
from steinsim.cli.options import Grid, Json, Store, tell


def export(store: Store, grid: Grid = None, as_json: Json = False) -> None:
    """Every computed cell as tidy CSV."""
    if not as_json:
        steinsim.export(store, grid, out=sys.stdout)
        return
    from steinsim.analysis.export import tidy_parts

    parts = (part.astype(object).where(part.notna(), None) for part in tidy_parts(store, grid))
    print(json.dumps([row for part in parts for row in part.to_dict("records")], allow_nan=False))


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
    if not as_json:
        print(
            steinsim.tables(store, grid, format=format, errors=errors, standalone=standalone),
            end="",
        )
        return
    from steinsim.analysis.tables import stored_tables

    found = [
        table._asdict()
        | {
            "blocks": [
                b._asdict() | {"groups": [g._asdict() for g in b.groups]} for b in table.blocks
            ]
        }
        for table in stored_tables(store, grid, errors)
    ]
    print(json.dumps({"tables": found}))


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
