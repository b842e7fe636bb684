"""Commands on a file of counts: fit and monitor."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import steinsim
from steinsim.cli.options import (
    Arl0,
    Guarantee,
    Joint,
    Json,
    Lam,
    Plugins,
    Seed,
    emit,
    number_option,
    tell,
)
from steinsim.display.figures.formats import figure_format
from steinsim.display.tables.model import printable
from steinsim.display.text.document import group_warnings
from steinsim.display.text.fits import fit_parts
from steinsim.notation import whole_number

IN_ALARM = 3  # the exit status


def _number_or_text(text: str) -> int | str:
    """A whole number may be written as 1e3, but 2024/04 is a month and no fraction."""
    if "/" not in text:
        with suppress(steinsim.InputError):
            return whole_number(text, "a number", 0, 10**12)
    return text


def _number_or(metavar: str, help: str, *names: str) -> Any:
    return Option(*names, parser=_number_or_text, metavar=metavar, help=help)


def _repeated(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=f"{help} Repeat it for several.")


File = Annotated[
    str, Argument(help="A CSV, TSV, text, xlsx, xls or ods file, or - for standard input.")
]
Column = Annotated[
    str | None, Option(help="The column of the counts, by name or by number from 1.")
]
Label = Annotated[str | None, Option(help="The column of dates or labels.")]
Sheet = Annotated[
    str | None, Option(help="The sheet of a workbook; by default the first with numbers.")
]
Encoding = Annotated[str | None, Option(help="The encoding of a text file, such as cp1250.")]
SkipMissing = Annotated[
    bool, Option("--skip-missing", help="Pass over rows whose count is missing.")
]
By = Annotated[list[str] | None, _repeated("COLUMN", "A series for each value of this column.")]
Where = Annotated[list[str] | None, _repeated("COLUMN=VALUE", "Read only these rows.")]
Per = Annotated[
    str | None,
    Option(metavar="day|week|month", help="Sum the counts, or count the rows of a line list."),
]
KeepOrder = Annotated[bool, Option("--keep-order", help="Do not put the rows in time order.")]
Exclude = Annotated[
    list[str] | None, _repeated("ROW_OR_DATE", "Leave out a row, a date or FROM..TO.")
]
Exposure = Annotated[
    str | None, Option(metavar="COLUMN", help="What the mean is proportional to, such as bed-days.")
]
Items = Annotated[
    str | None, _number_or("N|COLUMN", "The number of items, for bounded counts.", "--n")
]
Season = Annotated[
    list[str] | None, _repeated("year|week|ROWS", "Fit a cycle; week is the day of the week.")
]
Trend = Annotated[bool, Option("--trend", help="Fit a steady growth or decline.")]
Covariate = Annotated[list[str] | None, _repeated("COLUMN", "What else the mean depends on.")]
Family = Annotated[
    str | None,
    Option(help="Fit only this one, such as zip, 'poi(serial=inarch)' or 'zinb(zeros=0.2)'."),
]
_ROWS = "ROWS|DATE|FROM..TO"


def _warn(general: list[str], by_group: dict[str, list[str]]) -> None:
    for warning in [*general, *group_warnings(by_group)]:
        tell(f"warning: {printable(warning)}")


def _check_plot(plot: str, file: str) -> None:
    """Before any long work."""
    if Path(plot).expanduser().resolve() == Path(file).expanduser().resolve():
        raise steinsim.InputError(f"--plot would overwrite the counts in {file}; name another file")
    figure_format(plot)


def fit(
    file: File,
    column: Column = None,
    label: Label = None,
    phase1: Annotated[str | None, _number_or(_ROWS, "Use only these rows.")] = None,
    by: By = None,
    where: Where = None,
    per: Per = None,
    keep_order: KeepOrder = False,
    exclude: Exclude = None,
    exposure: Exposure = None,
    n: Items = None,
    season: Season = None,
    trend: Trend = False,
    covariate: Covariate = None,
    family: Family = None,
    skip_missing: SkipMissing = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Estimate the in-control model from counts."""
    from steinsim.cli.progress import progress_if_long

    with progress_if_long("fit") as advance:
        found: Any = steinsim.fit(
            file,
            column=column,
            label=label,
            phase1=phase1,
            by=by,
            where=where,
            per=per,
            keep_order=keep_order,
            exclude=exclude,
            exposure=exposure,
            n=n,
            season=season,
            trend=trend,
            covariate=covariate,
            family=family,
            skip_missing=skip_missing,
            sheet=sheet,
            encoding=encoding,
            plugin=plugin,
            on_progress=advance,
        )
    _warn(found["warnings"], {each["group"]: each["warnings"] for each in found.get("groups", ())})
    emit(found, as_json, fit_parts)


def monitor(
    file: File,
    model: Annotated[str | None, Option(help="The in-control process, if it is known.")] = None,
    phase1: Annotated[
        str | None, _number_or(_ROWS, "Or fit it to these rows, and monitor the later ones.")
    ] = None,
    column: Column = None,
    label: Label = None,
    by: By = None,
    where: Where = None,
    per: Per = None,
    keep_order: KeepOrder = False,
    exclude: Exclude = None,
    exposure: Exposure = None,
    n: Items = None,
    season: Season = None,
    trend: Trend = False,
    covariate: Covariate = None,
    family: Family = None,
    chart: Annotated[
        list[str] | None, Option(help="Repeat it for several; by default the paper's six.")
    ] = None,
    limit: Annotated[
        list[str] | None, number_option("One for each chart; by default they are calibrated.")
    ] = None,
    arl0: Arl0 = "370",
    joint: Joint = False,
    guarantee: Guarantee = None,
    lam: Lam = "0.1",
    skip_missing: SkipMissing = False,
    sheet: Sheet = None,
    encoding: Encoding = None,
    seed: Seed = 1,
    plot: Annotated[
        str | None,
        Option(metavar="FILE", help="Draw the counts and charts: .html, .png, .pdf or .svg."),
    ] = None,
    fail_on_alarm: Annotated[
        bool,
        Option("--fail-on-alarm", help=f"Exit with {IN_ALARM} if the latest row is in alarm."),
    ] = False,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Say whether a series of counts has changed, when, and how."""
    from steinsim.cli.progress import progress_if_long

    if plot is not None:
        _check_plot(plot, file)
    with progress_if_long("monitor") as advance:
        found: Any = steinsim.monitor(
            file,
            model,
            phase1=phase1,
            column=column,
            label=label,
            by=by,
            where=where,
            per=per,
            keep_order=keep_order,
            exclude=exclude,
            exposure=exposure,
            n=n,
            season=season,
            trend=trend,
            covariate=covariate,
            family=family,
            chart=chart or None,
            limit=limit or None,
            arl0=arl0,
            joint=joint,
            guarantee=guarantee,
            lam=lam,
            skip_missing=skip_missing,
            sheet=sheet,
            encoding=encoding,
            seed=seed,
            plugin=plugin,
            on_progress=advance,
        )
    fields = found if by else found.attrs
    groups = fields.get("groups", {})
    _warn(fields["warnings"], {name: each.warnings for name, each in groups.items()})
    if plot is not None:
        steinsim.plot_monitor(found, plot)
    print(steinsim.monitor_summary(found, format="json" if as_json else "terminal"), end="")
    if fail_on_alarm and fields["in_alarm"]:
        raise Exit(IN_ALARM)
