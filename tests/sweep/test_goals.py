"""Which of a study's, a grid's and a run's settings decides the number of replications."""

import pytest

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
