"""Results that earlier releases got wrong are never passed on. Those releases made these stores."""

import shutil

import numpy as np
import pytest

import steinsim
from tests.store.test_formats import FIXTURES, own_study, unpacked
from tests.support import assert_plain_arrays_match, cli, exported, files_in, unwrapped

STUDY = FIXTURES / "faults/old_tie.toml"  # at the limit 0.095 the ARL is 200.5; 0.1.0 stored 276.9


@pytest.fixture(params=["0.1.0", "merged-by-0.2.0"])
def old(request, tmp_path):
    shutil.unpack_archive(FIXTURES / f"faults/old_tie-{request.param}.zip", tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def test_a_wrong_result_reads_as_missing_and_the_others_stay(old):
    before = files_in(old)
    assert exported(old).limit.tolist() == [0.12]
    assert np.isnan(steinsim.open_store(old).arl.sel(limit=0.095).item())
    assert "276.9" not in steinsim.tables(old, format="csv")
    found = steinsim.status(old)
    assert (found["complete"], found["grids"]["g"]["withdrawn"]) == (False, 1)
    assert files_in(old) == before


@pytest.mark.slow
def test_status_says_why_it_is_missing(old):
    assert "earlier release are wrong, and count as missing" in unwrapped(cli("status", old).stdout)


@pytest.mark.parametrize("target", ["new", "old", "third"])
@pytest.mark.slow
def test_a_merge_keeps_the_right_result_over_a_longer_wrong_one(run, old, tmp_path, target):
    stores = {"new": run(STUDY, "new.zarr", replications=1000), "old": old}
    right = exported(stores["new"]).arl[0]
    merged = stores.pop(target, tmp_path / "third.zarr")
    found = steinsim.merge([*stores.values()], merged)
    rows = exported(merged)
    assert rows.replications.tolist() == [1000, 2000]
    assert rows.arl[0] == right == pytest.approx(200.5, abs=3 * rows.se[0])
    assert not found["complete"]
    assert_plain_arrays_match(merged)
    assert steinsim.export(run(STUDY, merged.name)) == steinsim.export(run(STUDY))


def test_wrong_cells_and_designs_are_computed_anew(run, tmp_path):
    store, events = unpacked("1-ties", tmp_path / "old.zarr"), []
    assert np.isnan(steinsim.open_store(store, "designed").limit.sel(mu0=0.01).item())
    assert exported(store).query("grid == 'designed'").mu0.tolist() == [2]
    file = own_study(store)
    run(file, store.name, on_event=events.append)
    assert sum("earlier release" in getattr(event, "text", "") for event in events) == 2
    assert [run.last["plan"][grid]["complete"] for grid in ("fixed", "designed")] == [1, 1]
    assert steinsim.export(store) == steinsim.export(run(file))
    assert_plain_arrays_match(store, "designed")
    run(file, store.name)
    assert run.last["tasks"] == 0


def test_a_drift_that_never_moved_the_mean_is_withdrawn_and_then_impossible(run, tmp_path):
    shutil.unpack_archive(FIXTURES / "faults/held_drift-0.2.0.zip", store := tmp_path / "old.zarr")
    assert exported(store).drift.tolist() == [0.1]
    run(own_study(store), store.name, replications=150)
    assert steinsim.open_store(store).impossible.values.ravel().tolist() == [True, False]
    assert steinsim.export(store) == steinsim.export(run(own_study(store), replications=150))
    assert steinsim.status(store)["grids"]["g"]["withdrawn"] == 0
