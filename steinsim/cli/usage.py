"""What every command shares: its help, repeated options, and its end when its reader has gone."""

import copy
import os
import sys
from collections.abc import Iterator
from typing import Any

from typer import Exit
from typer.core import TyperCommand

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


def drop_output() -> None:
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
    """Its help names each value by what it is, where Typer's would give the Python type."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for parameter in self.params:
            name = parameter.name or ""
            if parameter.metavar is None and not getattr(parameter, "is_flag", False):
                parameter.metavar = _METAVARS.get(name, name.upper())

    def _dropped_values(self, ctx: Any, words: list[str]) -> Iterator[str]:
        """Parses the words as if every option could be repeated, to see all that was given."""
        lenient = copy.copy(self)
        lenient.params = [*map(copy.copy, self.params)]
        single = [each for each in lenient.params if _takes_one_value(each)]
        for option in single:
            option.multiple = True
        given, _, _ = lenient.make_parser(ctx).parse_args(words)
        for option in single:
            *earlier, last = given.get(option.name or "") or [""]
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
            drop_output()
            raise Exit(FAILED) from None
