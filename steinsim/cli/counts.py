"""Commands on a file of counts: fit and monitor."""

from pathlib import Path
from typing import Annotated, Any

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
from steinsim.display.blocks import Block, as_terminal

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
Family = Annotated[str | None, Option(help="Fit only this family: poi, nb or bin.")]


def _warn(warnings: list[str]) -> None:
    from steinsim.monitoring.summary import printable

    for warning in warnings:
        tell(f"warning: {printable(warning)}")


def _fit_text(found: dict[str, Any]) -> str:
    def parameter(candidate: dict[str, Any], name: str) -> str:
        if name not in candidate["estimates"]:
            return ""
        error = candidate["se"][name]
        return f"{candidate['estimates'][name]:.4g} " + (
            "(at its bound)" if error is None else f"± {error:.2g}"
        )

    rows = [
        [
            f"{each['model'].partition('(')[0]}, {'AR(1)' if each['autoregressive'] else 'i.i.d.'}",
            *(parameter(each, name) for name in ("mu", "index", "rho")),
            f"{each['loglik']:.2f}",
            f"{each['bic']:.2f}",
        ]
        for each in found["candidates"]
    ]
    title = (
        "{counts:,} counts: mean {mean:.4g}, dispersion index {index:.3g}, autocorrelation "
        "{autocorrelation:.3f}, {zeros:,} zeros ({zeros_expected:.1f} expected)"
    ).format(**found["summary"])
    table = as_terminal(
        Block(title, ["candidate", "mu", "index", "rho", "log-likelihood", "BIC"], rows)
    )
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
    as_json: Json = False,
) -> None:
    """Estimate the in-control model from counts."""
    counts = steinsim.read_counts(
        file, column, sheet=sheet, encoding=encoding, skip_missing=skip_missing
    )
    found = steinsim.fit(counts, n=n, family=family, phase1=phase1)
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
    from steinsim.monitoring.series import chart_fields
    from steinsim.monitoring.summary import alarm_table, conclusions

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
    fields = {}
    if as_json:
        charts = [
            each | {"statistic": values.tolist()}
            for each, values in zip(chart_fields(found), found.statistic.values, strict=True)
        ]
        fields = found.attrs | {"charts": charts, "rows": found.row.values.tolist()}
    emit(
        fields, as_json, lambda _: "\n".join([as_terminal(alarm_table(found)), *conclusions(found)])
    )
