"""Draw docs/best-chart.png from the study `surfaces`. Needs Chromium and the [dev] extra.

Usage: python scripts/readme_figure.py [STORE]; the store is computed if need be.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import steinsim
from steinsim.display.page import Section, write_page

if __name__ == "__main__":
    store = sys.argv[1] if len(sys.argv) > 1 else "results/surfaces.zarr"
    steinsim.run("surfaces", store)
    grid = steinsim.open_store(store, "dispersion")
    figure = steinsim.plot(grid, "best", x="shift", y="index", family="good", mu0=2, rho=0)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        file = Path(folder, "figure.html")
        write_page(file, "", [Section("", figures=[figure.opts(toolbar=None)])])
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(device_scale_factor=1.5)
        page.goto(file.as_uri())
        page.wait_for_function("window.Bokeh?.documents[0]?.is_idle")
        page.locator(".bk-Figure").screenshot(
            path=Path(__file__).parents[1] / "docs/best-chart.png"
        )
