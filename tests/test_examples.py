import shutil

import pytest

import steinsim
from steinsim._utils import bundled
from tests.support import ROOT, files_in


def test_the_copies_are_whole_and_lie_as_in_a_checkout(tmp_path):
    found = steinsim.examples(tmp_path / "new" / "folder")
    needed = "study/ced.toml", "cluster/slurm.toml", "notebooks/monitoring.ipynb"
    assert {*needed, "examples/coal.csv", "examples/plugins/simple.py"} < set(found["written"])
    assert files_in(tmp_path) == {
        tmp_path / "new" / "folder" / name: (ROOT / name).read_bytes() for name in found["written"]
    }


def test_nothing_is_overwritten(tmp_path):
    first = steinsim.examples(tmp_path)
    (tmp_path / "study/ced.toml").write_text("mine")
    (tmp_path / "study/paper.toml").unlink()
    (tmp_path / "examples/coal.csv").unlink()
    (tmp_path / "examples/coal.csv").mkdir()
    again = steinsim.examples(tmp_path)
    assert again["written"] == ["study/paper.toml"]
    assert again["kept"] == ["study/ced.toml", "examples/coal.csv"]
    assert len(again["unchanged"]) == len(first["written"]) - 3
    assert (tmp_path / "study/ced.toml").read_text() == "mine"


def test_a_file_in_the_way_is_named_and_kept(tmp_path):
    (tmp_path / "study").write_text("mine")
    with pytest.raises(steinsim.InputError, match="a file is in the way"):
        steinsim.examples(tmp_path)
    assert files_in(tmp_path) == {tmp_path / "study": b"mine"}


def test_what_work_left_in_a_checkout_stays_there(tmp_path, monkeypatch):
    clean = steinsim.examples(tmp_path / "checkout")["written"]
    for name in ("cluster/certificates", "notebooks/results", "notebooks/.ipynb_checkpoints"):
        shutil.copytree(ROOT / "cluster", tmp_path / "checkout" / name)
    monkeypatch.setattr(bundled, "ROOT", tmp_path / "checkout")
    assert steinsim.examples(tmp_path / "copy")["written"] == clean
