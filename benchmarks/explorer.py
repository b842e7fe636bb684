"""Changes of view on a store of 10⁶ cells: in Chromium, and the chunks that each one reads."""

import math
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path
from unittest.mock import patch

from playwright.sync_api import Page, sync_playwright

from benchmarks.grids import cheap_study
from benchmarks.measure import command, finish, seconds, target
from steinsim.analysis.explorer import Explorer
from steinsim.store.grid import StoredGrid
from steinsim.store.root import Store

# A widget's key and label, the value and its name, and words of the title that follows.
STEPS = (
    ("mu0", "in-control mean", "5", "5", "μ₀ = 5"),
    ("lam", "smoothing parameter", "0.2", "0.2", "λ = 0.2"),
    ("kind", "figure", "heatmap", "heat map", "g: ARL\n"),
    ("y", "second axis", "lam", "smoothing parameter λ", "L = 0.01"),
    ("mu0", "in-control mean", "9", "9", "μ₀ = 9"),
    ("kind", "figure", "best", "best chart", "smallest"),
    ("kind", "figure", "distribution", "run-length distribution", "distribution"),
)
PAINTED = """words => window.Bokeh?.documents[0]?.is_idle && [...Bokeh.index.all_views()].some(
    view => view.model.type == 'Figure' && view.has_finished()
        && view.model.title.text.includes(words))"""


def chunks_read(store: Path) -> list[tuple[int, int]]:
    """For each step, how many chunks it reads, and how many hold cells of its view."""
    explorer, manifest, counts = Explorer(store, {}), Store.open(store).grid("g").manifest, []
    for key, _, value, _, _ in STEPS:
        read = StoredGrid.read_chunk
        with patch.object(StoredGrid, "read_chunk", autospec=True, side_effect=read) as spy:
            explorer.choose(key, value)
        along = zip(manifest.axes, manifest.shape, manifest.chunks, strict=True)
        spanned = [-(-size // chunk) for axis, size, chunk in along if axis in explorer.cells.dims]
        counts.append((spy.call_count, math.prod(spanned)))
    return counts


def change(page: Page, label: str, name: str, words: str) -> None:
    page.get_by_label(label).select_option(label=name)
    page.wait_for_function(PAINTED, arg=words, polling=20)


def browser_times(store: Path) -> list[float]:
    serve = [sys.executable, "-m", "steinsim", "explore", store, "--no-show"]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
                page = browser.new_page(viewport={"width": 1350, "height": 950})
                page.goto(server.stdout.readline().strip())
                page.wait_for_function(PAINTED, arg="ARL")
                return [seconds(partial(change, page, step[1], *step[3:])) for step in STEPS]
        finally:
            server.terminate()


def main(store: Path) -> None:
    total = len(Store.open(store).grid("g").stored_chunks())
    times = map(min, *(browser_times(store) for _ in range(3)))
    for step, (read, needed), elapsed in zip(STEPS, chunks_read(store), times, strict=True):
        target(
            f"{step[1]} → {step[3]}: {elapsed:.2f} s, {read} of {total} chunks",
            elapsed < 1 and read <= needed,
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        path = Path(sys.argv[1] if len(sys.argv) > 1 else f"{name}/store")
        command("run", cheap_study(Path(name), 10**6), "--store", path)
        main(path)
    finish()
