"""A store grown, topped up or merged equals a fresh one."""

import math
import pickle
import random
import shutil

import pytest
import xarray as xr

import steinsim
from steinsim.store.layout import axes
from steinsim.sweep.cluster import pool
from steinsim.sweep.queues import cells
from steinsim.sweep.tasks import cell_groups, functions
from tests.support import assert_plain_arrays_match, exported, files_in, study

AXES = {
    "model": ["poi", "nb(index=2)"],
    "mu0": [2, 0.75],
    "rho": [0, 0.5],
    "chart": ["ewma", "stein(linear)", "stein(knots(f1=1, f4=0.25))"],
    "limit": [0.2, 0.3],
    "process": ["poi", "good(index=0.2)", "zip(index=1.23456789)"],
    "shift": [0, 0.3, -1],
    "tau": [1, 4],
}
SMALL = {"cap": 300, "replications": 30}


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(axes, "MAX_CHUNK_CELLS", 256)
    monkeypatch.setattr(axes, "_ROOMY_CHUNK_CELLS", 128)
    monkeypatch.setattr(cells, "MAX_OPEN_CELLS", 400)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 6))]
)
def test_growth_in_any_order(run, seed):
    chance = random.Random(seed)
    for replications in sorted(chance.sample(range(2, 30), 3)):
        part = {
            axis: chance.sample(values, chance.randint(1, len(values)))
            for axis, values in AXES.items()
        }
        run(study(SMALL | {"replications": replications}, **part))
    whole = {axis: chance.sample(values, len(values)) for axis, values in AXES.items()}
    run(study(SMALL | {"replications": 29}, **whole))
    grown = run(study(SMALL, **whole))
    assert run.last["plan"]["g"]["missing"] == 0
    assert run.last["most_in_flight"] <= 4
    assert run.last["grids"]["g"].items() <= steinsim.status(grown)["grids"]["g"].items()
    assert steinsim.export(grown) == steinsim.export(run(study(SMALL, **AXES), "fresh"))
    run(study(SMALL, **AXES))
    assert run.last["tasks"] == 0
    assert_plain_arrays_match(grown)


def test_a_cell_is_the_same_alone_and_in_any_grid(run):
    rows = exported(
        run(
            study(
                {"seed": 7},
                chart=["ewma", "stein(root)"],
                rho=[0, 0.5],
                process="nb(index=2)",
                shift=[0.1, 0.3],
                tau=[1, 9, "inf"],
            )
        )
    )
    assert len(rows) == 24
    for row in rows.itertuples():
        alone = steinsim.arl(
            f"poi(mu=2, rho={row.rho})",
            row.chart,
            0.5,
            f"nb(index=2, mu={2 + row.shift})",
            tau=row.tau,
            seed=7,
            replications=200,
        )
        assert (row.arl, row.se, row.sdrl, row.q50) == (
            alone["arl"],
            alone["se"],
            alone["sdrl"],
            alone["quantiles"]["0.5"],
        )


def test_a_costly_cell_is_split_and_adds_up(run, monkeypatch):
    # With no time to spare, the first task does 16 runs and each later one a single run.
    monkeypatch.setattr(pool.Pool, "budget", 1e-12)
    monkeypatch.setattr(cell_groups, "_FIRST_SLICE_OBSERVATIONS", 0)
    monkeypatch.setattr(functions, "_TIMING_SECONDS", 0)
    row = exported(run(study({"replications": 60}, limit=0.877))).iloc[0]
    assert run.last["tasks"] == 45
    alone = steinsim.arl("poi(mu=2)", "ewma", 0.877, replications=60)
    assert (row.arl, row.se, row.replications) == (alone["arl"], alone["se"], 60)


