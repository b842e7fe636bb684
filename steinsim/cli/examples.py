"""The command that copies out the bundled files."""

from typing import Annotated

from typer import Argument

import steinsim
from steinsim.cli.options import Json, emit
from steinsim.display.text.stores import examples_parts


def examples(
    folder: Annotated[
        str, Argument(metavar="DIR", help="Where to put them. Nothing in it is overwritten.")
    ],
    as_json: Json = False,
) -> None:
    """Copy out studies, cluster files, plug-ins, data and notebooks."""
    emit(steinsim.examples(folder), as_json, examples_parts)
