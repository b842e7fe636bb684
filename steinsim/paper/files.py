"""The tables, the comparison and the report of a store of the study `paper`."""

from pathlib import Path

import numpy as np
import xarray as xr

from steinsim._utils.textfile import write_text
from steinsim.analysis.report import write_report
from steinsim.analysis.select import open_store
from steinsim.analysis.tables.build import Table, build_table, render
from steinsim.analysis.tables.entries import Style
from steinsim.display.figures.html import Section, embedded
from steinsim.display.tables.model import as_terminal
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
from steinsim.paper.illustrator import Illustrator
from steinsim.paper.names import CELLS, REPORT, TABLES, VERDICT
from steinsim.paper.receipt import Receipt
from steinsim.results import Agreement

_REASONS = [f"{mark} {reason}" for mark, reason in DIFFERENCES.values()]


def _marked_table(grid: xr.Dataset, comparison: xr.Dataset, style: Style) -> Table:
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
    return Section(
        "Against the paper",
        [source, *summary_lines(comparison)],
        (),
        [*map(embedded, figures)],  # now, while the illustrator draws
        exceptions(comparison),
        _REASONS,
    )


def write_files(store: Path, folder: Path, illustrator: Illustrator, receipt: Receipt) -> Agreement:
    comparison = compare_with_paper(store)
    grids = [open_store(store, name) for name in dict.fromkeys(comparison.grid.values)]
    tables, data = (
        [_marked_table(grid, comparison, style) for grid in grids]
        for style in (Style(), Style(is_data=True))
    )
    verdict = [
        *map(as_terminal, exceptions(comparison)),
        *map(wrapped, _REASONS),
        "",
        *map(wrapped, summary_lines(comparison)),
    ]
    texts = {
        name: render(data if format == "csv" else tables, format) for format, name in TABLES.items()
    }
    texts[VERDICT] = "\n".join([*verdict, ""])
    texts[CELLS] = comparison.to_dataframe()[[*KEYS, *comparison.data_vars]].to_csv(index=False)
    for name, text in texts.items():
        write_text(folder / name, text)
        receipt.record(folder / name)
    opening = _opening(comparison)
    by_grid = {table.grid: table for table in tables}
    write_report(store, folder / REPORT, [opening], by_grid, illustrator.figures())
    receipt.record(folder / REPORT)
    return summary(comparison)
