"""Display names, and plug-ins whose names a later release has built in."""

import io
import json
import shutil
from dataclasses import replace

import pandas as pd
import pytest

import steinsim
from steinsim._utils import registry
from steinsim.analysis.parameters import plugins_of
from steinsim.charts import weights
from steinsim.charts.kinds import KINDS
from steinsim.charts.labels import PLUGIN_OPTIONS
from steinsim.monitoring.result import json_fields
from steinsim.plugins.loading import load_plugins
from steinsim.processes.families import FAMILIES
from tests.support import ROOT, exported, files_in, study

FIXTURES = ROOT / "tests" / "fixtures"
TAKEN = FIXTURES / "taken_names.py"
OLD_MONITOR = FIXTURES / "taken-names-monitor.json"
SHORT = {"cap": 100}
NAMED = """
@steinsim.chart(start=lambda m: [0], centre=lambda m: m.mu{names})
def last(state, x, a, b=2):
    return x

@steinsim.weight(display_name="tilt")
def tilted(x, c=0.5):
    return x**c

@steinsim.family(display_name="Geo", latex_name=r"\\textsc{{Geo}}")
def geometric(x, mu):
    return (mu / (1 + mu)) ** x / (1 + mu)
"""


@pytest.fixture
def old_store(tmp_path):
    shutil.unpack_archive(FIXTURES / "taken-names.zip", tmp_path / "store.zarr")
    return tmp_path / "store.zarr"


@pytest.fixture
def later_release(monkeypatch):
    """A family `gamma` is built in, as a Poisson law, and a weight `log`."""
    monkeypatch.setitem(FAMILIES, "gamma", replace(FAMILIES["poi"], name="gamma"))
    monkeypatch.setattr(weights, "NAMES", (*weights.NAMES, "log"))


def named_study(write, names):
    top = SHORT | {"plugins": [write(NAMED.format(names=names))]}
    return study(top, chart=["last(a=1)", "stein(tilted)"], process="geometric")


@pytest.mark.slow
def test_a_store_has_the_last_display_names_and_keeps_its_results(write, run):
    before = exported(run(named_study(write, "")))
    store = run(named_study(write, ", display_name='Last & <b>', latex_name='$X_t$'"))
    assert run.last["tasks"] == 0
    pd.testing.assert_frame_equal(exported(store), before)
    assert plugins_of(steinsim.select(steinsim.open_store(store), chart="last(a=1)")) == {
        "last": ("Last & <b>", "$X_t$", (("a", None), ("b", 2))),
        "tilted": ("tilt", "", (("c", 0.5),)),
        "geometric": ("Geo", r"\textsc{Geo}", ()),
    }


@pytest.mark.slow
def test_a_monitor_shows_the_display_name_as_text_and_keeps_the_label(tmp_path):
    steinsim.weight(display_name="<b>$x & y")(identity)
    watched = steinsim.monitor([9] * 9, "poi(mu=2)", chart="stein(identity)", limit=0.2)
    assert "stein(<b>$x & y)" in steinsim.monitor_summary(watched)
    assert "identity" not in steinsim.monitor_summary(watched)
    assert json_fields(watched)["charts"][0]["chart"] == "stein(identity)"
    page = tmp_path / "report.html"
    steinsim.plot_monitor(watched, out=page)
    assert "stein(&lt;b&gt;$x &amp; y)" in page.read_text()
    assert "<b>$x" not in page.read_text()


@pytest.mark.parametrize("name", [3, None, "two\nlines", "\textbf{A}"])
def test_a_display_name_is_one_line_of_text(name):
    with pytest.raises(steinsim.InputError, match=r"has latex_name=.*one line of text"):
        steinsim.weight(latex_name=name)(identity)


def identity(x):
    return x


def test_the_reserved_names_are_built_in():
    for role, built_in in (("family", FAMILIES), ("chart", KINDS), ("weight", weights.NAMES)):
        assert set(registry.RESERVED[role]) <= set(built_in)


def test_a_later_kind_has_labels_that_read_the_same_as_a_plugins():
    """Without an argument, a store reads them as a plug-in's, which has no other options."""
    later = [kind for name, kind in KINDS.items() if name not in registry.RESERVED["chart"]]
    options = {option for kind in later if not kind.argument for option in kind.options}
    assert later
    assert options <= set(PLUGIN_OPTIONS)


@pytest.mark.slow
def test_a_program_gets_its_plugins(later_release):
    load_plugins(TAKEN)
    charts = ["mixture(a=2)", "sr", "stein(log)"]
    watch = steinsim.Monitor("gamma(mu=2)", charts, [2, 5, 1])
    statistics = watch.update(5)["statistics"]
    assert (statistics["mixture(a=2)"], statistics["sr"]) == (3, 5)
    geometric = steinsim.arl("gamma(mu=1)", "shewhart", 4, exact=True)
    assert geometric["arl"] == pytest.approx(64)


def test_a_weight_function_keeps_its_name(later_release):
    assert str(steinsim.stein(abs, name="log")) == "stein(log)"


