"""The explorer and the offline pages in headless Chromium."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import steinsim
from steinsim.analysis.views import KINDS
from tests.support import STEINSIM, listening_addresses, study, wait_for

pytestmark = pytest.mark.system
MODELS = "[...Bokeh.index.all_views()].map(view => view.model)"  # those on display
LINES = f"""{MODELS}
    .filter(model => model.type == 'GlyphRenderer' && model.glyph.type == 'Line')
    .map(model => Array.from(model.data_source.data.value ?? [], y => isNaN(y) ? null : y))"""


@pytest.fixture
def explore(start):
    def serve(store):
        server = start(*STEINSIM, "explore", store, "--no-show", stdout=subprocess.PIPE, text=True)
        url = server.stdout.readline().strip()
        assert listening_addresses(server.pid) == {"127.0.0.1"}
        return url

    return serve


def wait_for_line(page, cells):
    expected = [None if np.isnan(arl) else arl for arl in cells.arl.values.ravel()]
    page.locator("canvas").first.wait_for()
    wait_for(lambda: expected in page.evaluate(LINES), 60)


def wait_for_title(page, words):
    page.wait_for_function(
        f"words => window.Bokeh && {MODELS}.some(m => m.type == 'Title' &&"
        " String(m.text).includes(words))",
        arg=words,
    )


def test_widgets_download_and_url(page, explore, rich_store):
    grid = steinsim.open_store(rich_store)
    page.goto(explore(rich_store))
    wait_for_title(page, "signals first")
    page.get_by_label("figure").select_option(label="ARL profile")
    wait_for_line(page, steinsim.select(grid, mu0=2, process="poi", tau=1, chart="ewma"))
    page.get_by_label("true process").select_option(label="nb(index=2)")
    wait_for_title(page, "nb(index=2)")
    page.get_by_label("in-control mean").select_option(label="5")
    cells = steinsim.select(grid, mu0=5, process="nb(index=2)", tau=1)
    wait_for_line(page, cells.sel(chart="stein(linear)"))

    with page.expect_download() as download:
        page.get_by_text("Download CSV").click()
    header, *rows = steinsim.export(rich_store).splitlines()
    wanted = [
        row
        for row in rows
        if row.startswith("g,poi,5.0,") and ",nb(index=2)," in row and row.split(",")[11] == "1"
    ]
    assert download.value.path().read_text().splitlines() == [header, *wanted]
    assert len(wanted) == 12

    page.goto(page.url)
    wait_for_line(page, cells.sel(chart="stein(linear)"))
    assert page.get_by_label("true process").input_value() == "nb(index=2)"


def test_every_kind_draws(page, explore, rich_store):
    page.goto(explore(rich_store) + "?kind=profile&process=%3Cscript%3Ealert(1)%3C/script%3E")
    titles = {
        "heatmap": "g: ARL\n",
        "best": "smallest",
        "ced": "CED(τ),",
        "diagnosis": "signals first",
        "distribution": "distribution",
        "profile": "ARL, with",
    }
    for kind, words in titles.items():
        page.get_by_label("figure").select_option(label=KINDS[kind])
        wait_for_title(page, words)


def test_hover_and_refresh_while_the_store_grows(page, explore, run):
    store = run(study(shift=[0, 1], rho=[0, 0.5]))
    page.goto(explore(store) + "?kind=heatmap&x=shift&y=rho")
    box = page.locator(".bk-events").bounding_box()
    cell = steinsim.select(steinsim.open_store(store), shift=0, rho=0.5)

    def hovered():
        for across in (0.25, 0.26):
            page.mouse.move(box["x"] + across * box["width"], box["y"] + 0.3 * box["height"])
        return page.locator(".bk-tooltip-content").all_inner_texts()

    assert {f"{cell.arl.item():.2f}", f"{cell.se.item():.3g}", "200"} <= set(
        wait_for(hovered)[0].split()
    )
    page.get_by_label("figure").select_option(label="ARL profile")
    wait_for_title(page, "bands")
    controls = page.get_by_role("button", name="Refresh"), page.get_by_role("checkbox")
    for shifts, control in zip(([0, 1, 2], [0, 1, 2, 3]), controls, strict=True):
        run(study(shift=shifts, rho=[0, 0.5]))
        control.click()
        wait_for_line(page, steinsim.select(steinsim.open_store(store), rho=0))


def test_the_report_is_offline_and_keeps_text_as_text(page, run, tmp_path):
    attack = "</pre></script><script>alert(1)</script> & 5%"
    (tmp_path / "s.toml").write_text(
        f'# {attack}\n[grids.a_b]\nmodel = "poi(mu=2)"\nchart = ["ewma", "shewhart"]\nlimit ='
        " 0.5\nshift = [0, 1]"
    )
    store = run(tmp_path / "s.toml", "<img src=x onerror=alert(1)>")
    steinsim.report(store, tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    wait_for_line(page, steinsim.open_store(store).sel(chart="ewma"))
    text = page.inner_text("body")
    assert all(
        words in text
        for words in (
            attack,
            store.name,
            f"{steinsim.open_store(store).arl.max().item():.1f}",
            "numba",
        )
    )


def test_the_monitor_page_is_offline_and_keeps_labels_as_text(page, tmp_path):
    labels = [f"$$x_{at}$$</script><img src=x onerror=alert({at})>" for at in range(30)]
    column = "$$a_b$$ {label}"
    table = pd.DataFrame({"lot": labels, column: [2] * 20 + [9] * 10})
    result = steinsim.monitor(table, "poi(mu=2)", column=2, label="lot")
    steinsim.plot_monitor(result, tmp_path / "monitor.html")
    page.goto((tmp_path / "monitor.html").as_uri())
    wait_for(lambda: page.locator(".bk-Figure").count() == 7)
    assert page.inner_text("h1") == column
    assert f"rows 21–30 ({labels[20]} to {labels[29]})" in page.inner_text("body")
    assert not page.evaluate(f"{MODELS}.some(model => model.type == 'TeX')")
    titles = page.evaluate(f"{MODELS}.filter(m => m.type == 'Title').map(m => m.text)")
    assert column in [title.replace("\u200b", "") for title in titles]
    lines = page.evaluate(LINES.replace("data.value", "data.y"))
    assert all(values.tolist() in lines for values in result.statistic.values[:2])


def test_the_counts_show_their_row_under_the_pointer_and_their_whole_legend(page, tmp_path):
    counts = pd.Series([2] * 20 + [9] + [2] * 9, [f"<b>{at}</b>" for at in range(1, 31)])
    result = steinsim.monitor(counts, "poi(mu=2)", chart="shewhart", limit=4)
    steinsim.plot_monitor(result, tmp_path / "monitor.html")
    page.goto((tmp_path / "monitor.html").as_uri())
    figure = page.locator(".bk-Figure").first
    legend = figure.locator(".bk-Legend")
    assert {"expected", "limits", "beyond a limit"} <= set(
        legend.locator(".bk-label").all_inner_texts()
    )
    box, key = figure.bounding_box(), legend.bounding_box()
    assert key["y"] + key["height"] <= box["y"] + box["height"] + 1
    x, y = page.evaluate(
        """() => {
            const view = [...Bokeh.index.all_views()].find(each => each.model.type == 'Figure');
            return [view.frame.x_scale.compute(21), view.frame.y_scale.compute(9)];
        }"""
    )

    def hovered():
        for step in (0, 1):
            page.mouse.move(box["x"] + x + step, box["y"] + y)
        return page.locator(".bk-tooltip-content").all_inner_texts()

    assert {"21", "<b>21</b>", "9", "2"} <= set(wait_for(hovered)[0].split())
