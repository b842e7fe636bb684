"""Files of several stores, or of several moments, in one folder: as rsync and cp leave them."""

import functools
import math
import random
import shutil

import pytest

import steinsim
from steinsim.store.layout import axes
from steinsim.store.store import Store
from tests.support import assert_plain_arrays_match, exported, study

CHEAP = {"cap": 2000, "replications": 200}
WEIGHTS = {name: steinsim.stein(getattr(math, name), "own") for name in ("log", "sqrt")}


def test_an_old_copy_over_a_grown_store(run, tmp_path):
    def with_means(*means):
        return study(CHEAP, limit=0.877, mu0=list(means))

    old = run(with_means(2), "a")
    shutil.copytree(old, tmp_path / "b")
    grown = run(with_means(2, 3, 4), "b")
    shutil.copytree(old, grown, dirs_exist_ok=True)
    rows = exported(run(with_means(2, 3, 40), "b"))
    assert rows.arl[2] == pytest.approx(4.28, abs=0.005)
    assert steinsim.export(grown) == steinsim.export(run(with_means(2, 3, 40)))
    assert_plain_arrays_match(grown)


def test_a_copy_taken_while_a_run_calibrates_and_fills_the_store(run, tmp_path):
    fields, copy = study(limit=None, arl0=20, design_replications=1000), tmp_path / "copy"

    def copy_at_first(_):
        if not copy.exists():
            shutil.copytree(tmp_path / "store.zarr", copy)

    store = run(fields, on_event=copy_at_first)
    (tallies,) = store.glob("g/_ledger2/tallies-*")
    shutil.copytree(tallies, copy / tallies.relative_to(store), dirs_exist_ok=True)
    assert exported(copy).empty
    assert steinsim.export(run(fields, "copy")) == steinsim.export(store)
    assert_plain_arrays_match(copy)


def test_the_tallies_of_other_cells_are_missing_and_counted(run):
    ours, theirs = run(study(shift=[0, 1])), run(study(shift=[0, 2]), "theirs")
    (chunk,) = theirs.glob("g/_ledger2/tallies-*/c.*")
    shutil.copy(chunk, ours / chunk.relative_to(theirs))
    found = steinsim.status(ours)
    assert not found["complete"]
    assert [found["grids"]["g"][name] for name in ("complete", "missing", "foreign")] == [1, 1, 1]
    assert exported(ours)["shift"].tolist() == [0]


def random_history(chance):
    """Studies that one store could have run in turn. Most agree in all but their axes' values."""

    def usually(usual, other):
        return usual if chance.random() < 0.75 else other

    top = {"seed": usually(1, 2), "cap": usually(300, 299)}
    limits = usually(
        {"limit": None, "limits": [{"limit": usually(0.3, 0.4)}]},
        chance.choice([{}, {"limit": None, "arl0": 20, "design_replications": 1000}]),
    )
    charts = ["ewma", WEIGHTS[usually("log", "sqrt")]]
    return [
        study(
            top | {"replications": chance.choice([10, 20, 30])},
            mu0=chance.sample([2, 3, 4, 5, 6], min(5, step + chance.randint(1, 2))),
            chart=chance.sample(charts, chance.randint(1, 2)),
            shift=chance.sample([0, 1, 2], chance.randint(1, 3)),
            **limits,
        )
        for step in range(3)
    ]


@pytest.fixture(scope="module")
def moments(client, tmp_path_factory):
    """Each a study, and a copy of a store just after it ran."""
    found, chance = [], random.Random(0)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(axes, "MAX_CHUNK_CELLS", 16)
        patch.setattr(axes, "_ROOMY_CHUNK_CELLS", 16)
        for _ in range(8):
            store = tmp_path_factory.mktemp("history") / "store"
            for step, fields in enumerate(random_history(chance)):
                steinsim.run(fields, store, cluster=client)
                found.append((fields, shutil.copytree(store, store.with_name(str(step)))))
    return found


@functools.cache
def true_limit(model, chart, seed):
    return steinsim.design(model, chart, 20, replications=1000, seed=seed)["limits"][0]


def assert_every_cell_is_right(store):
    header = Store.open(store).header
    fingerprint = header.weights.get("own")
    own = [each for each in WEIGHTS.values() if fingerprint in (None, each.weight.fingerprint)]
    for row in exported(store).itertuples():
        model, options = f"poi(mu={row.mu0})", {"seed": header.seed, "cap": header.cap}
        charts = ["ewma"] if row.chart == "ewma" else own
        if row.arl0 == 20:
            charts = [c for c in charts if true_limit(model, c, header.seed) == row.limit]
        process = f"poi(mu={row.mu0 + row.shift})"
        truths = [
            steinsim.arl(model, c, row.limit, process, replications=row.replications, **options)
            for c in charts
        ]
        assert (row.arl, row.sdrl) in [(each["arl"], each["sdrl"]) for each in truths]


def overlay(source, target, chance):
    """All files, or some: a copy can be cut short, or be taken while a run goes on."""
    share = chance.choice([0.3, 0.6, 1])
    for file in sorted(source.rglob("*")):
        if file.is_file() and chance.random() < share:
            (target / file.relative_to(source)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(file, target / file.relative_to(source))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_every_cell_of_a_mixture_is_right_recomputed_or_refused(moments, run, tmp_path, seed):
    chance, outcomes = random.Random(seed), []
    for trial in range(200):
        if outcomes.count("ran") == 10:
            break
        parts = chance.sample(moments, chance.randint(2, 3))
        mixed = shutil.copytree(parts[0][1], tmp_path / str(trial))
        for _, other in parts[1:]:
            overlay(other, mixed, chance)
        fields = chance.choice(parts)[0]
        try:
            assert_every_cell_is_right(mixed)
            run(fields, mixed.name)
        except steinsim.SteinsimError as error:
            outcomes.append(str(error))
            continue
        outcomes.append("ran")
        assert steinsim.status(mixed)["complete"]
        assert_every_cell_is_right(mixed)
        assert_plain_arrays_match(mixed)
    assert outcomes.count("ran") == 10
    assert all(each == "ran" or "mix" in each for each in outcomes)
