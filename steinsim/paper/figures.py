"""Two figures that belong to the paper: our values against its own, and its Figure 1."""

from typing import Any

import holoviews as hv
import numpy as np
import pandas as pd
import xarray as xr

from steinsim.display.style import GREY, colours, figure_options, load_plotting
from steinsim.paper.comparison import (
    ABOVE_BOUND,
    AGREES,
    DISAGREES,
    KEYS,
    KNOWN,
    compare_with_paper,
)
from steinsim.processes import pmfs
from steinsim.processes.chain import stationary_pmf
from steinsim.processes.labels import model_and_process
from steinsim.store.location import StoreLike

_EXCEPTIONS = {
    ABOVE_BOUND: ("triangle", "printed as >10,000"),
    KNOWN: ("square", "known difference"),
    DISAGREES: ("x", "disagrees"),
}


def plot_comparison(store: StoreLike) -> Any:
    """Our ARLs against the printed ones, from a store of `paper`, as a HoloViews object.

    Parameters
    ----------
    store
        A folder or an ``s3://`` address.
    """
    return comparison_figure(compare_with_paper(store))


def comparison_figure(comparison: xr.Dataset) -> Any:
    load_plotting()
    cells = comparison.to_dataframe()
    cells["capped"] = np.where(cells.censored > 0, "yes: a lower bound", "no")
    shown = {"x": "paper", "y": "arl", "hover_cols": [*KEYS, "se", "replications", "capped", "z"]}
    ends = 0.7 * cells.paper.min(), 1.4 * cells.arl.max()
    layers = [hv.Curve([(end, end) for end in ends], "paper", "arl").opts(color=GREY, line_width=1)]
    for chart, colour in colours(list(cells.chart.unique())).items():
        agreeing = cells[(cells.verdict == AGREES) & (cells.chart == chart)]
        layers.append(
            agreeing.hvplot.scatter(color=colour, size=22, alpha=0.8, **shown).relabel(chart)
        )
    for verdict, (marker, label) in _EXCEPTIONS.items():
        if len(rows := cells[cells.verdict == verdict]):
            points = rows.hvplot.scatter(
                marker=marker, size=55, fill_color="white", line_color="black", **shown
            )
            layers.append(points.relabel(label))
    ticks = [(10**power, f"{10**power:,}") for power in range(7)]
    options = figure_options(
        title="Our ARLs against the paper's", frame_width=400, frame_height=400
    )
    return hv.Overlay(layers).opts(
        logx=True,
        logy=True,
        xlim=ends,
        ylim=ends,
        xticks=ticks,
        yticks=ticks,
        show_grid=True,
        xlabel="printed ARL",
        ylabel="our ARL (capped at 100,000)",
        **options,
    )


def plot_good_pmf(mu: float = 2, index: float | str = 0.5) -> Any:
    """The paper's Figure 1 for one mean: the Good and the Poisson pmf, and the weight 1/(x+1).

    The weight is scaled to the height of the figure.

    Parameters
    ----------
    mu
        The mean of both laws.
    index
        The dispersion index of the Good law.
    """
    load_plotting()
    processes = model_and_process(f"poi(mu={mu})", f"good(index={index})")
    size = 1 + max(
        int(np.searchsorted(np.cumsum(stationary_pmf(each)), 0.9995)) for each in processes
    )
    counts, layers = np.arange(size), []
    laws = [pmfs.resized(stationary_pmf(each), size) for each in processes]
    for process, law, offset, colour in zip(
        processes, laws, (-0.17, 0.17), ("#999999", "#0072B2"), strict=True
    ):
        bars = hv.Rectangles(
            (counts + offset - 0.16, 0 * law, counts + offset + 0.16, law), label=process.label
        )
        layers.append(bars.opts(color=colour, line_width=0, show_legend=True))
    fine, top = np.linspace(0, size - 1, 200), float(np.max(laws))
    weight = pd.DataFrame({"x": fine, "weight": top / (fine + 1)})
    layers.append(
        weight.hvplot.line(x="x", color="black", line_dash="dotted", hover=False).relabel(
            "weight ∝ 1/(x+1)"
        )
    )
    options = figure_options(
        title=f"Underdispersion at μ₀ = {mu}",
        frame_width=430,
        frame_height=260,
        legend_position="top_right",
    )
    return hv.Overlay(layers).opts(
        xticks=counts.tolist()[:: 1 + size // 20],
        xlabel="count x",
        ylabel="P(X = x)",
        ylim=(0, 1.08 * top),
        **options,
    )
