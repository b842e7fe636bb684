"""The offline pages in headless Chromium."""

import numpy as np
import pandas as pd
import pytest

import steinsim
from tests.support import wait_for

pytestmark = pytest.mark.system
MODELS = "[...Bokeh.index.all_views()].map(view => view.model)"  # those on display
LINES = f"""{MODELS}
    .filter(model => model.type == 'GlyphRenderer' && model.glyph.type == 'Line')
    .map(model => Array.from(model.data_source.data.value ?? [], y => isNaN(y) ? null : y))"""


def wait_for_line(page, cells):
    expected = [None if np.isnan(arl) else arl for arl in cells.arl.values.ravel()]
    page.locator("canvas").first.wait_for()
    wait_for(lambda: expected in page.evaluate(LINES), 60)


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
    # Counts that are all 2 vary too little, so the episode begins before the rise.
    assert f"rows 8–30 ({labels[7]} to {labels[29]})" in page.inner_text("body")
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
