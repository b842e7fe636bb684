"""Print the tables of docs/findings.md, docs/new-charts.md and docs/measurement-findings.md.

Usage: python -m scripts.findings [FOLDER]. Stores that are not in FOLDER are computed.
"""

import io
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import steinsim
from scripts.findings_beyond import conditioning, delay, errors, other_models, verdicts
from scripts.findings_estimated import guarantee_costs, lengths_needed, quantiles
from scripts.findings_measurements import CHANGES, delays
from scripts.findings_rivals import (
    ALL_STEINS,
    best_against_best,
    costs_of_ignorance,
    responses_to_the_mean,
)
from steinsim.display.tables.markup import as_markdown
from steinsim.display.tables.model import TableBlock

FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "results")
SCENARIO = ["grid", "model", "mu0", "rho", "chart", "process", "shift"]
# The charts that the paper means for each kind of change.
SUITED = {
    "poi": ("mean shift", {"shewhart", "ewma"}),
    "nb": ("overdispersion", {"stein(linear)"}),
    "zip": ("zero inflation", {"stein(root)"}),
    "good": ("underdispersion", {"stein(inverse)", "stein(pmf_shift)"}),
}


def cells_of(study: str) -> pd.DataFrame:
    store = FOLDER / f"{study}.zarr"
    steinsim.run(study, store)
    return pd.read_csv(io.StringIO(steinsim.export(store)), dtype={"alone": str})


def show(title: str, table: pd.DataFrame) -> None:
    print(
        as_markdown(
            TableBlock(title, [*map(str, table.columns)], table.astype(str).values.tolist())
        )
    )


def change_points() -> None:
    cells = cells_of("ced")
    delays = cells.assign(arl=cells.arl.where(cells.censored == 0))
    delays = delays.pivot(index=SCENARIO, columns="tau", values="arl").dropna()
    delays = delays[delays[1] < 300]
    ratios = delays[np.inf] / delays[1]
    rows = [
        [chart, len(group), *group.quantile([0, 0.5, 1]).map("{:.2f}".format)]
        for chart, group in ratios.groupby("chart")
    ]
    columns = ["chart", "scenarios", "lowest", "median", "highest"]
    show("Steady-state over zero-state delay", pd.DataFrame(rows, columns=columns))
    print(f"Of {len(ratios)} scenarios, within 5%: {((ratios - 1).abs() <= 0.05).mean():.0%};")
    print(f"within 10%: {((ratios - 1).abs() <= 0.1).mean():.0%}; extremes:")
    print(ratios.sort_values().iloc[[0, -1]].to_string())
    print(f"CED(20) is within {(delays[20] / delays[np.inf] - 1).abs().max():.1%} of CED(∞).")
    winners = delays[[1, np.inf]].groupby([a for a in SCENARIO if a != "chart"]).idxmin()
    print(f"The same chart is best in {(winners[1] == winners[np.inf]).sum()} of {len(winners)}.\n")


def _diagnosis_rows(cells: pd.DataFrame) -> Iterator[list[str]]:
    for cell in cells.itertuples():
        kind, suited = SUITED[cell.family]
        alone = dict(zip(cell.chart.split("+"), map(float, cell.alone.split("+")), strict=True))
        right = sum(share for chart, share in alone.items() if chart in suited)
        wrong = sum(alone.values()) - right
        change = f"{kind}, " + (
            f"{cell.shift:+g}" if cell.family == "poi" else f"I = {cell.index:.3g}"
        )
        shares = f"{100 * right:.0f} / {100 * (1 - right - wrong):.0f} / {100 * wrong:.0f}"
        yield [change, f"μ₀ = {cell.mu0:g}, ρ = {cell.rho:g}", shares]


def diagnoses() -> None:
    cells = cells_of("schemes").query("tau == inf")
    one_change = ((cells.family == "poi") != (cells["shift"] == 0)) & (cells["shift"].abs() != 0.5)
    four = cells[one_change & (cells.chart.str.count(r"\+") == 3)]
    table = pd.DataFrame(_diagnosis_rows(four), columns=["change", "model", "shares"])
    table = table.pivot(index="change", columns="model", values="shares").reset_index()
    show("The first alarm, in %: suited chart alone / a tie / another chart alone", table)
    scenario = ["mu0", "rho", "process", "shift"]
    best = cells[one_change & (cells.grid == "alone")].groupby(scenario).arl.min()
    cost = (four.set_index(scenario).arl / best).quantile([0, 0.5, 1])
    print(f"The scheme's delay over the best single chart's: {cost.round(2).tolist()}\n")


def limits() -> None:
    cells = cells_of("recalibrated").dropna(subset="arl")
    designs = cells.drop_duplicates(["grid", "mu0", "rho", "chart"])
    columns = ["chart", "limit", "arl0_attained", "arl0_se"]
    show(
        "Section 5",
        designs.query("grid == 'section5'")[columns].round({"arl0_attained": 1, "arl0_se": 1}),
    )
    both = designs.merge(
        cells_of("paper").drop_duplicates(["grid", "mu0", "rho", "chart"]),
        on=["grid", "mu0", "rho", "chart"],
    )
    gap = (both.limit_x / both.limit_y - 1).abs().max()
    print(f"{len(both)} limits are within {gap:.2%} of the printed ones.\n")