def test_designs_are_made_once_and_stay(run):
    keys = {
        "limit": None,
        "arl0": [50, 100],
        "design_replications": 2000,
        "chart": ["ewma(side=unbiased)", "shewhart+stein(root)"],
    }
    fields = study(**keys)
    store = run(fields)
    rows = exported(store)
    single = steinsim.design("poi(mu=2)", "ewma(side=unbiased)", 50, replications=2000)
    assert (float(rows.limit[0]), rows.arl0_attained[0]) == (single["limits"][0], single["arl0"])
    assert (
        rows.arl[0]
        == steinsim.arl("poi(mu=2)", single["charts"], single["limits"], replications=200)["arl"]
    )
    assert rows.limit[3] == "+".join(
        map(
            str,
            steinsim.design("poi(mu=2)", "shewhart+stein(root)", 100, replications=2000)["limits"],
        )
    )
    fields["grids"]["other"] = fields["grids"]["g"] | {"shift": 1}
    events = []
    run(fields, replications=300, on_event=events.append)
    assert not [event for event in events if getattr(event, "stage", "") == "designs"]
    assert exported(store).limit.tolist() == rows.limit.tolist() * 2
    assert_plain_arrays_match(store)


def test_dropped_values_stay(run):
    before = steinsim.export(run(study(shift=[0, 1])))
    store = run(study({"replications": 100}, shift=1))
    assert steinsim.export(store) == before
    assert (run.last["tasks"], run.last["plan"]["g"]["kept"]) == (0, 1)


def test_a_precision_target_is_deterministic(run):
    def with_precision(precision, **more):
        return study({"replications": None, "precision": precision} | more, shift=[0, 1, 5, -2])

    run(study({"replications": 700}, shift=[0, 1]))
    run(with_precision(0.01, max_replications=1100))
    run(with_precision(0.01))
    grown, fresh = run(with_precision(0.004)), run(with_precision(0.004), "fresh")
    assert steinsim.export(grown) == steinsim.export(fresh)
    rows = exported(fresh).dropna(subset="arl")
    assert (rows.se / rows.arl).between(0.004 / math.sqrt(1.35), 0.004).all()
    assert rows.replications.nunique() == 3
    run(with_precision(0.004))
    assert run.last["tasks"] == 0


def test_impossible_cells_are_recorded_and_the_sweep_goes_on(run):
    store = run(
        study(
            mu0=[0.5, 2],
            process="good(index=0.4)",
            chart=["ewma", "shewhart(side=lower)"],
            limit=None,
            arl0=30,
            design_replications=1000,
        )
    )
    rows = exported(store)
    assert rows.arl.notna().tolist() == [False, False, False, True]
    assert "no limit gives shewhart" in rows.reason[0]
    assert "index must be above 0.5" in rows.reason[1]
    assert steinsim.status(store)["complete"]
    assert run.last["grids"]["g"].items() <= steinsim.status(store)["grids"]["g"].items()


def own(function, **keys):
    return study(
        chart=[steinsim.stein(function, "own"), ["ewma", steinsim.stein(function, "own")]],
        limit=None,
        limits=[{"limit": 0.3}],
        **keys,
    )


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (study(), study({"seed": 2}), "seed is 1 in .* but 2 here.*new store"),
        (study(), study({"cap": 500}), "cap is 100000"),
        (study(), study(limit=None, arl0=50), "the key that sets the limits is limit"),
        (
            study(limit=None, limits=[{"limit": 0.5}]),
            study(limit=None, limits=[{"limit": 0.6}], shift=1),
            "grid g: the limit for .* is 0.5 in the store but 0.6",
        ),
        (
            study(limit=None, arl0=9, design_replications=1000),
            study(limit=None, arl0=9),
            "design_replications is 1000",
        ),
        (own(math.log), own(math.sqrt), "the weight or plug-in own is another function"),
    ],
)
def test_incomparable_results_are_never_mixed(run, tmp_path, first, second, cause):
    store, other = run(first), run(second, "other")
    before = files_in(store)
    for attempt in (
        lambda: run(second),
        lambda: run(second, dry_run=True),
        lambda: steinsim.merge([other], store),
    ):
        with pytest.raises(steinsim.InputError, match=cause):
            attempt()
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.merge([store, other], tmp_path / "merged")
    assert files_in(store) == before
    assert not (tmp_path / "merged").exists()


