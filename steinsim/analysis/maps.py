"""Figures of tiles: heat maps, best-chart maps and the diagnosis matrix."""

from collections.abc import Sequence
from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr
from bokeh.models import FixedTicker, NumeralTickFormatter

from steinsim.analysis import marks
from steinsim.analysis.compare import best_chart
from steinsim.analysis.export import flat
from steinsim.analysis.slices import labels_of
from steinsim.analysis.views import View
from steinsim.analysis.wording import AXIS_NAMES
from steinsim.charts.labels import stored_scheme
from steinsim.display.style import LIGHT_GREY, colours, figure_options

_MOST_WRITTEN = 100
_BAR = {"title_text_font_style": "normal", "title_standoff": 6}
_IN_CONTROL = "in control: no change to find"


def _tiles(rows: pd.DataFrame, columns: Sequence[str], label: str = "") -> Any:
    corners = {
        "x0": rows.column - 0.5,
        "y0": rows.row - 0.5,
        "x1": rows.column + 0.5,
        "y1": rows.row + 0.5,
    }
    return hv.Rectangles(
        marks.arrays(rows.assign(**corners)),
        list(corners),
        list(dict.fromkeys(columns)),
        label=label,
    )


def _written(rows: pd.DataFrame, texts: Sequence[str], is_dark: Any) -> Any:
    table = rows.assign(text=texts, ink=np.where(is_dark, "white", "black"))
    return hv.Labels(table, ["column", "row"], ["text", "ink"]).opts(
        text_color="ink", text_font_size="9pt"
    )


def _framed(layers: list[Any], across: Sequence[str], up: Sequence[str], **options: Any) -> Any:
    return hv.Overlay(layers).opts(
        xticks=marks.ticks(across),
        yticks=marks.ticks(up, 20),
        xlim=(-0.5, len(across) - 0.5),
        ylim=(-0.5, len(up) - 0.5),
        xrotation=25 * (max(map(len, across)) * min(len(across), 11) > 70),
        **figure_options(**options),
    )


def _over_axes(
    layers: list[Any], cells: xr.Dataset, view: View, heading: str, **options: Any
) -> Any:
    names = {"xlabel": AXIS_NAMES[str(view.x)], "ylabel": AXIS_NAMES[str(view.y)]}
    across, up = marks.axis_labels(cells, view.x), marks.axis_labels(cells, view.y)
    return _framed(layers, across, up, title=marks.title(cells, view, heading), **names, **options)


def _mark_size(rows: pd.DataFrame) -> float:
    return float(np.clip(260 / (1 + max(rows.column.max(), rows.row.max())), 2, 9))


def heatmap(cells: xr.Dataset, view: View) -> Any:
    rows, name = marks.cell_rows(cells, view), marks.quantity_name(cells, view)
    columns, tool = marks.hover(view, [] if view.quantity == "arl" else [(name, "value")])
    known = rows[rows.value > 0]
    lowest, highest = (known.value.min(), known.value.max() * 1.0001) if len(known) else (1, 10)
    bar = _BAR | {
        "formatter": NumeralTickFormatter(format="0,0.[00]"),
        "ticker": FixedTicker(ticks=[value for value, _ in marks.log_ticks(lowest, highest)]),
    }
    tiles = _tiles(known, ["value", *columns]).opts(
        color="value",
        cmap="viridis",
        clabel=name,
        logz=True,
        clim=(lowest, highest),
        line_width=0,
        colorbar=True,
        colorbar_opts=bar,
        tools=[tool],
    )
    layers, states = [tiles], list(marks.STATE_MARKERS)
    if 0 < len(rows) <= _MOST_WRITTEN and len(known) and rows.column.max() < 12:
        texts = [
            ">" * (state == marks.CAPPED)
            + f"{value:.{0 if value >= 100 else 1 if value >= 1 else 3}f}"
            for value, state in zip(known.value, known.state, strict=True)
        ]
        layers.append(
            _written(known, texts, np.log(known.value / lowest) < 0.6 * np.log(highest / lowest))
        )
        states.remove(marks.CAPPED)
    layers += marks.state_marks(rows, states, "column", "row", view, _mark_size(rows))
    return _over_axes(layers, cells, view, name, legend_position="bottom")


