"""Measurements in studies and stores: the stores' promises, the refusals, and how results read."""

import shutil

import pandas as pd
import pytest

import steinsim
from steinsim._utils import registry
from steinsim.analysis.explorer import contents, menus
from steinsim.analysis.plots.views import cells_of
from steinsim.store.layout.formats import needed_format
from steinsim.sweep.study.load import load_study
from tests.support import ROOT, assert_plain_arrays_match, exported, study

FIXTURES = ROOT / "tests" / "fixtures"
TOP = {"cap": 300, "replications": 100}
NORMAL = {"model": "normal(sd=2)", "mu0": [-3, 0]}
WAITS = {"model": "exponential", "mu0": 5000}
STUDY = TOP | {
    "grids": {
        "normal": NORMAL
        | {
            "chart": ["ewma", "stein(cube)"],
            "limit": 0.8,
            "process": ["normal", "normal(mu=-2)", "normal(sd=3)", "t(df=4)"],
            "shift": [0, -0.5],
            "shift_unit": "sd",
        },
        "waits": WAITS
        | {
            "chart": ["stein(log)", "ewma+stein(root)"],
            "arl0": 30,
            "design_replications": 1000,
            "process": ["exponential", "exponential(mu=2500)", "weibull(shape=0.7)"],
            "shift": [0, 0.5],
            "shift_unit": "sd",
            "tau": [1, "inf"],
        },
    }
}


@pytest.fixture(scope="module")
def store(client, tmp_path_factory):
    path = tmp_path_factory.mktemp("measurements") / "store.zarr"
    steinsim.run(STUDY, path, cluster=client)
    return path


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mu0": -1}, "mu0 must be from 0.001 to 2000, not -1"),
        (WAITS | {"mu0": 0}, "mu0 must be from 1e-12"),
        (NORMAL | {"model": "normal"}, "normal needs its standard deviation"),
        (NORMAL | {"rho": [0, 0.5]}, "rho is only for counts"),
        (NORMAL | {"drift": 0.1}, "drift is only for counts"),
        (NORMAL | {"phase1": 50}, "phase1 is only for counts"),
        (NORMAL | {"process": "poi"}, "counts and measurements do not go together"),
        ({"process": "gamma(shape=2)"}, "counts and measurements do not go together"),
        (NORMAL | {"chart": "stein(inverse)"}, "inverse is only for counts"),
        (NORMAL | {"chart": "stein(log)"}, "log is only for measurements above 0"),
        (NORMAL | {"chart": "ewma(given=past)"}, "given=past .* is only for counts"),
        (NORMAL | {"chart": "ewma(of=zero)"}, "is only for counts"),
        ({"chart": "stein(log)"}, "log is only for measurements"),
        ({"chart": "ewma(of=log)"}, "is only for measurements"),
    ],
)
def test_what_applies_to_no_model_is_refused_by_name(keys, message):
    with pytest.raises(steinsim.InputError, match=message):
        steinsim.grids(study(**keys))


@pytest.mark.parametrize(
    ("function", "keys", "name"),
    [
        (steinsim.design, {"chart": "ewma", "phase1": 50}, "phase1"),
        (steinsim.design, {"chart": "ewma", "phase1": 50, "guarantee": 0.9}, "guarantee"),
        (steinsim.tune, {"process": "t(df=4)"}, "tune"),
        (steinsim.arl, {"chart": "ewma", "arl0": 1e6, "exact": True}, "an exact result"),
        (steinsim.arl, {"chart": "ewma", "arl0": 1e6, "drift": 0.1}, "a drift"),
    ],
)
def test_a_call_is_refused_before_its_design(function, keys, name):
    with pytest.raises(steinsim.InputError, match=f"{name} is only for counts"):
        function("normal(mu=0, sd=1)", **keys)


def test_measurements_need_format_3_also_from_a_plugin():
    plugins = {"plugins": [ROOT / "examples" / "plugins" / "measurements.py"]}
    for fields in (study(**WAITS), study(plugins, model="laplace(sd=1)")):
        assert needed_format(load_study(fields).manifests["g"]) == 3


