"""A second process, which draws the figures of a report's grids while this one does the rest.

It loads its libraries while the study starts, when a core is idle. It only saves time: what it
fails to draw is drawn by the caller, who then also meets the cause.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from steinsim._utils.runtime import collect_rarely, hide_dask, start_module


class Illustrator:
    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        with suppress(OSError):
            self._process = start_module(
                __name__,
                # Or Bokeh would number the models of both processes alike, on one page.
                settings={"BOKEH_SIMPLE_IDS": "no"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                bufsize=0,
            )

    def order(self, store: Path, grids: Iterable[str]) -> None:
        """Have it begin on grids that the report also tabulates."""
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.write(json.dumps([str(store.absolute()), [*grids]]).encode())
                self._process.stdin.close()

    def figures(self) -> dict[str, list[str]]:
        """Wait for the HTML of each grid's figures."""
        if self._process and self._process.stdout:
            with suppress(ValueError):
                return dict(json.loads(self._process.stdout.read()))
        return {}

    def close(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()


def _serve() -> None:
    """If the parent dies before it orders, the input ends, and so does this process."""
    collect_rarely()
    hide_dask()
    from steinsim.analysis.report import grid_figures
    from steinsim.analysis.select import open_grid
    from steinsim.display.figures.html import embedded
    from steinsim.display.figures.style import load_plotting
    from steinsim.store.store import Store

    load_plotting()
    store, names = json.load(sys.stdin)
    grids = {name: open_grid(Store.open(store), name, distribution=True) for name in names}
    drawn = {
        name: [*map(embedded, grid_figures(grid, has_table=True))] for name, grid in grids.items()
    }
    print(json.dumps(drawn), flush=True)
    os._exit(0)  # the parent waits for the output to end


if __name__ == "__main__":
    _serve()