def best_map(cells: xr.Dataset, view: View) -> Any:
    best = best_chart(cells)
    best["impossible"] = cells.impossible.all("chart")
    best["replications"] = cells.replications.where(cells.arl == best.arl, 0).max("chart")
    rows = marks.cell_rows(best, view._replace(quantity="arl"))
    rows = rows.assign(
        **{
            name: flat(best, name)
            for name in ("best", "runner_up", "too_close", "in_control", "incomplete")
        }
    )
    rows.loc[rows.incomplete, ["state", "best"]] = marks.MISSING, ""
    rows.loc[rows.in_control & ~rows.incomplete, "best"] = _IN_CONTROL
    columns, tool = marks.hover(view, [("best", "best"), ("runner-up", "runner_up")])
    layers = [
        _tiles(rows[rows.best == label], columns, marks.wrapped(label)).opts(
            color=colour, line_color=colour, tools=[tool.clone()], show_legend=True
        )
        for label, colour in (
            colours(labels_of(cells, "chart")) | {_IN_CONTROL: LIGHT_GREY}
        ).items()
        if (rows.best == label).any()
    ]
    close = rows[rows.too_close & (rows.state == "estimate")]
    if len(close):
        dots = hv.Points(close, ["column", "row"], [], label="too close to call")
        layers.append(
            dots.opts(
                marker="diamond",
                size=1.3 * _mark_size(rows),
                fill_color="white",
                line_color="#333333",
                show_legend=True,
            )
        )
    layers += marks.state_marks(
        rows, list(marks.STATE_MARKERS), "column", "row", view, _mark_size(rows)
    )
    return _over_axes(
        layers,
        cells,
        view,
        f"the chart with the smallest {marks.quantity_name(cells, view._replace(quantity='arl'))}",
    )


def diagnosis(cells: xr.Dataset, view: View) -> Any:
    members = [chart.label for chart in stored_scheme(labels_of(cells, "chart")[0])]
    base, first, alone = marks.cell_rows(cells, view), flat(cells, "first"), flat(cells, "alone")
    tie = np.maximum(1 - alone.sum(axis=1) - base.censored / base.replications, 0)
    shares = np.column_stack([first[:, : len(members)], tie])
    across = [*members, "several at once"]
    rows = pd.concat(
        [base.assign(column=at, member=name, share=shares[:, at]) for at, name in enumerate(across)]
    )
    columns, tool = marks.hover(view, [("chart", "member"), ("chance", "share")])
    known = rows[rows.share.notna()]
    bar = _BAR | {"formatter": NumeralTickFormatter(format="0%")}
    layers = [
        _tiles(known, ["share", *columns]).opts(
            color="share",
            cmap="Blues",
            clabel="chance",
            clim=(0, 1),
            line_color="white",
            colorbar=True,
            colorbar_opts=bar,
            tools=[tool],
        )
    ]
    if len(known) and len(base) <= 24:
        layers.append(
            _written(known, [f"{share:.0%}" for share in known.share], known.share > 0.55)
        )
    edge = rows.assign(column=rows.column - 0.38 * (rows.state == marks.CAPPED))
    layers += marks.state_marks(edge, list(marks.STATE_MARKERS), "column", "row", view)
    return _framed(
        layers,
        across,
        marks.axis_labels(cells, view.y),
        title=marks.title(
            cells.drop_vars("chart"), view, "the chance that a chart signals first, ties included"
        ),
        xlabel="chart of the scheme",
        ylabel=AXIS_NAMES.get(str(view.y), ""),
        legend_position="bottom",
    )
