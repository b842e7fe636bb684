"""The expected ARL and the relative mean index: their values, their gaps and their errors."""

import numpy as np
import pytest
import xarray as xr

import steinsim
from tests.support import hand_made

NAN = np.nan


def both(grid, **options):
    return (
        steinsim.expected_arl(grid, **options).squeeze(),
        steinsim.relative_mean_index(grid, **options).squeeze(),
    )


def test_the_definitions_leave_out_the_cell_in_control():
    earl, rmi = both(hand_made([[370, 40, 10], [300, 20, 15]], shift=[0, 1, 2]))
    assert earl.earl.values.tolist() == [25, 17.5]
    assert earl.se.values == pytest.approx([0.1 * 2**0.5 / 2] * 2)
    assert rmi.rmi.values.tolist() == [(1 + 0) / 2, (0 + 0.5) / 2]
    for found in (earl, rmi):
        assert (found.changes == 2).all() and (found.in_control == 1).all()
        assert (found.bound == "").all()


def test_weights_follow_their_labels():
    grid = hand_made([[40, 10, NAN], [20, 15, NAN]])
    reversed_ = xr.DataArray([0, 3, 1], {"shift": [3, 2, 1]})
    for weights in ([1, 3, 0], reversed_):
        earl, rmi = both(grid, weights=weights)
        assert earl.earl.values.tolist() == [17.5, 16.25]
        assert rmi.rmi.values.tolist() == [0.25, 0.375]


def test_a_missing_cell_leaves_no_value():
    earl, rmi = both(hand_made([[40, NAN], [20, 15]]))
    np.testing.assert_equal(earl.earl.values, [NAN, 17.5])
    assert earl.missing.values.tolist() == [1, 0]
    assert rmi.rmi.isnull().all() and rmi.se.isnull().all() and (rmi.missing == 1).all()


def test_charts_are_judged_on_the_same_possible_changes():
    impossible = [[1, 0, 1], [1, 0, 0]]
    earl, rmi = both(hand_made([[NAN, 40, NAN], [NAN, 20, 10]], impossible=impossible))
    np.testing.assert_equal(earl.earl.values, [NAN, 15])
    np.testing.assert_equal(rmi.rmi.values, [NAN, 0])
    assert earl.impossible.values.tolist() == [2, 1]


def test_capped_cells_give_bounds_that_hold_whatever_their_true_values():
    censored = [[1, 0], [0, 0], [0, 1]]
    arls = np.array([[10.0, 10], [20, 12], [40, 30]])
    earl, rmi = both(hand_made(arls, censored=censored))
    assert earl.bound.values.tolist() == ["lower", "", "lower"]
    assert rmi.bound.values.tolist() == ["lower"] * 3  # the best at the first shift is not known
    for factor in (1, 1.5, 100):
        _, true = both(hand_made(np.where(censored, factor * arls, arls)))
        assert (rmi.rmi <= true.rmi).all()
    _, rmi = both(hand_made([[10, 10], [20, 30]], censored=[[0, 0], [0, 1]]))
    assert rmi.bound.values.tolist() == ["", "lower"]


@pytest.mark.parametrize(
    ("axes", "error"),
    [
        ({"process": ["poi(mu=3)", "poi(mu=4)"]}, 0.1 / 2**0.5),
        ({"process": ["poi", "poi(mu=2)"]}, 0.1),
        ({"drift": [0.1, 0.2]}, 0.1),
        ({"shift": [1, 2], "tau": [5]}, 0.1),
        ({"shift": [1, 2], "phase1": [50]}, 0.1),
    ],
)
def test_errors_add_in_full_where_random_numbers_are_shared(axes, error):
    grid = hand_made([[40, 10]], **{"shift": [0.5]} | axes)
    assert steinsim.expected_arl(grid).se.item() == pytest.approx(error)


def test_the_index_has_the_errors_of_the_chart_and_of_the_best():
    # The ratio is 2, of ARLs with relative errors of 3% and 4%. The best chart's index is surely 0.
    _, rmi = both(hand_made([[40], [20]], se=np.array([[1.2], [0.8]])))
    assert rmi.se.values == pytest.approx([2 * 0.05, 0], rel=1e-3)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"over": "chart"}, "unknown axis of changes 'chart'"),
        ({"over": []}, "needs a range of changes"),
        ({"weights": [1]}, "one weight for each of the 2 shift"),
        ({"weights": [1, -1]}, "0 or more"),
        ({"weights": xr.DataArray([1], {"shift": [1]})}, "each change needs a weight"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.expected_arl(hand_made([[40, 10]]), **options)


def test_one_chart_has_no_index():
    with pytest.raises(steinsim.InputError, match="two or more"):
        steinsim.relative_mean_index(hand_made([[40, 10]]))


@pytest.mark.slow
@pytest.mark.parametrize("tau", [1, 8])
def test_the_errors_against_the_spread_of_repeated_studies(tau):
    """Each batch of runs is a study of its own, here along the axis lam."""
    batches, runs, shifts = 300, 200, [0.5, 1, 2, 4]
    lengths = [
        steinsim.run_lengths(
            "poi(mu=2)", *design, f"poi(mu={2 + shift})", tau=tau, replications=batches * runs
        ).run_length
        for design in (("ewma", 0.55), ("shewhart", 3.5))
        for shift in shifts
    ]
    lengths = (
        np.reshape(lengths, (2, len(shifts), batches, runs)).swapaxes(1, 2).reshape(2, -1, runs)
    )
    errors = lengths.std(axis=2, ddof=1) / runs**0.5
    lams = np.linspace(0.1, 1, batches)
    earl, rmi = both(hand_made(lengths.mean(axis=2), errors, lam=lams, shift=shifts, tau=[tau]))
    assert (rmi.rmi.mean("lam") > 0.01).all()  # each chart loses at some shift
    of_earl, of_rmi = (
        (value.std("lam", ddof=1) / se.mean("lam")).values
        for value, se in ((earl.earl, earl.se), (rmi.rmi, rmi.se))
    )
    margin = 3.5 / (2 * batches) ** 0.5  # of a standard deviation from so many values
    assert (np.r_[of_earl, of_rmi] < 1 + margin).all()
    if tau == 1:
        assert of_earl == pytest.approx(1, abs=margin)
        assert (of_rmi > 0.5).all()