def test_a_function_weight_grows_and_is_read_without_it(run):
    run(own(math.log))
    rows = exported(run(own(lambda x: math.log(x), shift=[0, 1])))
    assert rows.chart.tolist() == ["stein(own)"] * 2 + ["ewma+stein(own)"] * 2
    assert (
        rows.arl[0]
        == steinsim.arl("poi(mu=2)", steinsim.stein(math.log), 0.3, replications=200)["arl"]
    )


def test_a_dry_run_writes_nothing(run, tmp_path):
    run(study(limit=None, arl0=100), dry_run=True)
    assert run.last["plan"]["g"]["designs_to_do"] == 1
    assert run.last["estimated_core_seconds"] > 0
    assert not (tmp_path / "store.zarr").exists()
    before = files_in(run(study()))
    assert files_in(run(study({"replications": 500}, shift=[0, 1]), dry_run=True)) == before
    plan = run.last["plan"]["g"]
    assert (plan["partial"], plan["missing"], plan["replications_to_do"]) == (1, 1, 800)


@pytest.mark.usefixtures("small_chunks")
@pytest.mark.slow
def test_merging_counts_nothing_twice(run, tmp_path):
    shared = AXES | {"model": "poi", "limit": None, "arl0": 20, "design_replications": 1000}
    parts = [
        run(study(SMALL, **shared | {"shift": [-1, 0.3]}), "a"),
        run(study(SMALL | {"replications": 11}, **shared), "b"),
        run(study(SMALL, **shared | {"shift": [0.3, 0], "mu0": [0.75, 2]}), "c"),
    ]
    fresh, sources = steinsim.export(run(study(SMALL, **shared))), files_in(parts[0])
    assert steinsim.merge(parts, tmp_path / "merged")["complete"]
    assert steinsim.export(tmp_path / "merged") == fresh
    assert files_in(parts[0]) == sources
    steinsim.merge(parts[::-1], parts[1])
    assert steinsim.export(parts[1]) == fresh
    assert_plain_arrays_match(run(study(SMALL, **shared), "merged"))
    assert run.last["tasks"] == 0


@pytest.mark.slow
def test_a_grown_store_has_few_more_files_than_a_fresh_one(run):
    def with_sizes(means, limits, shifts):
        return study(
            {"cap": 50, "replications": 2},
            mu0=list(range(1, means + 1)),
            limit=[at / 20 for at in range(1, limits + 1)],
            shift=[at / 10 for at in range(shifts)],
        )

    opened = steinsim.open_store(run(with_sizes(1, 1, 2)))
    expected = steinsim.open_store(run(with_sizes(1, 1, 2), "small")).compute()
    for step, sizes in enumerate([(3, 2, 2), (5, 5, 5), (20, 10, 20)]):
        grown, fresh = run(with_sizes(*sizes)), run(with_sizes(*sizes), f"fresh{step}")
        assert len(files_in(grown)) <= 2 * len(files_in(fresh))
    assert steinsim.export(grown) == steinsim.export(fresh)
    assert_plain_arrays_match(grown)
    xr.testing.assert_identical(opened.compute(), expected)  # though its chunks are gone


def test_an_open_grid_is_not_read_from_a_store_that_took_its_place(run):
    opened = steinsim.open_store(store := run(study()))
    shutil.rmtree(store)
    run(study({"seed": 2}, mu0=[2, 3, 4]))
    with pytest.raises(steinsim.StoreError, match="was replaced by another store"):
        opened.compute()


def test_an_open_grid_can_be_computed_by_dask(run, client):
    store = run(study(shift=[0, 1, 2]))
    opened = steinsim.open_store(store, distribution=True)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(opened)).compute(), opened.compute())
    held = client.persist(opened.arl.chunk(shift=1).mean())
    assert held.compute(scheduler=client).item() == pytest.approx(exported(store).arl.mean())
    run(study({"replications": 400}, shift=[0, 1, 2]))
    topped_up = steinsim.open_store(store, distribution=True).arl.chunk(shift=1).mean()
    assert topped_up.compute(scheduler=client).item() == pytest.approx(exported(store).arl.mean())
