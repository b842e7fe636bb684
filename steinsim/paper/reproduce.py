"""`reproduce`: run the study `paper`, and write its tables, the comparison and a report."""

import os
from contextlib import closing
from pathlib import Path

from steinsim._utils.textfile import read_text
from steinsim.paper.illustrator import Illustrator
from steinsim.paper.names import FILES, REPORT, TABLES, VERDICT
from steinsim.paper.receipt import Receipt
from steinsim.results import Reproduction
from steinsim.sweep.cluster.connect import ClusterLike
from steinsim.sweep.progress import Listener


def reproduce(
    out: str | os.PathLike[str] = "results",
    *,
    replications: int | None = None,
    workers: int | None = None,
    cluster: ClusterLike | None = None,
    tls: bool = True,
    on_event: Listener | None = None,
) -> Reproduction:
    """Simulate the paper's Tables 1–4 into ``out/paper.zarr``, and compare with the printed ones.

    Parameters
    ----------
    out
        The folder for the store, the tables and the report.
    replications
        The runs for each cell, instead of the study's own.
    workers, cluster, tls, on_event
        As for `run`.

    Returns
    -------
    The fields of ``steinsim reproduce --json``: `ok`, the counts of cells that `agree`, are
    `above_bound`, are `known_differences` or `disagree`, the `files` written, and the `text`
    that the command prints.
    """
    folder = Path(out).expanduser()
    store = folder / "paper.zarr"
    files = [folder / name for name in FILES]
    with closing(Illustrator()) as illustrator:
        if not (os.path.exists(store) and os.path.exists(folder / REPORT)):
            illustrator.start()
        from steinsim.sweep.runner import run  # while the illustrator loads too

        outcome = run(
            "paper",
            store,
            workers=workers,
            cluster=cluster,
            tls=tls,
            replications=replications,
            on_event=on_event,
        )
        receipt = Receipt(store, files)
        if (found := receipt.agreement()) is None:
            illustrator.order(store, outcome["grids"])
            from steinsim.paper.files import write_files

            found = write_files(store, folder, illustrator, receipt)
            receipt.write(found)
    return {
        "ok": found["disagree"] == 0,
        **found,
        "store": str(store),
        "files": [str(file) for file in files],
        "text": "\n".join(read_text(folder / name) for name in (TABLES["terminal"], VERDICT)),
    }
