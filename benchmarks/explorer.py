"""Changes of view on a store of 10⁶ cells: their time in Chromium, and the chunks read.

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
from benchmarks.measure import seconds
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
# Each change replaces the figure. This gives its id, once it is painted.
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
def serving(study: Path, store: Path) -> Iterator[str]:
    """The address of an explorer, on a store of the study with made-up results."""
    subprocess.run([sys.executable, "-m", "benchmarks.synthetic", study, store], check=True)
    serve = [sys.executable, "-m", "steinsim", "explore", store, "--no-show"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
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
    study, store = cheap_study(folder, cells), folder / "store.zarr"
    with serving(study, store) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        best = map(min, *(browser_times(browser, url) for _ in range(ROUNDS)))
    total = len(Store.open(store).grid("g").stored_chunks())
    for step, (read, needed), elapsed in zip(STEPS, chunks_read(store), best, strict=True):
        assert read <= needed, "a view read chunks that hold none of its cells"
        print(f"{step[1]} → {step[3]}: {elapsed:.2f} s; {read} of {total} chunks")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), int(sys.argv[1]) if len(sys.argv) > 1 else 10**6)
