"""Commands on a file of counts: fit and monitor."""

from collections.abc import Callable
from inspect import Parameter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Context, Exit, Option

import steinsim
from steinsim.cli.options import (
    Arl0,
    FalseAlarm,
    Guarantee,
    Joint,
    Json,
    Lam,
    Mrl0,
    Plugins,
    Seed,
    Within,
    arguments_of,
    emit,
    number_option,
    tell,
)
from steinsim.cli.progress import progress_if_long
from steinsim.cli.sweeps import Cluster, Workers
from steinsim.data.options import About, ReadOptions, declared, with_keywords
from steinsim.display.figures.formats import figure_format
from steinsim.display.tables.model import printable
from steinsim.display.text.document import group_warnings
from steinsim.display.text.fits import fit_parts
from steinsim.notation import number_or_text

IN_ALARM = 3  # the exit status


def _flag(keyword: Parameter, about: About) -> Parameter:
    """Return a reading option in the form from which Typer makes a flag."""
    kind = bool if about.metavar is None else (list[str] if about.is_repeatable else str) | None
    option = Option(
        "--" + keyword.name.replace("_", "-"),
        metavar=about.metavar,
        parser=about.parser,
        help=f"{about.help} Repeat it for several." if about.is_repeatable else about.help,
    )
    return keyword.replace(annotation=Annotated[kind, option])


def _with_reading_flags(command: Callable[..., None]) -> Callable[..., None]:
    return with_keywords(command, [_flag(*field) for field in declared(ReadOptions)])


def _rows_option(help: str) -> Any:
    return Option(parser=number_or_text, metavar="ROWS|DATE|FROM..TO", help=help)


File = Annotated[
    str, Argument(help="A CSV, TSV, text, xlsx, xls, ods or Parquet file, or - for standard input.")
]
Season = Annotated[
    list[str] | None,
    Option(
        metavar="year|week|ROWS",
        help="Fit a cycle of this length; week is the day of the week. Repeat it for several.",
    ),
]
Trend = Annotated[bool, Option("--trend", help="Fit a steady growth or decline.")]
Family = Annotated[
    str | None,
    Option(
        help="Fit only this family, such as zip, 'poi(serial=inarch)' or 'zinb(zeros=0.2)'; or a"
        " law of measurements, such as normal."
    ),
]


def _warn(general: list[str], by_group: dict[str, list[str]]) -> None:
    for warning in [*general, *group_warnings(by_group)]:
        tell(f"warning: {printable(warning)}")


def _check_outputs(file: str, **outputs: str | None) -> None:
    """Refuse the name of a file that is in use, before any long work is done."""
    taken = {Path(file).expanduser().resolve(): f"the counts in {file}"}
    for flag, output in outputs.items():
        if output is None:
            continue
        if (path := Path(output).expanduser().resolve()) in taken:
            raise steinsim.InputError(f"--{flag} would overwrite {taken[path]}; name another file")
        taken[path] = f"the file of --{flag}"


@_with_reading_flags
def fit(
    context: Context,
    file: File,
    phase1: Annotated[
        str | None, _rows_option("Fit only the first ROWS, those up to DATE, or a range.")
    ] = None,
    season: Season = None,
    trend: Trend = False,
    family: Family = None,
    plugin: Plugins = None,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Estimate the in-control model from counts or measurements."""
    with progress_if_long("fit") as advance:
        result: Any = steinsim.fit(file, **arguments_of(context, "file"), on_progress=advance)
    groups = result.get("groups", ())
    _warn(result["warnings"], {group["group"]: group["warnings"] for group in groups})
    emit(result, as_json, fit_parts)


@_with_reading_flags
def monitor(
    context: Context,
    file: File,
    model: Annotated[
        str | None, Option(help="The in-control model, if it is known, such as 'poi(mu=2)'.")
    ] = None,
    phase1: Annotated[
        str | None,
        _rows_option(
            "Instead of --model: fit the model to these rows, and monitor the later ones."
        ),
    ] = None,
    outbreaks: Annotated[
        bool,
        Option(
            "--outbreaks",
            help="Watch a running series for rises. It needs no other option, and stands for"
            " --chart 'mixture(side=upper)', --restart, --rolling and --clean-baseline.",
        ),
    ] = False,
    season: Season = None,
    trend: Trend = False,
    family: Family = None,
    chart: Annotated[
        list[str] | None,
        Option(
            help="A chart, such as ewma. Repeat it for several; by default the paper's six are run."
        ),
    ] = None,
    limit: Annotated[
        list[str] | None,
        number_option(
            "The distance of the limits from the centre line, one for each chart; by"
            " default they are set for --arl0."
        ),
    ] = None,
    arl0: Arl0 = None,
    mrl0: Mrl0 = None,
    false_alarm: FalseAlarm = None,
    within: Within = None,
    alarm_budget: Annotated[
        str | None,
        Option(metavar="K", help="Instead of --arl0: K false alarms in each row, over all groups."),
    ] = None,
    joint: Joint = False,
    restart: Annotated[
        bool, Option("--restart", help="Begin a chart again from its start value after an alarm.")
    ] = False,
    rolling: Annotated[
        int | None,
        Option(metavar="ROWS", help="Fit the baseline again and again, to so many recent rows."),
    ] = None,
    clean_baseline: Annotated[
        bool, Option("--clean-baseline", help="Leave past outbreaks out of the baseline.")
    ] = False,
    guarantee: Guarantee = None,
    lam: Lam = "0.1",
    seed: Seed = 1,
    plot: Annotated[
        str | None,
        Option(metavar="FILE", help="Draw the counts and charts: .html, .png, .pdf or .svg."),
    ] = None,
    episodes: Annotated[
        str | None, Option(metavar="FILE", help="Write the episodes of all groups as CSV.")
    ] = None,
    fail_on_alarm: Annotated[
        bool,
        Option("--fail-on-alarm", help=f"Exit with {IN_ALARM} if the latest row is in alarm."),
    ] = False,
    workers: Workers = None,
    cluster: Cluster = None,
    plugin: Plugins = None,
    as_json: Json = False,
    **reading: Any,
) -> None:
    """Say whether a series of counts or measurements has changed, when, and how."""
    _check_outputs(file, plot=plot, episodes=episodes)
    if plot is not None:
        figure_format(plot)
    arguments = arguments_of(context, "file", "plot", "episodes", "fail_on_alarm")
    with progress_if_long("monitor") as advance:
        result: Any = steinsim.monitor(file, **arguments, on_progress=advance)
    fields = result if isinstance(result, dict) else result.attrs
    groups = fields.get("groups", {})
    _warn(fields["warnings"], {name: group.warnings for name, group in groups.items()})
    if plot is not None:
        steinsim.plot_monitor(result, plot)
    if episodes is not None:
        steinsim.monitor_episodes(result, episodes)
    print(steinsim.monitor_summary(result, format="json" if as_json else "terminal"), end="")
    if fail_on_alarm and fields["in_alarm"]:
        raise Exit(IN_ALARM)
