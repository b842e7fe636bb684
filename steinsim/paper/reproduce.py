"""`reproduce`: run the study `paper`, and write its tables, the comparison and a report."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from steinsim._utils.textfile import write_text
from steinsim.analysis.report import write_report
from steinsim.analysis.select import open_store
from steinsim.analysis.tables.build import build_table
from steinsim.analysis.tables.entries import TableStyle
from steinsim.display.figures.html import Section
from steinsim.display.table_formats import render
from steinsim.display.tables.model import ResultTable
from steinsim.display.tables.terminal import as_terminal
from steinsim.display.text.document import wrapped
from steinsim.paper.comparison import (
    DIFFERENCES,
    KEYS,
    compare_with_paper,
    exceptions,
    summary,
    summary_lines,
)
from steinsim.paper.figures import comparison_figure, good_pmf_figure
from steinsim.results import Reproduction
from steinsim.sweep.cluster.connect import ClusterLike
from steinsim.sweep.progress import Listener
from steinsim.sweep.runner import run

_TABLE_FILES = {
    "terminal": "tables.txt",
    "markdown": "tables.md",
    "latex": "tables.tex",
    "csv": "tables.csv",
}
_VERDICT, _CELLS, _REPORT = "comparison.txt", "comparison.csv", "report.html"
_REASONS = [f"{mark} {reason}" for mark, reason in DIFFERENCES.values()]


def _marked_table(grid: xr.Dataset, comparison: xr.Dataset, style: TableStyle) -> ResultTable:
    name, cells = grid.attrs["grid"], comparison.to_dataframe()
    marks = xr.DataArray(np.full(grid.arl.shape, "", object), grid.arl.coords, grid.arl.dims)
    marked = cells[(cells.grid == name) & (cells["mark"] != "")]
    for _, cell in marked.iterrows():
        marks.loc[{key: cell[key] for key in KEYS[1:]}] = cell["mark"]
    table = build_table(grid.assign(mark=marks), style)
    return table._replace(
        notes=table.notes + [text for text in _REASONS if text[0] in set(marked["mark"])]
    )


def _opening(comparison: xr.Dataset) -> Section:
    figures = [comparison_figure(comparison), good_pmf_figure(2), good_pmf_figure(5)]
    source = (
        "The paper is C. H. Weiß, Stein EWMA Control Charts for Count Processes, arXiv:2401.11789."
    )
    paragraphs = [source, *summary_lines(comparison)]
    return Section("Against the paper", paragraphs, (), figures, exceptions(comparison), _REASONS)


def _write_files(store: Path, comparison: xr.Dataset, folder: Path) -> dict[str, str]:
    """Write the text files and the report, and return the texts by the names of their files."""
    grids = [open_store(store, name) for name in dict.fromkeys(comparison.grid.values)]
    tables, data = (
        [_marked_table(grid, comparison, style) for grid in grids]
        for style in (TableStyle(), TableStyle(is_data=True))
    )
    verdict = [
        *map(as_terminal, exceptions(comparison)),
        *map(wrapped, _REASONS),
        "",
        *map(wrapped, summary_lines(comparison)),
    ]
    texts = {
        name: render(data if format == "csv" else tables, format)
        for format, name in _TABLE_FILES.items()
    }
    texts[_VERDICT] = "\n".join([*verdict, ""])
    texts[_CELLS] = comparison.to_dataframe()[[*KEYS, *comparison.data_vars]].to_csv(index=False)
    for name, text in texts.items():
        write_text(folder / name, text)
    by_grid = {table.grid: table for table in tables}
    write_report(store, folder / _REPORT, [_opening(comparison)], by_grid)
    return texts


def reproduce(
    out: str | os.PathLike[str] = "results",
    *,
    replications: int | None = None,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    tls: bool = True,
    on_event: Listener | None = None,
) -> Reproduction:
    """Simulate the paper's Tables 1–4 into ``out/paper.zarr``, and compare with the printed ones.

    Parameters
    ----------
    out
        The folder for the store, the tables and the report.
    replications
        The runs for each cell, instead of the study's own.
    workers, cluster, tls, on_event
        As for `run`.

    Returns
    -------
    The fields of ``steinsim reproduce --json``: `ok`, the counts of cells that `agree`, are
    `above_bound`, are `known_differences` or `disagree`, the `files` written, and the `text`
    that the command prints.
    """
    folder = Path(out).expanduser()
    store = folder / "paper.zarr"
    run(
        "paper",
        store,
        workers=workers,
        cluster=cluster,
        tls=tls,
        replications=replications,
        on_event=on_event,
    )
    comparison = compare_with_paper(store)
    texts = _write_files(store, comparison, folder)
    agreement = summary(comparison)
    return {
        "ok": agreement["disagree"] == 0,
        **agreement,
        "store": str(store),
        "files": [str(folder / name) for name in (*texts, _REPORT)],
        "text": "\n".join([texts[_TABLE_FILES["terminal"]], texts[_VERDICT]]),
    }
