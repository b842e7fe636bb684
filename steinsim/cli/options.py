"""Options that several commands share, and how results are printed."""

import json
import sys
from collections.abc import Callable
from typing import Annotated, Any, TypeVar

from typer import Argument, BadParameter, Context, Option

import steinsim
from steinsim.display.text.document import WIDTH, Document, as_text, wrapped
from steinsim.notation import whole_number

Result = TypeVar("Result")
LAM_FLAGS = "--lam", "--lambda"


def _count(text: str) -> int:
    try:
        return whole_number(text, "it", 0, 10**15)
    except steinsim.InputError as error:
        raise BadParameter(str(error)) from None


def count_option(help: str) -> Any:
    """Return an option for a whole number, which may be written as 1e5 or 100_000."""
    return Option(parser=_count, metavar="N", help=help)


def number_option(help: str, *flags: str) -> Any:
    """Return an option for a number. It stays text, so that 5/3 and inf can be written."""
    return Option(*flags, metavar="X", help=help)


Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
Model = Annotated[
    str, Option(help="The in-control model, such as 'poi(mu=2, rho=0.5)' or 'normal(mu=0, sd=1)'.")
]
Charts = Annotated[
    list[str],
    Option("--chart", help="A chart, such as ewma or 'stein(linear)'. Repeat it for several."),
]
Lam = Annotated[str, number_option("The EWMA smoothing parameter.", *LAM_FLAGS)]
Arl0 = Annotated[
    str | None, number_option("The target in-control average run length (ARL); by default 370.")
]
Mrl0 = Annotated[
    str | None, Option(metavar="M", help="Instead of --arl0: the target in-control median.")
]
FalseAlarm = Annotated[
    str | None,
    Option(metavar="P", help="Instead of --arl0: the target chance of a false alarm --within N."),
]
Within = Annotated[
    str | None, Option(metavar="N", help="The number of observations that --false-alarm is for.")
]
Tau = Annotated[
    str, number_option("The first observation after the change; inf for the steady state.")
]
Seed = Annotated[int, Option(help="The seed of the random numbers.")]
Joint = Annotated[
    bool,
    Option("--joint", help="Make the target hold for the charts together, not for each alone."),
]
Guarantee = Annotated[
    str | None,
    Option(
        metavar="SHARE",
        help="Widen the limits so that this share of Phase-I samples, such as 0.9, reaches --arl0.",
    ),
]
Plugins = Annotated[
    list[str] | None,
    Option(
        "--plugin",
        metavar="FILE.py",
        help="A Python file that defines your own weights, charts or models. Repeat it for"
        " several.",
    ),
]
Store = Annotated[
    str,
    Argument(help="A store of results: a folder, STORE.zarr.zip, or an s3, gs or az URL."),
]
Grid = Annotated[str | None, Option(help="Use only the grid of this name.")]


def arguments_of(context: Context, *own: str) -> dict[str, Any]:
    """Return a command's values as keywords for the public function that it calls.

    A command names its parameters as that function does. `as_json` and those that `own` names are
    for the command itself, and are left out.
    """
    return {
        name: (list(value) or None) if isinstance(value, tuple) else value
        for name, value in context.params.items()
        if name not in ("as_json", *own)
    }


def emit(result: Result, as_json: bool, describe: Callable[[Result], str | Document]) -> None:
    """Print a result as JSON, or as the text or the parts that `describe` makes of it."""
    shown = json.dumps(result, allow_nan=False) if as_json else describe(result)
    print(shown.rstrip("\n") if isinstance(shown, str) else as_text(shown))


def _fitted(line: str) -> str:
    if len(line) <= WIDTH:
        return line
    # Only the command line tells that some words are one path.
    typed = [word.partition("=")[2] if word.startswith("--") else word for word in sys.argv[1:]]
    indent = line.removesuffix(line.lstrip(" "))
    return wrapped(line.lstrip(" "), indent, indent + "  ", [word for word in typed if " " in word])


def tell(text: str) -> None:
    """Print a message, wrapped, to stderr, where everything goes that is not a result."""
    print("\n".join(map(_fitted, text.split("\n"))), file=sys.stderr)
