"""The `steinsim` command: its list of commands, the layout of their help, and its exit status."""

import copy
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

import steinsim
from steinsim._utils.runtime import collect_rarely
from steinsim.cli import charts, counts, results, sweeps
from steinsim.cli.options import tell

FAILED = 2  # the exit status
_METAVARS = {
    "chart": "LABEL",
    "family": "LABEL",
    "grid": "NAME",
    "model": "LABEL",
    "port": "N",
    "precision": "X",
    "process": "LABEL",
    "seed": "N",
    "workers": "N",
}


def _drop_output() -> None:
    """Once stdout has failed, flushing it on the way out would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _is_argument(parameter: Any) -> bool:
    return bool(parameter.param_type_name == "argument")


def _takes_one_value(parameter: Any) -> bool:
    return not (_is_argument(parameter) or parameter.is_flag or parameter.multiple)


def _in_usage(argument: Any) -> str:
    name = argument.metavar if argument.nargs == 1 else f"{argument.metavar}..."
    return name if argument.required else f"[{name}]"


class Command(TyperCommand):
    """A command whose help names each value by what it is, and not by its Python type."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for parameter in self.params:
            name = parameter.name or ""
            if parameter.metavar is None and not getattr(parameter, "is_flag", False):
                parameter.metavar = _METAVARS.get(name, name.upper())

    def _dropped_values(self, ctx: Any, words: list[str]) -> Iterator[str]:
        """Yield a warning for each option that takes one value and was given several."""
        lenient = copy.copy(self)
        lenient.params = [*map(copy.copy, self.params)]
        single = [parameter for parameter in lenient.params if _takes_one_value(parameter)]
        for option in single:
            option.multiple = True
        values, _, _ = lenient.make_parser(ctx).parse_args(words)
        for option in single:
            *earlier, last = values.get(option.name or "") or [""]
            if dropped := " or ".join(repr(value) for value in earlier if value != last):
                yield f"{option.opts[0]} takes one value, so {last!r} is used, and not {dropped}"

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """A repeated option is no error, since scripts override their defaults in that way."""
        words = list(args)  # parsing uses them up
        rest = super().parse_args(ctx, args)
        if not ctx.resilient_parsing:  # as it is for tab completion
            for warning in self._dropped_values(ctx, words):
                tell(f"warning: {warning}")
        return rest

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *map(_in_usage, filter(_is_argument, self.params))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments, options = [], []
        for parameter in self.get_params(ctx):
            record = parameter.get_help_record(ctx)
            if record and _is_argument(parameter):
                arguments.append((_in_usage(parameter), record[1]))
            elif record:
                options.append(record)
        for title, records in (("Arguments", arguments), ("Options", options)):
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:  # Typer would exit with 1, which means a disagreement
            _drop_output()
            raise typer.Exit(FAILED) from None


# Typer names no UsageError, and takes it from Click or from its own copy of that.
UsageError: Any = typer.BadParameter.__base__

app = typer.Typer(
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for _command in (
    *(sweeps.reproduce, sweeps.run, sweeps.status, sweeps.merge),
    *(results.tables, results.export, results.plot, results.report, results.explore),
    *(charts.arl, charts.design, charts.choose_lam, charts.tune),
    *(counts.fit, counts.monitor),
    sweeps.examples,
):
    app.command(cls=Command)(_command)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"steinsim {steinsim.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Simulate, design and run Stein EWMA control charts for count processes."""


def _stop(number: int, _: object) -> None:
    kept = "; what is stored is kept, and the same command goes on from there"
    writes_a_store = sys.argv[1:2] in (["run"], ["reproduce"], ["merge"])
    tell(f"stopped{kept}" if writes_a_store else "stopped")
    raise SystemExit(128 + number)


class _Notices(logging.Handler):
    """A StreamHandler would keep the stderr of its making, and write through a progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        tell(record.getMessage())


def _show_notices() -> None:
    logger = logging.getLogger("steinsim")
    logger.setLevel(logging.INFO)
    logger.addHandler(_Notices())
    logger.propagate = False


def main() -> None:
    """Run the command that `sys.argv` names, print any error plainly, and exit with its status."""
    collect_rarely()
    _show_notices()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _stop)
    try:
        try:
            status = app(prog_name="steinsim", standalone_mode=False)
        finally:
            sys.stdout.flush()
    except UsageError as error:
        error.show(usage := io.StringIO())
        tell(usage.getvalue().rstrip("\n"))
        status = FAILED
    except steinsim.SteinsimError as error:
        tell(f"error: {error}")
        status = FAILED
    except OSError as error:
        _drop_output()
        if not isinstance(error, BrokenPipeError):
            tell(f"error: {error}")
        status = FAILED
    sys.exit(status)
