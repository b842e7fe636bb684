"""The single runs of a cell, and the counts behind them."""

import itertools

import numpy as np
import pytest

import steinsim
from tests.reference import path, process

MODEL, SCHEME = "poi(mu=2, rho=0.5)", ["ewma", "stein(root)"]


def test_the_runs_are_those_that_arl_sums_up():
    arguments, options = (
        (MODEL, SCHEME, [1.3, 0.5], "nb(index=2)"),
        {"tau": 9, "cap": 60, "seed": 3},
    )
    runs = steinsim.run_lengths(*arguments, replications=500, **options)
    found = steinsim.arl(*arguments, replications=500, **options)
    assert (runs.run_length.mean(), runs.censored.sum()) == (found["arl"], found["censored"])
    assert found["censored"] > 0
    assert runs.signalled.mean("replication").values.tolist() == found["first"]
    assert (runs.chart.values.tolist(), runs.process) == (SCHEME, found["process"])


def test_a_path_is_the_plain_inversion_of_its_stream():
    counts = steinsim.paths(MODEL, "ewma", 1.5, shift=0.2, replication=11)
    expected = path(process("poi(mu=2.2, rho=0.5)"), 11)
    assert counts.values.tolist() == list(itertools.islice(expected, counts.run_length.item()))


@pytest.mark.parametrize(
    ("limits", "options"),
    [
        ([1.3, 0.5], {"tau": 1}),
        ([1.3, 0.5], {"tau": 30, "drift": 0.02}),
        ([1.3, 0.5], {"tau": "inf"}),
        ([0.5, 0.25], {"tau": 70}),  # so few runs survive that they begin from a pool
    ],
)
def test_monitoring_a_path_signals_at_its_end_and_not_before(limits, options):
    arguments = MODEL, SCHEME, limits, "nb(index=2)"
    runs = steinsim.run_lengths(*arguments, replications=40, **options)
    counts = steinsim.paths(*arguments, replication=runs.replication[25:], **options)
    assert counts.changed.values.argmax() + 1 == counts.change_point
    assert counts.change_point == options["tau"] or options["tau"] == "inf"
    for each in counts:
        watch, run = steinsim.Monitor(MODEL, SCHEME, limits), runs.sel(replication=each.replication)
        alarms = [watch.update(count)["alarms"] for count in each.dropna("time").values]
        assert len(alarms) == counts.change_point - 1 + run.run_length
        assert not any(alarms[:-1])
        assert alarms[-1] == run.chart[run.signalled].values.tolist()


@pytest.mark.parametrize(
    ("replication", "cause"),
    [(-1, "whole number from 0"), ([], "at least one"), (np.arange(1100), "ask for fewer")],
)
def test_what_paths_refuses(replication, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.paths("poi(mu=2)", "ewma", 99, replication=replication)
