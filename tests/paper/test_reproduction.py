"""The files of `reproduce` follow its store."""

import re
import shutil

import psutil
import pytest

import steinsim
from tests.test_interface import assert_typed


def test_a_refused_reproduction_leaves_no_process(tmp_path):
    before = psutil.Process().children()
    with pytest.raises(steinsim.InputError, match="workers"):
        steinsim.reproduce(tmp_path, workers=0)
    assert psutil.Process().children() == before


@pytest.mark.slow
def test_the_files_follow_the_store(client, tmp_path):
    def reproduce(folder, replications):
        found = steinsim.reproduce(tmp_path / folder, replications=replications, cluster=client)
        assert_typed(steinsim.reproduce, found)
        report = (tmp_path / folder / "report.html").read_text(encoding="utf-8")
        roots = re.findall(r'data-root-id="(.+?)"', report)
        assert len(set(roots)) == len(roots) == 15
        return found["text"], found["z_sd"], report

    first = reproduce("a", 20)
    shutil.copytree(tmp_path / "a", tmp_path / "b")
    topped_up = reproduce("b", 40)
    assert all(new != old for new, old in zip(topped_up, first, strict=True))
    (tmp_path / "a" / "tables.txt").write_text("edited")
    assert reproduce("a", 20)[:2] == first[:2]