def winners() -> None:
    store = FOLDER / "surfaces.zarr"
    steinsim.run("surfaces", store)
    memory = steinsim.select(steinsim.open_store(store, "memory"), rho=[0, 0.4, 0.8])
    rows = []
    for process, shift in (
        ("poi", 0.5),
        ("nb(index=5/3)", 0),
        ("zip(index=5/3)", 0),
        ("good(index=3/4)", 0),
    ):
        delays = (
            steinsim.select(memory, process=process, shift=shift).arl.squeeze().to_series().dropna()
        )
        best = {
            f"ρ = {rho:g}": "{}, λ = {:g}: {:.1f}".format(*group.idxmin()[1:], group.min())
            for rho, group in delays.groupby("rho")
        }
        rows.append({"change": f"{process}, shift {shift}", **best})
    show("The best chart and λ at μ₀ = 2, and its ARL", pd.DataFrame(rows).fillna("impossible"))


def _contenders(cells: pd.DataFrame, change: str, tuned: str) -> dict[str, pd.DataFrame]:
    papers = cells[cells.chart.isin(["ewma", "stein(inverse)", "stein(pmf_shift)"])]
    at_change = papers.query("process == @change and shift == 0 and tau == 1")
    labels = {
        "paper's best": at_change.chart[at_change.arl.idxmin()],
        "tuned weight": tuned,
        "Stein CUSUM": f"stein_cusum(pmf_shift, change={change})",
        "yardstick": f"lr_cusum({change})",
    }
    return {
        name: cells[cells.chart == label].set_index(["process", "shift", "tau"])
        for name, label in labels.items()
    }


def underdispersion() -> None:
    cells, made_for, others = cells_of("underdispersion"), [], []
    for name, grid in steinsim.grids("underdispersion").items():
        (model, *changes, opposite), own = grid.process.values, cells[cells.grid == name]
        tuned = [label for label in grid.chart.values if "knots" in label]
        title = f"{grid.family.values[0]}, μ₀ = {grid.mu0.item():g}, ρ = {grid.rho.item():g}"
        for change, weight in zip(changes, tuned, strict=True):
            charts = _contenders(own, change, weight)
            made_for.append(
                {"model": title, "change": change}
                | {
                    label: " / ".join(delay(group.loc[change, 0, tau]) for tau in (1, np.inf))
                    for label, group in charts.items()
                }
            )
        charts = _contenders(own, changes[0], tuned[0])
        instead = {
            "stronger underdispersion": (changes[1], 0),
            "the change and a mean +0.25": (changes[0], 0.25),
            "a mean −0.25 alone": (model, -0.25),
            "overdispersion": (opposite, 0),
        }
        others += [
            {"model": title, "what comes": words}
            | {label: delay(group.loc[(*at, 1)]) for label, group in charts.items()}
            for words, at in instead.items()
            if not grid.rho.item()
        ]
    show("Zero-state / steady-state delay", pd.DataFrame(made_for))
    show(
        "Zero-state ARL of the charts for the milder change, when another comes",
        pd.DataFrame(others),
    )


def beyond() -> None:
    cells = cells_of("beyond")
    show("Steady-state delay: the marginal chart → given the past", conditioning(cells))
    show("What conditioning does, over all charts and changes", verdicts(cells))
    show("Steady-state delay: the EWMA / the best Stein chart", other_models(cells))
    print(errors(cells))


def estimated() -> None:
    cells = cells_of("estimated")
    show("The length of Phase I that is enough", lengths_needed(cells))
    show("The hospital design: 10 / 50 / 90%", quantiles(cells, "hospital", [100, 500, 2000]))
    show("The family chosen too: 10 / 50 / 90%", quantiles(cells, "chosen", [100, 500]))
    show("Plain → guaranteed; median delays", guarantee_costs(cells))
    print(f"unfitted: {cells.unfitted.sum()} of {cells.samples.sum()} samples")


def rivals() -> None:
    cells = cells_of("rivals")
    show("CED(60) at λ = 0.1", best_against_best(cells[cells.grid != "lam"]))
    show("Each at its best λ", best_against_best(cells[cells.grid == "lam"]))
    show("Stein charts given the past too", best_against_best(cells[cells.rho > 0], ALL_STEINS))
    show("CED(60) when only the mean changes", responses_to_the_mean(cells))
    show("CED(60) over that of the chart that is told the change", costs_of_ignorance(cells))


def measurements() -> None:
    cells = cells_of("measurements")
    for model in CHANGES:
        show(f"Zero-state / steady-state delay for the model {model}", delays(cells, model))


if __name__ == "__main__":
    for part in (
        rivals,
        change_points,
        diagnoses,
        limits,
        winners,
        underdispersion,
        beyond,
        estimated,
        measurements,
    ):
        part()
