from pathlib import Path

import pytest


@pytest.fixture
def case():
    """The path of a file in fixtures/cases, by the start of its name."""

    def path_of(number):
        (path,) = (Path(__file__).parents[1] / "fixtures" / "cases").glob(f"{number}_*")
        return path

    return path_of


@pytest.fixture
def saved(tmp_path):
    """The path of a file with these lines."""

    def path_of(*lines):
        (tmp_path / "counts.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return tmp_path / "counts.csv"

    return path_of
