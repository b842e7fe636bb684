"""Tables of many series: their higher limits, and lines too long for the usual guesses."""

import numpy as np
import pandas as pd
import pytest

from steinsim import InputError
from steinsim.data import read
from steinsim.data.read import read_groups
from steinsim.data.tabular import table

FRAME = pd.DataFrame({"site": [*"aaabbbccc"], "count": range(9)})


@pytest.mark.parametrize("writer", ["to_csv", pytest.param("to_parquet", marks=pytest.mark.system)])
def test_a_table_of_groups_may_be_longer_than_one_series(monkeypatch, tmp_path, writer):
    getattr(FRAME, writer)(file := tmp_path / "counts", index=False)
    monkeypatch.setattr(table, "MAX_ROWS", 8)
    with pytest.raises(InputError, match="more than 8 rows"):
        read_groups(file, {})
    assert len(read_groups(file, {"by": "site"})[0]) == 3
    assert read_groups(file, {"where": "site=b"})[0][0].series.counts.tolist() == [3, 4, 5]
    monkeypatch.setattr(read, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="a series may have 2 rows, not 3"):
        read_groups(file, {"where": "site=b"})


def test_too_many_groups_are_refused(monkeypatch):
    monkeypatch.setattr(read, "MAX_GROUPS", 2)
    with pytest.raises(InputError, match="3 groups, and the most is 2"):
        read_groups(FRAME, {"by": "site"})


def test_a_header_longer_than_the_longest_cell_of_the_csv_module(tmp_path):
    names = [f"{'the site with a long name ' * 60}{at}" for at in range(100)]
    counts = np.random.default_rng(1).poisson(3, (6, len(names)))
    weeks = pd.date_range("2020-01-06", periods=6, freq="7D", name="week")
    pd.DataFrame(counts, weeks, names).to_csv(file := tmp_path / "wide.csv")
    groups, _ = read_groups(file, {"wide": True})
    assert [group.name for group in groups] == names
    assert np.array_equal([group.series.counts for group in groups], counts.T)
