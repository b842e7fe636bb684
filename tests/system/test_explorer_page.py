"""The explorer in headless Chromium. Neither its page nor its server may log an error."""

import shlex
import subprocess
from urllib.parse import parse_qsl, urlsplit

import pytest

import steinsim
from steinsim.display.tables.rounding import rounded
from tests.support import STEINSIM, cli, listening_addresses, study, wait_for
from tests.system.test_browser import LINES, MODELS

pytestmark = pytest.mark.system
FIGURES = "[...Bokeh.index.all_views()].filter(view => view.model.type == 'Figure')"
# As release 0.1.0 wrote it.
RELEASED = (
    "?grid=g&kind=profile&x=shift&y=chart&quantity=arl&model=poi&mu0=5&rho=0&lam=0.1&arl0=100"
    "&process=nb%28index%3D2%29&tau=1"
)


@pytest.fixture
def explore(start, tmp_path):
    def serve(store):
        server = start(*STEINSIM, "explore", store, "--no-show", stdout=subprocess.PIPE, text=True)
        url = server.stdout.readline().strip()
        assert listening_addresses(server.pid) == {"127.0.0.1"}
        return url

    yield serve
    assert (tmp_path / "process0.log").read_text() == ""


def settle(page):
    page.locator(".page[aria-busy=false]").wait_for()


def visit(page, url):
    page.goto(url)
    settle(page)


def choose(page, label, value):
    page.get_by_label(label).select_option(value)
    settle(page)


def query(url):
    return dict(parse_qsl(urlsplit(url).query))


def has_line(page, cells):
    arls = cells.arl.to_series()
    return arls.astype(object).where(arls.notna(), None).tolist() in page.evaluate(LINES)


def download(page, format):
    with page.expect_download() as started:
        page.get_by_text(f"Download {format}").click()
    assert started.value.suggested_filename.endswith(format.lower())
    return started.value.path().read_bytes()


def test_menus_address_table_downloads_and_command(page, explore, rich_store, tmp_path):
    grid = steinsim.open_store(rich_store)
    visit(page, explore(rich_store) + RELEASED)
    assert query(page.url) == query(RELEASED)
    assert has_line(page, steinsim.select(grid, mu0=5, process="nb(index=2)", tau=1, chart="ewma"))
    choose(page, "in-control mean", "2")
    visit(page, page.url)
    assert page.get_by_label("in-control mean").input_value() == "2"
    cells = steinsim.select(grid, mu0=2, process="nb(index=2)", tau=1)
    assert has_line(page, cells.sel(chart="stein(linear)"))

    header, *rows = steinsim.export(rich_store).splitlines()
    wanted = [
        row
        for row in rows
        if row.startswith("g,poi,2.0,") and ",nb(index=2)," in row and row.split(",")[11] == "1"
    ]
    assert download(page, "CSV").decode().splitlines() == [header, *wanted]
    assert len(wanted) == 12
    assert download(page, "PDF").startswith(b"%PDF")
    assert b"<svg" in download(page, "SVG")

    choose(page, "panels", "mu0")
    _, *arguments = shlex.split(page.locator("code").inner_text())
    arguments[arguments.index("--out") + 1] = tmp_path / "drawn.png"
    cli(*arguments, check=True)
    assert download(page, "PNG") == (tmp_path / "drawn.png").read_bytes()

    page.get_by_text("As a table").click()
    settle(page)
    visit(page, page.url)
    assert page.locator("td").count() == 2 * len(wanted)
    assert page.locator("canvas").count() == 0


