"""A drift whose first step already passes the bound of the mean."""

import pytest

import steinsim
from tests.support import study


@pytest.mark.parametrize("function", [steinsim.arl, steinsim.run_lengths, steinsim.paths])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("poi(mu=0.001)", {"drift": -0.1}),
        ("poi(mu=0.0011)", {"drift": -0.1}),
        ("poi(mu=2000)", {"drift": 1, "tau": 10}),
        ("poi(mu=1990)", {"drift": 1, "shift": 10}),
        ("bin(mu=3.999, n=4)", {"drift": 0.1}),
        ("bin(mu=3.9995, n=4, rho=0.5)", {"drift": 0.1}),
    ],
)
def test_a_mean_that_cannot_move_is_refused(function, model, options):
    with pytest.raises(steinsim.InputError, match="held at its bound"):
        function(model, "ewma", 0.5, **options)


def test_a_study_stores_the_cell_as_impossible(run):
    cells = steinsim.open_store(run(study(mu0=0.001, drift=[-0.1, 0.1])))
    assert [cells.impossible.sel(drift=each).item() for each in (-0.1, 0.1)] == [True, False]


def test_a_drift_that_is_a_single_shift_says_so(caplog):
    cell = "poi(mu=2)", "ewma", 0.877
    steinsim.arl(*cell, drift=-0.1, replications=100)
    assert "held" not in caplog.text
    held = steinsim.arl(*cell, drift=-5, replications=100)
    assert "held at its bound of 0.001" in caplog.text
    assert held["quantiles"]["0.5"] == 6  # zeros take 2 to 2 * 0.9**6 < 2 - 0.877
