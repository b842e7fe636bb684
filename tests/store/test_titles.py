"""A grid's title is kept with it, and no result rests on it."""

import pytest

import steinsim
from steinsim._utils import bundled
from tests.support import study


def title_of(store):
    return steinsim.open_store(store).attrs.get("title")


def test_a_title_outlives_growth_and_changes_without_computing(run):
    text = r"<b>5%</b> & $\mu_0$ of Weiß"
    store = run(study(title=f" {text}\n"))
    assert title_of(store) == text
    run(study(shift=[0, 1], drift=[0, 0.1]))
    assert title_of(store) == text
    before = {file: file.stat().st_mtime_ns for file in store.glob("g/_ledger*/tallies*/c*")}
    assert before
    for given, kept in (("Another", "Another"), ("", None)):
        run(study(shift=[0, 1], drift=[0, 0.1], title=given))
        assert title_of(store) == kept
    assert before == {file: file.stat().st_mtime_ns for file in before}


def test_a_merge_keeps_the_first_title(run, tmp_path):
    bare, first, second = (run(study(title=title), str(title)) for title in (None, "a", "b"))
    steinsim.merge([bare, first, second], tmp_path / "new")
    assert title_of(tmp_path / "new") == "a"
    steinsim.merge([first, bare], second)
    assert title_of(second) == "b"


@pytest.mark.parametrize(
    ("title", "words"), [(5, "text in quotes"), ("x" * 201, "at most"), ("a\x1b[2J", "control")]
)
def test_a_bad_title_is_refused(title, words):
    with pytest.raises(steinsim.InputError, match=f"title.*{words}"):
        steinsim.grids(study(title=title))


def test_every_bundled_grid_has_a_title_of_its_own():
    for name in bundled.studies():
        titles = [grid.attrs["title"] for grid in steinsim.grids(name).values()]
        assert len(set(titles)) == len(titles)
