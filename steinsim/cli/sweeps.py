"""Commands on studies and their stores: reproduce, run, status, merge and examples."""

from glob import escape, glob
from typing import Annotated

from typer import Argument, Context, Exit, Option

import steinsim
from steinsim._utils.bundled import studies
from steinsim.cli.options import Json, Plugins, Store, arguments_of, count_option, emit, tell
from steinsim.cli.progress import Display
from steinsim.display.text.stores import examples_parts, run_parts, status_parts

Workers = Annotated[
    int | None, Option(help="The number of local processes; by default one for each core.")
]
Cluster = Annotated[
    str | None,
    Option(
        metavar="FILE_OR_ADDRESS",
        help="Run on a cluster: a cluster file, a Dask scheduler's address or scheduler file, or"
        " 'allocation' inside a Slurm job.",
    ),
]
Tls = Annotated[
    bool,
    Option(help="Keep others out of a local or batch cluster, with temporary credentials."),
]
Replications = Annotated[
    int | None, count_option("The number of runs for each cell, instead of the study's own.")
]
Target = Annotated[
    str, Option("--store", metavar="PATH", help="The folder or s3, gs or az URL to write to.")
]


def reproduce(
    context: Context,
    out: Annotated[
        str, Option(metavar="DIR", help="The folder for the store, tables and report.")
    ] = "results",
    replications: Replications = None,
    workers: Workers = None,
    cluster: Cluster = None,
    tls: Tls = True,
    as_json: Json = False,
) -> None:
    """Simulate the paper's Tables 1-4, and compare with its values."""
    with Display() as display:
        result = steinsim.reproduce(**arguments_of(context), on_event=display)
    emit(result, as_json, lambda result: result["text"])
    tell(f"The store, the tables and report.html are in {out}")
    if not result["ok"]:
        raise Exit(1)


def _bundled_studies(incomplete: str) -> list[str]:
    """A shell offers files only where it is offered nothing else."""
    return [] if incomplete and glob(f"{escape(incomplete)}*") else [*studies()]


def run(
    context: Context,
    study: Annotated[
        str,
        Argument(
            help="A study file, or paper, recalibrated, ced, schemes, surfaces, underdispersion,"
            " beyond, estimated, rivals or measurements.",
            autocompletion=_bundled_studies,
        ),
    ],
    store: Target,
    workers: Workers = None,
    cluster: Cluster = None,
    tls: Tls = True,
    replications: Replications = None,
    precision: Annotated[
        float | None,
        Option(help="Simulate each cell until its relative standard error is this small."),
    ] = None,
    samples: Annotated[
        int | None, count_option("Phase-I samples for each cell, instead of the study's own.")
    ] = None,
    budget: Annotated[
        int | None, count_option("The most observations that a cell is to take, such as 1e7.")
    ] = None,
    shard: Annotated[
        str | None,
        Option(metavar="I/N", help="Compute only the I-th of N parts, for `merge` to combine."),
    ] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Only say what would be computed, and its cost.")
    ] = False,
    plugin: Plugins = None,
    as_json: Json = False,
) -> None:
    """Simulate a study into a store, or go on where it stopped."""
    with Display() as display:
        result = steinsim.run(**arguments_of(context), on_event=display)
    emit(result, as_json, run_parts)


def status(store: Store, as_json: Json = False) -> None:
    """Show how complete a store is, and how it was made."""
    emit(steinsim.status(store), as_json, status_parts)


def merge(
    sources: Annotated[
        list[str], Argument(help="The stores to read; each may be a zipped STORE.zarr.zip.")
    ],
    store: Target,
    as_json: Json = False,
) -> None:
    """Combine stores that were computed apart into one."""
    emit(steinsim.merge(sources, store), as_json, status_parts)


def examples(
    folder: Annotated[
        str, Argument(metavar="DIR", help="Where to put them. Nothing in it is overwritten.")
    ],
    as_json: Json = False,
) -> None:
    """Copy out studies, cluster files, plug-ins, data and notebooks."""
    emit(steinsim.examples(folder), as_json, examples_parts)
