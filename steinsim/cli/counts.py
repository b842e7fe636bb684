"""Commands on a file of counts: fit and monitor."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import steinsim
from steinsim.cli.options import (
    Arl0,
    Joint,
    Json,
    Lam,
    Plugins,
    Seed,
    count_option,
    emit,
    number_option,
    tell,
)
from steinsim.display.blocks import Block, as_terminal, printable
from steinsim.results import Fit, FittedModel

File = Annotated[str, Argument(help="A CSV, TSV, text or xlsx file, or - for standard input.")]
Column = Annotated[
    str | None, Option(help="The column of the counts, by name or by number from 1.")
]
Sheet = Annotated[
    str | None, Option(help="The sheet of a workbook; by default the first with numbers.")
]
Encoding = Annotated[str | None, Option(help="The encoding of a text file, such as cp1250.")]
SkipMissing = Annotated[
    bool, Option("--skip-missing", help="Pass over rows whose count is missing.")
]
Items = Annotated[int | None, Option("--n", help="The number of items, for bounded counts.")]
Family = Annotated[
    str | None,
    Option(help="Fit only this one, such as zip, 'poi(serial=inarch)' or 'zinb(zeros=0.2)'."),
]


def _warn(warnings: list[str]) -> None:
    for warning in warnings:
        tell(f"warning: {printable(warning)}")


def _fit_text(found: Fit) -> str:
    def parameter(candidate: FittedModel, name: str) -> str:
        if name not in candidate["estimates"]:
            return ""
        value, error = candidate["estimates"][name], candidate["se"][name]
        if error is not None:
            return f"{value:.4g} ± {error:.2g}"
        return f"{value:.4g} ({'at its bound' if name in candidate['at_edge'] else 'undetermined'})"

    estimated = [name for each in found["candidates"] for name in each["estimates"]]
    names = list(dict.fromkeys(["mu", "index", "rho", *estimated]))
    rows = [
        [
            f"{each['model'].partition('(')[0]}, {'AR(1)' if each['autoregressive'] else 'i.i.d.'}",
            *(parameter(each, name) for name in names),
            f"{each['loglik']:.2f}",
            f"{each['bic']:.2f}",
        ]
        for each in found["candidates"]
    ]
    title = (
        "{counts:,} counts: mean {mean:.4g}, dispersion index {index:.3g}, autocorrelation "
        "{autocorrelation:.3f}, {zeros:,} zeros ({zeros_expected:.1f} expected)"
    ).format(**found["summary"])
    table = as_terminal(Block(title, ["candidate", *names, "log-likelihood", "BIC"], rows))
    return f"{table}\nmodel: {found['model']}"


def fit(
    file: File,
    column: Column = None,
    n: Items = None,
    family: Family = None,
    phase1: Annotated[int | None, count_option("Use only so many rows from the start.")] = None,
    skip_missing: SkipMissing = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Estimate the in-control model from counts."""
    counts = steinsim.read_counts(
        file, column, sheet=sheet, encoding=encoding, skip_missing=skip_missing
    )
    found = steinsim.fit(counts, n=n, family=family, phase1=phase1, plugin=plugin)
    _warn(found["warnings"])
    emit(found, as_json, _fit_text)


def monitor(
    file: File,
    model: Annotated[str | None, Option(help="The in-control process, if it is known.")] = None,
    phase1: Annotated[
        int | None, count_option("Or fit it to so many rows, and monitor the rest.")
    ] = None,
    column: Column = None,
    chart: Annotated[
        list[str] | None, Option(help="Repeat it for several; by default the paper's six.")
    ] = None,
    limit: Annotated[
        list[str] | None, number_option("One for each chart; by default they are calibrated.")
    ] = None,
    arl0: Arl0 = "370",
    joint: Joint = False,
    lam: Lam = "0.1",
    n: Items = None,
    family: Family = None,
    label: Annotated[str | None, Option(help="The column of dates or labels.")] = None,
    skip_missing: SkipMissing = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    seed: Seed = 1,
    plot: Annotated[
        str | None, Option(metavar="FILE.html", help="Draw the charts on an offline page.")
    ] = None,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Say whether a series of counts has changed, when, and how."""
    counts = steinsim.read_counts(
        file, column, label=label, sheet=sheet, encoding=encoding, skip_missing=skip_missing
    )
    if plot is not None and Path(plot).resolve() == Path(file).resolve():
        raise steinsim.InputError(f"--plot would overwrite the counts in {file}; name another file")
    found = steinsim.monitor(
        counts,
        model,
        phase1=phase1,
        chart=chart or None,
        limit=limit or None,
        arl0=arl0,
        joint=joint,
        lam=lam,
        n=n,
        family=family,
        seed=seed,
        plugin=plugin,
    )
    _warn(found.warnings)
    if plot is not None:
        steinsim.plot_monitor(found, plot)
    print(steinsim.monitor_summary(found, format="json" if as_json else "terminal"), end="")
