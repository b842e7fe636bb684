"""Many cells in one pass, and calls on several threads, keep every bit."""

import pickle
import threading

import numba
import numpy as np
import pytest

import steinsim
from steinsim.api.arl import cell_of
from steinsim.runlength import threads
from steinsim.runlength.kernels import single_cell
from steinsim.runlength.simulate import MultiCellSimulation, Simulation
from steinsim.sweep import entry
from tests.support import exported, study

DESIGNS = [
    ("stein(linear)", 0.1, [0.463, 0.2, 0.21, 0.9]),
    ("ewma", 0.1, [0.877, 0.3]),
    ("ewma(side=upper)", 0.5, [2, 30]),
    ("stein(root)", 0.9999999, [5]),
    ("stein(linear, given=past)", 0.2, [0.7, 0.5]),
    ("cusum(k=2.5)", 0.1, [8, 3]),
    ("shewhart", 0.1, [4]),
]


def assert_as_alone(cells, start, stop, cap):
    together = MultiCellSimulation(1, cap)
    assert all(map(together.take, cells))
    alone = [Simulation(cell, 1, cap).tally(start, stop) for cell in cells]
    np.testing.assert_equal(together.tallies(start, stop), alone)


@pytest.mark.parametrize("model", ["poi(mu=2)", "nb(mu=2, index=2, rho=0.5)"])
@pytest.mark.parametrize(("start", "stop", "cap"), [(0, 3, 3000), (77, 1400, 1003)])
def test_a_pass_gives_each_cell_the_tally_that_it_has_alone(model, start, stop, cap):
    cells = [
        cell_of(model, chart, limit, "zip(index=1.3)", lam, 1, 0.1, 0)
        for chart, lam, limits in DESIGNS
        for limit in limits
    ]
    assert_as_alone(cells, start, stop, cap)
    assert_as_alone(cells[:4], start, stop, cap)


@pytest.mark.parametrize("process", ["poi(mu=2, rho=0.5)", "poi(mu=0.002)"])
def test_a_chart_that_outlasts_the_others_goes_on_alone(process):
    """Among the rare counts its state must also be kept from underflowing."""
    designs = ("ewma", 0.877, 0.1), ("stein(linear)", 1e200, 0.5), ("stein(linear)", 4, 0.5)
    cells = [cell_of("poi(mu=2)", *each[:2], process, each[2], 1, 0, 0) for each in designs]
    assert_as_alone(cells, 5, 42, 20_001)


def test_a_plug_in_takes_part_and_its_fault_is_named():
    @steinsim.chart(start=lambda model: [0.0] * 5, centre=lambda model: 0.0)
    def brittle(state, x, lam):
        state[4] += lam * (x - 2 - state[4])
        return state[4] + 0 / (x - 9)

    def cells(process):
        designs = ("brittle", 0.3), ("brittle", 0.6), ("ewma", 0.9)
        return [cell_of("poi(mu=2)", *each, process, 0.1, 1, 0, 0) for each in designs]

    assert_as_alone(cells("bin(n=8)"), 0, 300, 500)
    faulty = MultiCellSimulation(1, 500)
    assert all(map(faulty.take, cells("nb(index=3)")))
    with pytest.raises(steinsim.InputError, match="brittle.*at the count 9"):
        faulty.tallies(0, 300)


def test_a_limit_on_a_tie_is_left_to_its_lattice(run):
    found = exported(run(study({"replications": 4000}, mu0=0.005, limit=[0.09, 0.095, 0.1])))
    alone = [steinsim.arl("poi(mu=0.005)", "ewma", at, replications=4000) for at in found.limit]
    assert found.arl.tolist() == [each["arl"] for each in alone]


def test_threads_change_no_bit_and_a_worker_uses_one(monkeypatch):
    seen, kernel = set(), single_cell.run_lengths

    def noting(*arguments):
        seen.add(threading.get_ident())
        return kernel(*arguments)

    def results():
        seen.clear()
        scheme = "poi(mu=2, rho=0.3)", "ewma + stein(linear)"
        design = steinsim.design(*scheme, 100, replications=8000)
        choice = steinsim.choose_lam(*scheme, "nb(index=2)", 50, lam=[0.1, 0.3], replications=2000)
        watched = steinsim.monitor([2, 3, 1], scheme[0], arl0=20).limit.values.tolist()
        return design, choice, watched, steinsim.arl(*scheme, design["limits"], shift=1, tau=20)

    monkeypatch.setattr(single_cell, "run_lengths", noting)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    alone = results()
    assert len(seen) == 1
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    assert results() == alone and len(seen) > 1
    assert entry.execute(entry.release(), pickle.dumps((threads.thread_count, ()))) == 1
    assert threads.thread_count() == 3


def test_an_error_does_not_wait_for_all_of_an_overlapping_item(monkeypatch):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 2)
    has_begun, pieces = threading.Event(), []

    def piece(first, _):
        has_begun.set()
        pieces.append(first)

    def work(fails):
        if fails:
            has_begun.wait()
            raise KeyboardInterrupt
        return list(threads.in_pieces(piece, 0, 10**6, 1, True))

    with pytest.raises(KeyboardInterrupt):
        list(threads.overlapping(work, [True, False]))
    assert 0 < len(pieces) < 10**6
