"""The `steinsim` command."""

import io
import logging
import signal
import sys
from typing import Annotated, Any

import typer

import steinsim
from steinsim._utils.runtime import collect_rarely, hide_dask
from steinsim.cli import charts, counts, examples, plot, results, sweeps
from steinsim.cli.options import tell
from steinsim.cli.usage import FAILED, Command, drop_output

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
    *(results.tables, results.export, plot.plot, results.report, results.explore),
    *(charts.arl, charts.design, charts.choose_lam, charts.tune),
    *(counts.fit, counts.monitor),
    examples.examples,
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
    tell(f"stopped{kept}" if _writes_a_store() else "stopped")
    raise SystemExit(128 + number)


def _writes_a_store() -> bool:
    return sys.argv[1:2] in (["run"], ["reproduce"], ["merge"])


def _may_need_dask() -> bool:
    """Plug-ins and plotting libraries may have a use for it."""
    is_plain = not any(word.startswith(("--plugin", "--plot")) for word in sys.argv)
    return not (sys.argv[1:2] in (["fit"], ["monitor"]) and is_plain)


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
    collect_rarely()
    _show_notices()
    if not _may_need_dask():
        hide_dask()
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
        drop_output()
        if not isinstance(error, BrokenPipeError):
            tell(f"error: {error}")
        status = FAILED
    sys.exit(status)
