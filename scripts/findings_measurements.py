"""The tables that findings.py makes of the exported cells of the study `measurements`."""

import pandas as pd

BLIND = 400  # a delay that is clearly longer than the in-control ARL
TOLD = "told"
CHANGES = {
    "exponential": {
        "weibull(shape=0.7)": "Weibull 0.7",
        "gamma(shape=0.5)": "gamma 0.5",
        "weibull(shape=1.5)": "Weibull 1.5",
        "gamma(shape=2)": "gamma 2",
        "lognormal": "lognormal",
        "exponential(mu=0.7)": "mean 0.7",
        "exponential(mu=1.5)": "mean 1.5",
    },
    "normal(sd=1)": {
        "t(df=4)": "t, 4 df",
        "t(df=8)": "t, 8 df",
        "gamma(shape=4)": "gamma 4",
        "normal(sd=0.7)": "sd 0.7",
        "normal(sd=1.5)": "sd 1.5",
        "normal(mu=1)": "mean +1",
    },
}


def row_name(chart: str, process: str) -> str | None:
    """The charts that are told a change share a row, which has each at its own change."""
    if not chart.startswith("lr_cusum"):
        return chart
    return TOLD if chart == f"lr_cusum({process})" else None


def _both(delays: pd.Series) -> str:
    return "blind" if delays.min() > BLIND else " / ".join(f"{delay:.0f}" for delay in delays)


def delays(cells: pd.DataFrame, model: str) -> pd.DataFrame:
    """Each chart's zero-state and steady-state delay, with a column for each change."""
    own = cells[cells.model == model].sort_values("tau")
    own = own.assign(chart=[*map(row_name, own.chart, own.process)])
    table = own.groupby(["chart", "process"]).arl.agg(_both).unstack(fill_value="")
    rows = sorted(table.index, key=lambda name: (name == TOLD, "stein" not in name))
    return table.loc[rows, list(CHANGES[model])].rename(columns=CHANGES[model]).reset_index()
