"""Which of a study's, a grid's and a run's settings decides the number of replications."""

import numpy as np
import pytest

import steinsim
from steinsim.api.arl import cell_of
from steinsim.runlength.simulate import Simulation
from steinsim.runlength.tallies import estimates, tally
from steinsim.runlength.tallies.stopping import Goal
from tests.support import exported, study

OUT_OF_REACH = 0.001  # a precision that takes about a million runs


@pytest.mark.parametrize(
    ("top", "grid", "options", "expected"),
    [
        ({"replications": 20}, {"replications": 30}, {}, 30),
        ({"replications": 20}, {"replications": 30}, {"replications": 40}, 40),
        ({"replications": 20}, {"replications": 30}, {"precision": 0.5}, 1000),
        ({"precision": OUT_OF_REACH, "max_replications": 1100}, {}, {}, 1100),
        ({"precision": 0.5, "max_replications": 1100}, {"precision": OUT_OF_REACH}, {}, 1100),
    ],
)
def test_the_nearest_setting_wins_and_the_maximum_holds(run, top, grid, options, expected):
    store = run(study({"replications": None} | top, **grid), **options)
    assert exported(store).replications.tolist() == [expected]


def test_a_budget_stops_blind_cells_and_tops_up_to_the_same(run):
    def budgeted(budget):
        return study({"replications": 3000, "budget": budget, "cap": 5000}, limit=[0.3, 0.877, 3])

    found = exported(run(budgeted(10**5)))
    assert found.replications.tolist() == [3000, 200, 100] and found.censored[2] == 100
    assert found.arl[1] == steinsim.arl("poi(mu=2)", "ewma", 0.877, replications=200)["arl"]
    assert steinsim.status(run(budgeted(10**5)))["complete"] and not run.last["tasks"]
    overridden = run(budgeted(10**5), budget=10**6)
    assert steinsim.export(overridden) == steinsim.export(run(budgeted(10**6), "fresh"))


def test_errors_under_a_budget_are_honest():
    """The stopping rule looks at the runs, most so where the budget is just enough."""
    cell, goal = cell_of("poi(mu=2)", "ewma", 0.877, None, 0.1, 1, 0, 0), Goal(10**4, None, 73_600)
    exact, scores, counts = steinsim.arl("poi(mu=2)", "ewma", 0.877, exact=True)["arl"], [], set()
    for seed in range(600):
        simulation = Simulation(cell, seed, 10**5)
        row = simulation.tally(0, 0)
        while (wanted := goal.wanted(row[None])[0]) > row[tally.REPLICATIONS]:
            row += simulation.tally(row[tally.REPLICATIONS], wanted)
        found = estimates.moments(row[None])
        scores.append((found["arl"][0] - exact) / found["se"][0])
        counts.add(wanted)
    assert counts == {100, 200}
    assert abs(np.mean(scores)) < 0.2 and np.mean(np.abs(scores) < 1.96) > 0.92
