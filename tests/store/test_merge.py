"""Stores that disagree about the same replications are not merged."""

import pytest

import steinsim
from steinsim.runlength import simulate
from steinsim.runlength.rng import stream_key
from tests.support import exported, files_in, study


def test_other_results_for_the_same_replications_are_refused(run, monkeypatch, tmp_path):
    ours = run(study(), "ours")
    with monkeypatch.context() as another_release:
        another_release.setattr(simulate, "stream_key", lambda *key: stream_key(*key, "other"))
        theirs = run(study(shift=[0, 1]), "theirs")
    assert exported(ours).arl[0] != exported(theirs).arl[0]

    before = files_in(ours)
    for sources, target in (([ours, theirs], tmp_path / "merged"), ([theirs], ours)):
        with pytest.raises(steinsim.StoreError, match="other results for the same replications"):
            steinsim.merge(sources, target)
    assert files_in(ours) == before
    assert not (tmp_path / "merged").exists()
