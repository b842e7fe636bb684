"""Commands on one chart or scheme: arl, design, choose-lam and tune."""

from typing import Annotated

from typer import Option

import steinsim
from steinsim.cli.options import (
    LAM_FLAGS,
    Arl0,
    Charts,
    Guarantee,
    Joint,
    Json,
    Lam,
    Model,
    Plugins,
    Seed,
    Tau,
    count_option,
    emit,
    number_option,
    tell,
)
from steinsim.cli.progress import Display
from steinsim.display.text.designs import arl_parts, design_parts, lam_parts, tuning_parts

Change = Annotated[
    str, Option("--process", help="The change to be found, such as 'good(index=3/4)'.")
]


def arl(
    model: Model,
    chart: Charts,
    limit: Annotated[
        list[str] | None,
        number_option("The distance of the limits from the centre line; one for each chart."),
    ] = None,
    arl0: Annotated[
        str | None, number_option("Instead of --limit: design the limits for this in-control ARL.")
    ] = None,
    process: Annotated[str | None, Option(help="The true process; by default the model.")] = None,
    lam: Lam = "0.1",
    tau: Tau = "1",
    shift: Annotated[str, number_option("Added to the mean of the true process.")] = "0",
    drift: Annotated[str, number_option("Added to that mean at every observation.")] = "0",
    replications: Annotated[int, count_option("Runs to simulate.")] = 10_000,
    seed: Seed = 1,
    cap: Annotated[int, count_option("The length at which a run is stopped.")] = 100_000,
    exact: Annotated[
        bool, Option("--exact", help="Use a Markov chain (shewhart and ewma).")
    ] = False,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """The ARL or CED of one chart or scheme."""
    found = steinsim.arl(
        model,
        chart,
        limit or None,
        process,
        arl0=arl0,
        lam=lam,
        tau=tau,
        replications=replications,
        seed=seed,
        cap=cap,
        exact=exact,
        shift=shift,
        drift=drift,
        plugin=plugin,
    )
    emit(found, as_json, arl_parts)


def design(
    model: Model,
    chart: Charts,
    arl0: Arl0 = "370",
    lam: Lam = "0.1",
    joint: Joint = False,
    phase1: Annotated[
        str | None, Option(metavar="ROWS", help="The model was estimated from so many rows.")
    ] = None,
    guarantee: Guarantee = None,
    replications: Annotated[
        int, count_option("Paths that choose the limits; as many others check them.")
    ] = 200_000,
    seed: Seed = 1,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Limits for a target in-control ARL."""
    found = steinsim.design(
        model,
        chart,
        arl0,
        lam=lam,
        joint=joint,
        phase1=phase1,
        guarantee=guarantee,
        replications=replications,
        seed=seed,
        plugin=plugin,
    )
    for warning in found["warnings"]:
        tell(f"warning: {warning}")
    emit(found, as_json, design_parts)


def choose_lam(
    model: Model,
    chart: Charts,
    process: Change,
    arl0: Arl0 = "370",
    lam: Annotated[
        list[str] | None,
        number_option("A candidate; repeat it. By default nine, from 0.02 to 0.5.", *LAM_FLAGS),
    ] = None,
    tau: Tau = "1",
    replications: Annotated[int, count_option("Runs for each design and each delay.")] = 100_000,
    seed: Seed = 1,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """The smoothing parameter that finds a change soonest."""
    found = steinsim.choose_lam(
        model,
        chart,
        process,
        arl0,
        lam=lam or None,
        tau=tau,
        replications=replications,
        seed=seed,
        plugin=plugin,
    )
    emit(found, as_json, lam_parts)


def tune(
    model: Model,
    process: Change,
    arl0: Arl0 = "370",
    lam: Lam = "0.1",
    seed: Seed = 1,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """The Stein weight that finds a change soonest."""
    with Display() as display:
        found = steinsim.tune(
            model,
            process,
            arl0,
            lam=lam,
            seed=seed,
            plugin=plugin,
            on_progress=lambda share: display.advance("search", share, 1),
        )
    emit(found, as_json, tuning_parts)
