"""`reproduce` writes its files again exactly when they may be wrong."""

import json
import re
import shutil
from contextlib import closing

import psutil
import pytest

import steinsim
from steinsim._utils import bundled
from steinsim.paper import receipt
from steinsim.paper.illustrator import Illustrator
from steinsim.paper.receipt import Receipt
from tests.support import study

AGREEMENT = {"agree": 400, "z_mean": 0.1}


@pytest.fixture
def sealed(tmp_path, monkeypatch):
    """Asks a receipt of a stand-in for the package, its studies, a store and one file."""
    for name in ("code/a.py", "study/paper.toml", "store/g/c/0", "report.html"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("1")
    monkeypatch.setattr(receipt, "_PACKAGE", tmp_path / "code")
    monkeypatch.setattr(receipt, "_software", receipt._software.__wrapped__)
    monkeypatch.setattr(bundled, "FOLDER", tmp_path / "study")
    places = tmp_path / "store", [tmp_path / "report.html"]
    first = Receipt(*places)
    assert first.agreement() is None
    first.record(tmp_path / "report.html")
    first.write(AGREEMENT)
    assert Receipt(*places).agreement() == AGREEMENT
    return lambda: Receipt(*places).agreement()


@pytest.mark.parametrize("text", ["2", "[]", "{", None])
@pytest.mark.parametrize(
    "name", ["code/a.py", "study/paper.toml", "store/g/c/0", "report.html", receipt.NAME]
)
def test_a_changed_or_deleted_file_breaks_the_seal(sealed, tmp_path, name, text):
    (tmp_path / name).unlink()
    if text:
        (tmp_path / name).write_text(text)
    assert sealed() is None


def test_another_library_breaks_the_seal(sealed, monkeypatch):
    monkeypatch.setattr(receipt, "version", lambda _: "0")
    assert sealed() is None


def test_edited_counts_break_the_seal(sealed, tmp_path):
    file = tmp_path / receipt.NAME
    file.write_text(json.dumps(json.loads(file.read_text()) | {"agreement": {"agree": 1}}))
    assert sealed() is None


@pytest.mark.slow
def test_the_illustrator_draws_or_leaves_it_to_the_caller(run, tmp_path):
    for store, grids in ((run(study(shift=[0, 1])), ["g"]), (tmp_path / "absent", [])):
        with closing(Illustrator()) as illustrator:
            illustrator.start()
            illustrator.order(store, ["g"])
            assert [name for name, figures in illustrator.figures().items() if figures] == grids


def test_a_refused_reproduction_leaves_no_process(tmp_path):
    before = psutil.Process().children()
    with pytest.raises(steinsim.InputError, match="workers"):
        steinsim.reproduce(tmp_path, workers=0)
    assert psutil.Process().children() == before


@pytest.mark.slow
def test_the_files_follow_the_store(client, tmp_path):
    def reproduce(folder, replications):
        found = steinsim.reproduce(tmp_path / folder, replications=replications, cluster=client)
        report = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        roots = re.findall(r'data-root-id="(.+?)"', report)
        assert len(set(roots)) == len(roots) == 15
        return found["text"], found["z_sd"], report

    first = reproduce("a", 20)
    assert reproduce("a", 20) == first, "a new report would have new ids"
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    topped_up = reproduce("b", 40)
    assert all(new != old for new, old in zip(topped_up, first, strict=True))
    (tmp_path / "a" / "tables.txt").write_text("edited")
    assert reproduce("a", 20)[:2] == first[:2]