def test_an_old_store_opens_whole_without_its_plugins(old_store, later_release):
    released = pd.read_csv(FIXTURES / "taken-names.csv")
    now = pd.read_csv(io.StringIO(steinsim.export(old_store)))
    pd.testing.assert_frame_equal(now[released.columns], released)
    assert steinsim.status(old_store)["complete"]


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"format": "markdown"}, {"format": "latex", "float": True}])
def test_tables_of_an_old_store_are_the_same_with_its_plugins(old_store, options):
    without = str(steinsim.tables(old_store, **options))
    load_plugins(TAKEN)
    assert str(steinsim.tables(old_store, **options)) == without
    assert "mixture(" in without
    assert "sr(side" in without
    assert not any(name in without for name in ("SR", "Shiryaev", "Mixture"))


@pytest.mark.slow
def test_an_old_store_grows_with_its_plugins(old_store, run, later_release):
    before = exported(old_store)
    grid = {"chart": ["mixture", "mixture(a=2)", "sr", "stein(log)"], "limit": 1.5}
    run(study(SHORT, **grid, process="gamma", shift=[1, 2]), plugin=TAKEN)
    cells = exported(old_store)
    assert len(cells.merge(before[["grid", "chart", "process", "shift", "arl"]])) == len(before)
    new = cells.query("chart == 'mixture' and shift == 2 and process == 'gamma'").arl.item()
    alone = steinsim.arl("poi(mu=2)", "mixture", 1.5, "gamma", shift=2, replications=200, cap=100)
    assert new == alone["arl"]
    assert plugins_of(steinsim.open_store(old_store, "g"))["mixture"].parameters == (("a", 1),)


@pytest.mark.parametrize(
    "keys",
    [
        {"chart": "mixture"},
        {"chart": "sr(poi, shift=1)"},
        {"model": "exponential", "chart": "stein(log)"},
        {"process": "gamma"},
    ],
)
def test_an_old_store_refuses_the_built_in_one(old_store, run, later_release, keys):
    before, fields = files_in(old_store), study(SHORT, **keys)
    fields["grids"] = {"another": fields["grids"]["g"]}
    with pytest.raises(steinsim.InputError, match=r"is a user's function in .* built-in one here"):
        run(fields)
    assert files_in(old_store) == before


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"chart": "mixture", "limit": 20}, {"process": "gamma"}])
def test_a_store_of_the_built_in_one_refuses_the_plugin(
    old_store, run, tmp_path, later_release, keys
):
    fields = study(SHORT, **keys)
    store = run(fields, "built-in.zarr")
    assert exported(store).replications.tolist() == [200]
    before = files_in(tmp_path)
    for source, target in ((old_store, store), (store, old_store)):
        with pytest.raises(steinsim.InputError, match="built-in one"):
            steinsim.merge([source], target)
    fields["grids"] = {"another": fields["grids"]["g"]}
    with pytest.raises(steinsim.InputError, match=r"is the built-in one in .* function here"):
        run(fields, "built-in.zarr", plugin=TAKEN)
    assert files_in(tmp_path) == before


def test_a_study_cannot_have_both_under_one_name():
    charts = ["mixture", steinsim.stein(abs, name="mixture")]
    with pytest.raises(steinsim.InputError, match="mixture names both a built-in one and"):
        steinsim.grids(study(chart=charts))


@pytest.mark.slow
def test_an_old_monitor_goes_on_with_its_plugins(later_release):
    with pytest.raises(steinsim.InputError, match="it needs the plug-in"):
        steinsim.Monitor.load(OLD_MONITOR)
    statistics = steinsim.Monitor.load(OLD_MONITOR, plugin=TAKEN).update(6)["statistics"]
    released = {"mixture": 4.5, "mixture(a=2)": 34 / 9, "sr": 6, "stein(log)": 0.9720216996333102}
    assert statistics == pytest.approx(released)


@pytest.mark.slow
def test_a_monitor_of_a_plugin_never_becomes_the_built_in_chart(tmp_path, write):
    steinsim.Monitor("poi(mu=2)", "mixture", 3, plugin=TAKEN).save(file := tmp_path / "m.json")
    weight = write("@steinsim.weight\ndef mixture(x): return x")
    with pytest.raises(steinsim.InputError, match="it needs the plug-in mixture"):
        steinsim.Monitor.load(file, plugin=weight)


@pytest.mark.parametrize(("model", "chart"), [("poi(mu=2)", "mixture"), ("gamma(mu=2)", "ewma")])
@pytest.mark.slow
def test_a_monitor_of_the_built_in_one_never_becomes_the_plugin(
    tmp_path, later_release, model, chart
):
    steinsim.Monitor(model, chart, 3).save(file := tmp_path / "m.json")
    assert json.loads(file.read_text())["plugins"] == {}
    assert steinsim.Monitor.load(file).charts == [chart]
    with pytest.raises(steinsim.InputError, match=r"it uses the built-in (mixture|gamma)"):
        steinsim.Monitor.load(file, plugin=TAKEN)
