"""An axis that a grid lacks has its implied value, and a store grows into it."""

import shutil

import pytest

import steinsim
from steinsim.analysis.explorer.answers import Explorer
from tests.support import ROOT, assert_plain_arrays_match, exported, study


@pytest.mark.slow
def test_a_released_store_grows_into_a_drift(run, tmp_path):
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(ROOT / "tests/fixtures/store-format-1.zip", store)
    before, opened = exported(store), steinsim.open_store(store, "swept")
    assert "drift" not in {*before.columns, *opened.dims}
    file = tmp_path / "s.toml"
    file.write_text(steinsim.status(store)["study"] + "drift = [0.05, 0]\n", "utf-8")
    run(file, "old.zarr")
    assert [run.last["plan"]["swept"][name] for name in ("complete", "missing")] == [4, 4]
    after = exported(store)
    assert after[after.drift == 0][before.columns].reset_index(drop=True).equals(before)
    assert steinsim.export(store) == steinsim.export(run(file))
    assert opened.arl.equals(steinsim.open_store(store, "swept").arl.sel(drift=0, drop=True))
    assert_plain_arrays_match(store, "swept")


def test_cells_with_a_drift_are_those_of_arl_and_merge_with_others(run, tmp_path):
    plain, drifting = (
        run(study(shift=[0, 1]), "a"),
        run(study(drift=[0.02, -0.02], tau=[1, 5]), "b"),
    )
    for row in exported(drifting).itertuples():
        alone = steinsim.arl(
            "poi(mu=2)", "ewma", 0.5, drift=row.drift, tau=row.tau, replications=200
        )
        assert row.arl == alone["arl"]
    for sources in ([plain, drifting], [drifting, plain]):
        steinsim.merge(sources, merged := tmp_path / sources[0].name.upper() / "merged")
        assert sorted(exported(merged).arl) == sorted(
            [*exported(plain).arl, *exported(drifting).arl]
        )
    run(study(shift=[0, 1]), merged)
    assert run.last["tasks"] == 0


@pytest.mark.slow
def test_tables_and_figures_know_the_drift(run):
    store = run(study(drift=[0, 0.02, 0.1], chart=["ewma", "stein(linear)"]))
    grid = steinsim.open_store(store)
    assert grid.in_control.squeeze().values.tolist() == [True, False, False]
    assert "drift = 0.02" in steinsim.tables(store)
    assert Explorer(store).view({})["choices"]["x"] == "drift"
    with pytest.raises(steinsim.InputError, match="drift must be finite"):
        run(study(drift="inf"))


def test_any_family_and_serial_law_is_a_model_in_a_grid(run):
    model = "zinb(index=3, zeros=0.2, serial=inarch)"
    others = ["zinb(index=3, zeros=[0.1, 0.2])", "zinb(index=3, zeros=0.2, serial=thinning)"]
    grid = steinsim.open_store(run(study(model=model, rho=[0, 0.3], process=others)))
    assert grid.in_control.squeeze().transpose("rho", "process").values.tolist() == [
        [False, True, True],
        [False, True, False],
    ]
    alone = steinsim.arl(model.replace("(", "(mu=2, rho=0.3, "), "ewma", 0.5, replications=200)
    assert grid.arl.where(grid.in_control).sel(rho=0.3).max() == alone["arl"]
