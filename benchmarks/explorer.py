"""Changes of view on a store of 10⁶ cells: in Chromium beside release 0.1.0, and the chunks read.

An argument gives another number of cells: a multiple of 10,000, from 20,000.
"""

import math
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from unittest.mock import patch

from playwright.sync_api import Browser, Page, sync_playwright

from benchmarks.grids import cheap_study
from benchmarks.measure import finish, seconds, target
from benchmarks.release import TODAY, environment, first_release
from steinsim.analysis.explorer.answers import Explorer
from steinsim.store.grid import StoredGrid
from steinsim.store.store import Store

ROUNDS = 3
# A menu's key and label, and the value to choose with its name.
STEPS = (
    ("mu0", "in-control mean", "5", "5"),
    ("lam", "smoothing parameter", "0.102", "0.102"),
    ("kind", "figure", "heatmap", "heat map"),
    ("y", "second axis", "lam", "smoothing parameter λ"),
    ("mu0", "in-control mean", "9", "9"),
    ("kind", "figure", "best", "best chart"),
    ("kind", "figure", "distribution", "run-length distribution"),
)
# Both releases replace the figure at each change. This gives its id, once it is painted.
PAINTED = """last => window.Bokeh?.documents.every(each => each.is_idle)
    && [...Bokeh.index.all_views()].find(
        view => view.model.type == 'Figure' && view.model.id != last && view.has_finished()
    )?.model.id"""


def chunks_read(store: Path) -> list[tuple[int, int]]:
    """For each step, how many chunks it reads, and how many hold cells of its view."""
    explorer = Explorer(store)
    manifest = Store.open(store).grid("g").manifest
    choices = explorer.view({})["choices"]
    counts = []
    for key, _, value, _ in STEPS:
        read = StoredGrid.read_chunk
        with patch.object(StoredGrid, "read_chunk", autospec=True, side_effect=read) as spy:
            choices = explorer.view(choices, [(key, value)])["choices"]
        along = zip(manifest.axes, manifest.shape, manifest.chunks, strict=True)
        spanned = [-(-size // chunk) for axis, size, chunk in along if axis not in choices]
        counts.append((spy.call_count, math.prod(spanned)))
    return counts


@contextmanager
def serving(source: Path, study: Path, store: Path) -> Iterator[str]:
    """The address of a release's explorer, on a store of its own format."""
    fill = [sys.executable, Path(__file__).with_name("synthetic.py"), study, store]
    subprocess.run(fill, env=environment(source), check=True)
    serve = [sys.executable, "-m", "steinsim", "explore", store, "--no-show"]
    with subprocess.Popen(
        serve, stdout=subprocess.PIPE, text=True, env=environment(source)
    ) as server:
        try:
            yield server.stdout.readline().strip()
        finally:
            server.terminate()


def painted(page: Page, last: str | None) -> str:
    return page.wait_for_function(PAINTED, arg=last, polling=20).json_value()


def change(page: Page, label: str, name: str, last: str) -> None:
    page.get_by_label(label).select_option(label=name)
    painted(page, last)


def browser_times(browser: Browser, url: str) -> list[float]:
    page = browser.new_page(viewport={"width": 1350, "height": 950})
    page.goto(url)
    times = []
    for _, label, _, name in STEPS:
        times.append(seconds(partial(change, page, label, name, painted(page, None))))
    page.close()
    return times


def main(folder: Path, cells: int) -> None:
    study, store = cheap_study(folder, cells), folder / "today"
    with (
        serving(first_release(), study, folder / "released") as released,
        serving(TODAY, study, store) as today,
        sync_playwright() as playwright,
    ):
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        # They take turns, so that a busy spell hits them alike.
        rounds = [[browser_times(browser, url) for url in (released, today)] for _ in range(ROUNDS)]
    before, now = (map(min, *times) for times in zip(*rounds, strict=True))
    total = len(Store.open(store).grid("g").stored_chunks())
    for step, (read, needed), old, new in zip(STEPS, chunks_read(store), before, now, strict=True):
        target(
            f"{step[1]} → {step[3]}: {new:.2f} s, {new / old:.2f} of 0.1.0's {old:.2f} s;"
            f" {read} of {total} chunks",
            new <= old and read <= needed,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 10**6)
    finish()