def test_plugins_for_counts_keep_the_names_of_measurements():
    @steinsim.family
    def normal(x, mu, sd):
        return (mu / (1 + mu)) ** x / (1 + mu)

    @steinsim.weight
    def cube(x):
        return x**3

    loaded = load_study(study(model="normal(sd=1)", rho=0.5, chart="stein(cube)"))
    assert set(loaded.header.plugins) == {"normal", "cube"}
    assert needed_format(loaded.manifests["g"]) == 2


@pytest.mark.slow
def test_a_grid_of_both_kinds_marks_the_cells_that_cross_them(run):
    grid = {"model": ["poi", "normal(sd=1)"], "mu0": [0, 2], "process": ["poi", "normal"]}
    cells = exported(run(study(TOP, **grid, rho=[0, 0.5])))
    computed = cells[cells.arl.notna()]
    assert {*zip(computed.model, computed.process, computed.mu0, computed.rho, strict=True)} == {
        *(("poi", "poi", 2, rho) for rho in (0, 0.5)),
        *(("normal(sd=1)", "normal", mean, 0) for mean in (0, 2)),
    }
    assert cells.reason.notna().sum() == 12
    crossed = cells.query("model == 'poi' and process == 'normal' and mu0 == 2")
    assert crossed.reason.str.contains("do not go together").all()


@pytest.mark.slow
def test_a_top_up_equals_a_fresh_run(store, run):
    run(STUDY, replications=40)
    topped_up = run(STUDY)
    assert steinsim.export(topped_up) == steinsim.export(store)
    run(STUDY)
    assert run.last["tasks"] == 0
    assert_plain_arrays_match(topped_up, "normal")


@pytest.mark.slow
def test_shards_resume_and_merge_to_the_whole(store, run, tmp_path):
    first, second = (run(STUDY, f"{part}.zarr", shard=f"{part}/2") for part in (1, 2))
    steinsim.merge([first, second], merged := tmp_path / "merged.zarr")
    assert steinsim.export(merged) == steinsim.export(store)
    assert steinsim.tables(merged) == steinsim.tables(store)
    assert steinsim.status(merged)["format_version"] == 3
    assert not steinsim.status(first)["complete"]
    assert steinsim.export(run(STUDY, "1.zarr")) == steinsim.export(store)


@pytest.mark.slow
def test_a_worker_gives_the_same_results_and_a_reader_needs_no_plugin(store, tmp_path, monkeypatch):
    plugin = ROOT / "examples" / "plugins" / "measurements.py"
    own = {"model": "laplace(mu=-1, sd=2)", "process": ["laplace", "laplace(mu=1)"]}
    grids = STUDY["grids"] | study(**own, mu0=None, shift=[0, -1], shift_unit="sd")["grids"]
    path, before = tmp_path / "store.zarr", registry.snapshot()
    steinsim.run(TOP | {"grids": grids}, path, workers=1, plugin=plugin)
    for name in STUDY["grids"]:
        assert steinsim.export(path, name) == steinsim.export(store, name)
    alone = steinsim.arl(own["model"], "ewma", 0.5, **TOP)

    monkeypatch.setattr(registry, "_plugins", before)
    cells = steinsim.open_store(path, "g").squeeze()
    assert cells.arl.sel(process="laplace", shift=0) == alone["arl"]
    assert cells.in_control.values.tolist() == [[False, True], [True, False]]
    assert "Laplace(sd=2)" in steinsim.tables(path, "g")


@pytest.mark.slow
def test_a_cell_is_the_same_alone_and_in_a_shared_pass(store):
    for cell in exported(store).itertuples():
        model = f"normal(mu={cell.mu0}, sd=2)" if cell.grid == "normal" else "exponential(mu=5000)"
        scenario = {"tau": cell.tau, "shift": cell.shift, "shift_unit": "sd"}
        limits = str(cell.limit).split("+")
        alone = steinsim.arl(model, cell.chart, limits, cell.process, **scenario, **TOP)
        assert alone["arl"] == cell.arl