def test_every_kind_fits_a_narrow_and_a_wide_window(page, explore, rich_store):
    url = explore(rich_store)

    def boxes():
        return page.evaluate(f"{FIGURES}.map(view => view.el.getBoundingClientRect().toJSON())")

    def fills_the_stage():
        stage, found = page.locator(".stage").bounding_box(), boxes()
        right = max((box["x"] + box["width"] for box in found), default=0)
        return abs(right - stage["x"] - stage["width"]) < 25

    for width, column_count in ((800, 2), (1600, 3)):
        page.set_viewport_size({"width": width, "height": 1000})
        visit(page, url + "?kind=distribution&process=%3Cscript%3Ealert(1)%3C/script%3E")
        for kind in ("heatmap", "best", "diagnosis", "distribution", "ced", "profile"):
            choose(page, "figure", kind)
            (box,) = boxes()
            assert fills_the_stage()
            assert box["width"] > 0.75 * width
            assert box["height"] > 500
            assert page.locator(".page").evaluate(
                "page => page.scrollWidth <= innerWidth && page.scrollHeight <= innerHeight"
            )
        choose(page, "panels", "tau")
        assert fills_the_stage()
        assert [box["y"] for box in boxes()].count(boxes()[0]["y"]) == column_count
    page.set_viewport_size({"width": 800, "height": 1000})
    wait_for(lambda: len({box["y"] for box in boxes()}) == 2 and fills_the_stage())

    visit(page, url + "?kind=ced")
    keys = page.evaluate(
        f"""{FIGURES}[0].model.below.find(each => each.type == 'Legend').items.map(
            item => [item.label.value, item.renderers.map(each => each.glyph.type)])"""
    )
    assert {"Line", "Scatter"} <= set(dict(keys)["ewma"])
    low, high = page.evaluate(f"(r => [r.start, r.end])({FIGURES}[0].model.y_range)")
    bands = page.evaluate(
        f"""{MODELS}.filter(each => each.type == 'GlyphRenderer' && each.data_source.data.ys)
            .flatMap(each => [...each.data_source.data.ys].flat(2))
            .flatMap(outline => outline.length ? [...outline] : outline).filter(Number.isFinite)"""
    )
    assert low <= min(bands) < max(bands) <= high


def test_choices_faster_than_figures_end_on_the_last(page, explore, run):
    fields = study(mu0=[2, 5], shift=[0, 0.5, 1], chart=["ewma", "shewhart"])
    fields["grids"]["h"] = fields["grids"]["g"] | {"mu0": [1, 3]}
    store = run(fields)
    visit(page, explore(store))
    # As with the arrow keys: whatever a menu offers at that moment, without waiting.
    hurry = """async (page, [picks, gap]) => {
        for (const [key, value] of picks) {
            const menu = page.querySelector(`[name=${key}]`);
            if (![...menu?.options ?? []].some(each => each.value == value)) continue;
            menu.value = value;
            menu.dispatchEvent(new Event('change'));
            await new Promise(resolve => setTimeout(resolve, gap));
        }
    }"""
    for gap, last in ((0, "best"), (30, "heatmap"), (120, "distribution"), (300, "profile")):
        picks = [
            *(("grid", "h"), ("mu0", "5"), ("kind", "heatmap"), ("x", "mu0"), ("by", "chart")),
            *(("kind", "distribution"), ("y", "shift"), ("grid", "g"), ("kind", last)),
        ]
        page.locator(".page").evaluate(hurry, [picks, gap])
        settle(page)
        assert (query(page.url)["grid"], query(page.url)["kind"]) == ("g", last)
        assert page.get_by_label("figure").input_value() == last
        assert f" {last} " in page.locator("code").inner_text()
        assert page.evaluate(f"[{FIGURES}.length, Bokeh.documents.length]") == [1, 2]
    page.locator(".page").evaluate(hurry, [[("mu0", "5"), ("mu0", "2"), ("mu0", "5")], 20])
    settle(page)
    assert has_line(page, steinsim.select(steinsim.open_store(store, "g"), mu0=5, chart="ewma"))
    page.get_by_label("panels").select_option("mu0")
    visit(page, page.url)  # before the answer comes


def test_title_hover_and_refresh_while_the_store_grows(page, explore, run):
    title = r"<img src=x onerror=alert(1)> $$x_1$$ & {5%}"
    store = run(study(shift=[0, 1], rho=[0, 0.5], title=title))
    visit(page, explore(store) + "?kind=heatmap&x=shift&y=rho")
    assert page.locator("h1").inner_text() == title
    box = page.locator(".bk-events").bounding_box()
    cell = steinsim.select(steinsim.open_store(store), shift=0, rho=0.5)

    def hovered():
        for across in (0.25, 0.26):
            page.mouse.move(box["x"] + across * box["width"], box["y"] + 0.3 * box["height"])
        return page.locator(".bk-tooltip-content").all_inner_texts()

    assert {rounded(cell.arl.item(), cell.se.item()), "200"} <= set(wait_for(hovered)[0].split())
    choose(page, "figure", "profile")
    controls = page.get_by_role("button", name="Refresh"), page.get_by_role("checkbox")
    for shifts, control in zip(([0, 1, 2], [0, 1, 2, 3]), controls, strict=True):
        run(study(shift=shifts, rho=[0, 0.5]))
        control.click()
        wait_for(lambda: has_line(page, steinsim.select(steinsim.open_store(store), rho=0)), 60)
