"""Counts in sentences agree with their nouns."""

import pytest

import steinsim
from steinsim.display.text.designs import arl_parts
from steinsim.display.text.document import as_text
from steinsim.display.text.stores import run_parts


@pytest.mark.parametrize(("count", "words"), [(1, "1 task in"), (1200, "1,200 tasks in")])
def test_a_run_counts_its_tasks(count, words):
    result = {"store": "a.zarr", "grids": {}, "tasks": count, "seconds": 1.0}
    assert words in as_text(run_parts(result))


def test_a_chain_of_one_state_is_singular():
    result = steinsim.arl("poi(mu=2)", "shewhart", 4, exact=True)
    assert "Markov chain of 1 state)" in as_text(arl_parts(result | {"states": 1}))