@pytest.mark.slow
def test_stored_results_keep_their_bits(run, tmp_path):
    shutil.unpack_archive(FIXTURES / "store-format-3-measurements.zip", old := tmp_path / "old")
    expected = pd.read_csv(FIXTURES / "store-format-3-measurements.csv")
    pd.testing.assert_frame_equal(exported(old)[expected.columns], expected, rtol=1e-12)
    (file := tmp_path / "study.toml").write_text(steinsim.status(old)["study"], "utf-8")
    run(file, "old", replications=150)
    assert steinsim.export(old) == steinsim.export(run(file, replications=150))


@pytest.mark.slow
def test_the_cells_in_control_are_known_by_their_mean_and_sd(store):
    def in_control(grid):
        marks = steinsim.open_store(store, grid).in_control.to_dataframe().reset_index()
        marks = marks[marks.in_control]
        return {*zip(marks.mu0, marks.process, marks["shift"], strict=True)}

    assert in_control("normal") == {
        (-3, "normal", 0),
        (0, "normal", 0),
        (-3, "normal(mu=-2)", -0.5),
    }
    assert in_control("waits") == {(5000, "exponential", 0), (5000, "exponential(mu=2500)", 0.5)}


@pytest.mark.slow
def test_tables_and_figures_do_not_speak_of_counts(store):
    texts = [steinsim.tables(store, errors=True), steinsim.tables(store, float=True)]
    texts.append(steinsim.tables(store, "normal", quantity="earl", where="mu0=-3"))
    for name in STUDY["grids"]:
        grid = steinsim.open_store(store, name)
        view = menus.nearest_view(grid, {})
        cells = cells_of(grid, view)
        texts += [
            str(contents.as_table(cells, view)),
            view.kind.describe(cells, view, grid).headline(),
        ]
    for word in ("ρ", r"\rho", "count", "index", "|x-1|"):
        assert word not in " ".join(texts)
    assert "μ₀ = -3" in texts[0]
    assert r"normal($\mathrm{sd}=2$)" in texts[1]


@pytest.mark.slow
def test_a_plugin_of_the_same_name_changes_no_reading_and_is_not_mixed_in(store, run, tmp_path):
    tables = steinsim.tables(store)

    @steinsim.family
    def exponential(x, mu):
        return (mu / (1 + mu)) ** x / (1 + mu)

    assert registry.is_defined("family", "exponential")
    assert steinsim.tables(store) == tables
    shutil.copytree(store, tmp_path / "store.zarr")
    with pytest.raises(steinsim.InputError, match="exponential is the built-in one in"):
        run(study(TOP, model="exponential"))
    assert steinsim.status(run(study(TOP, model="exponential"), "own"))["format_version"] == 2


@pytest.mark.slow
def test_a_weight_that_differs_only_between_the_counts_is_not_mixed_in(run):
    def floored_at(floor):
        return study(TOP, model="exponential", chart=steinsim.stein(lambda x: max(x, floor), "f"))

    run(floored_at(0.1))
    run(floored_at(0.1))
    assert run.last["tasks"] == 0
    with pytest.raises(steinsim.InputError, match="f on measurements is another function"):
        run(floored_at(0.2))


@pytest.mark.slow
def test_paths_are_the_measurements_that_set_off_the_chart():
    path = steinsim.paths("normal(mu=-50, sd=1)", "shewhart", 2, shift=0.5, tau=20)
    assert path.name == "measurement"
    assert (abs(path + 50) > 2).values.tolist() == [False] * (len(path) - 1) + [True]


@pytest.mark.slow
@pytest.mark.parametrize(("mu", "sd"), [(0, 1e-6), (-1e9, 1e6)])
def test_unbiased_limits_of_a_symmetric_law_are_symmetric_in_any_unit(mu, sd):
    model = f"normal(mu={mu}, sd={sd})"
    design = steinsim.design(model, "ewma(side=unbiased)", 20, lam=1, replications=20_000)
    distances = [(mu - design["lcl"][0]) / sd, (design["ucl"][0] - mu) / sd]
    assert distances == pytest.approx([1.96, 1.96], abs=0.1)
