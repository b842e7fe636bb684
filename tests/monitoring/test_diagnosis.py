"""What a chart's alarm suggests."""

import pytest

import steinsim


@pytest.mark.parametrize(
    ("model", "change", "counts", "expected"),
    [
        ("poi(mu=5)", "poi(mu=7)", [8], "mean shift (up)"),
        ("poi(mu=5)", "poi(mu=3)", [2], "mean shift (down)"),
        ("poi(mu=5)", "nb(index=2)", [1, 11], "overdispersion"),
        ("poi(mu=5)", "good(index=1/2)", [5], "underdispersion"),
        ("nb(mu=5, index=2)", "poi", [5], "underdispersion"),
        ("poi(mu=5)", "zip(index=2)", [0, 6], "zero inflation"),
    ],
)
def test_a_cusum_suggests_the_change_that_it_was_made_for(model, change, counts, expected):
    found = steinsim.monitor(counts * 20, model, chart=f"lr_cusum({change})", limit=1)
    assert found.suggests.item() == expected
