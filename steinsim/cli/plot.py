"""The command that draws a figure to a file."""

from typing import Annotated, Any

from typer import Argument, Option

import steinsim
from steinsim.cli.options import Store, tell
from steinsim.display.figures.formats import figure_format, millimetres

_OF_A_GRID = ("grid", "where", "x", "y", "by")
_FLAGS = {
    **dict.fromkeys(("profile", "heatmap", "ced", "phase1"), (*_OF_A_GRID, "quantity")),
    **dict.fromkeys(("best", "diagnosis", "distribution"), _OF_A_GRID),
    "comparison": (),
    "pmf": ("mu", "index"),
}


def _axis(help: str) -> Any:
    return Option(metavar="AXIS", help=help)


def plot(
    store: Store,
    kind: Annotated[
        str,
        Argument(
            help="profile, heatmap, best, ced, phase1, diagnosis or distribution; or the paper's"
            " comparison or pmf."
        ),
    ],
    out: Annotated[str, Option(metavar="FILE", help="A .pdf, .svg, .png or .html file.")],
    grid: Annotated[
        str | None, Option(metavar="NAME", help="Needed if the store has several.")
    ] = None,
    where: Annotated[
        list[str] | None,
        Option(metavar="AXIS=VALUE", help="Only this value, or FROM..TO. Repeat it for more."),
    ] = None,
    x: Annotated[str | None, _axis("The axis across.")] = None,
    y: Annotated[str | None, _axis("The axis up a map, or the one that tells lines apart.")] = None,
    by: Annotated[str | None, _axis("A panel for each value of this axis.")] = None,
    quantity: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="arl (the default), median, sdrl, se, replications, sdarl or below_target.",
        ),
    ] = None,
    width: Annotated[
        str | None,
        Option(
            metavar="LENGTH",
            help="single (84mm), medium (129mm), double (174mm), or such as 4.5in.",
        ),
    ] = None,
    title: Annotated[bool, Option(help="Say above the figure what it shows.")] = True,
    mu: Annotated[
        float | None, Option(metavar="X", help="For pmf: the mean, by default 2.")
    ] = None,
    index: Annotated[
        str | None, Option(metavar="X", help="For pmf: the dispersion index, by default 0.5.")
    ] = None,
) -> None:
    """Draw a figure as PDF, SVG, PNG or an offline page."""
    if kind not in _FLAGS:
        raise steinsim.InputError(f"there is no kind {kind!r}; choose from {', '.join(_FLAGS)}")
    figure_format(out)  # before the libraries load
    if width is not None:
        millimetres(width)
    flags = {"grid": grid, "where": where, "x": x, "y": y, "by": by, "quantity": quantity}
    flags |= {"mu": None if mu is None else f"{mu:.15g}", "index": index}
    given: dict[str, Any] = {name: value for name, value in flags.items() if value}
    if unused := [name for name in given if name not in _FLAGS[kind]]:
        raise steinsim.InputError(f"--{unused[0]} does not apply to the kind {kind}")
    given |= {"out": out, "width": width, "title": title}
    if kind == "comparison":
        steinsim.plot_comparison(store, **given)
    elif kind == "pmf":
        steinsim.plot_good_pmf(**given)
    else:
        name = given.pop("grid", None)
        opened = steinsim.open_store(store, name, distribution=kind == "distribution")
        steinsim.plot(opened, kind, **given)
    tell(f"wrote {out}")
