"""Tables of any slice: each entry in its place, the marks, and floats."""

import itertools
import json
import re

import numpy as np
import pandas as pd
import pytest

import steinsim
from steinsim.analysis.tables.build import build_table
from steinsim.analysis.tables.entries import TableStyle
from steinsim.analysis.tables.slices import slice_table
from steinsim.display.tables.latex import as_floats
from steinsim.display.tables.model import Best, Strong
from steinsim.display.tables.rounding import rounded
from steinsim.sweep.study.load import load_study
from tests.support import hand_made

NAN = np.nan
WHERE = ["tau=1", "tau=INF", "shift=0..0.5", "family=nb"]


def test_each_entry_stands_under_its_own_labels(rich_store):
    arls = steinsim.open_store(rich_store).arl.compute()
    text = steinsim.tables(
        rich_store, format="json", where=WHERE, rows="shift,process", columns=["tau", "chart"]
    )
    blocks, seen = json.loads(text)["tables"][0]["blocks"], 0
    for block in blocks:
        mu0 = re.search(r"μ₀ = (\d)", block["title"])[1]
        names = [group["name"] for group in block["groups"]]
        assert names == ["τ = 1", "τ = ∞"]
        columns = itertools.product([1, "inf"], block["columns"][2:6])
        for (at, (tau, chart)), row in itertools.product(enumerate(columns), block["rows"]):
            cell = steinsim.select(
                arls, mu0=mu0, tau=tau, chart=chart, shift=row[0], process=row[1]
            )
            assert float(row[2 + at].lstrip(">")) == pytest.approx(cell.item(), abs=0.51)
            seen += 1
    assert seen == 2 * 2 * 4 * 2 * 2


def test_the_best_chart_is_marked_only_where_it_is_known():
    # In control; clear; tied; a capped loser; a capped least; not computed; impossible.
    arls = [[300, 10, 10, 10, 10, 10, 10], [370, 11, 10.2, 900, 11, NAN, NAN], [380, *[20] * 6]]
    censored, impossible = np.zeros((2, 3, 7))
    censored[1, 3] = censored[0, 4] = impossible[1, 6] = 1
    grid = hand_made(arls, 0.2, censored, impossible, shift=range(7))
    table = slice_table(grid, "shift", "chart")
    assert [row[1:] for row in table.blocks[0].rows] == [
        ["300.0", "370.0", "380.0"],
        ["*10.0", "11.0", "20.0"],
        ["=10.0", "=10.2", "20.0"],
        ["*10.0", ">900.0", "20.0"],
        [">10.0", "11.0", "20.0"],
        ["10.0", "…", "20.0"],
        ["*10.0", "×", "20.0"],
    ]
    assert [note[0] for note in table.notes[2:]] == [*"*=>×…"]
    table = slice_table(grid, "shift", "chart", style=TableStyle(is_float=True))
    (text,) = as_floats(table.blocks, table.notes, "tab:a")
    styled = re.findall(r"\\(textit|textbf|underline)\{([\d.]+)\}", text)
    assert styled == [
        *(("textit", each) for each in ("300.0", "370.0", "380.0")),
        *(("textbf", "10.0"), ("underline", "10.0"), ("underline", "10.2")),
        *[("textbf", "10.0")] * 2,
    ]


def test_a_summary_says_what_it_left_out_and_what_is_a_bound():
    grid = hand_made([[370, 40, 10], [300, 20, 900]], 1, [[0, 0, 0], [0, 0, 1]], shift=range(3))
    table = slice_table(grid, quantity="earl", style=TableStyle(errors=True))
    assert table.blocks[0].rows == [["expected ARL", "*25.0 (0.7)", ">460.0"]]
    assert all(
        words in " ".join(table.notes)
        for words in ("over 2 changes", "left out of each: 1 in control", ">: a lower bound")
    )


def test_a_slice_without_some_axes_names_them_in_its_title(rich_store):
    cells = steinsim.select(steinsim.open_store(rich_store), mu0=2, tau=10, shift=0.5, chart="ewma")
    (block,) = slice_table(steinsim.select(cells, family="nb"), "index", []).blocks
    assert all(words in block.title for words in ("μ₀ = 2", "τ = 10", "chart ewma"))
    cell = steinsim.select(cells, process="nb(index=2)")
    assert block.rows[-1] == ["2", rounded(cell.arl.item(), cell.se.item())]


def test_the_study_ced_is_four_tables_for_each_grid():
    for manifest in load_study("ced").manifests.values():
        # The first axes of a grid come before the chart, so each of their values is a row here.
        grid = hand_made(np.full((4, 3 * 9 * 8), 12.3), **manifest.axes)
        grid["limits"] = grid.lam.expand_dims("member")
        table = build_table(grid, TableStyle(is_float=True))
        assert len(as_floats(table.blocks, table.notes, "tab:a")) == 4
        assert sum(len(row) - b.keys for b in table.blocks for row in b.rows) == grid.arl.size


def test_a_float_has_a_caption_a_label_and_mathematical_names(rich_store):
    options = {"where": WHERE, "rows": "process,shift,tau", "columns": "chart", "float": True}
    text = steinsim.tables(rich_store, **options, caption="5% of a_b\n\n& more.", label="tab:x")
    assert re.findall(r"\\caption\{(.*)\}\\label\{(.*)\}", text) == [
        (r"5\% of a\_b \& more. Here $\mu_0=2$.", "tab:x"),
        (r"5\% of a\_b \& more. Here $\mu_0=5$.", "tab:x-2"),
    ]
    assert all(words in text for words in (r"\toprule", "EWMA + Stein $|x-1|$", "NB($I=1.5$)"))
    assert text.isascii()


@pytest.mark.parametrize("options", [{}, {"errors": True}, {"quantity": "rmi", "errors": True}])
def test_terminal_tables_fit(rich_store, options):
    assert max(map(len, steinsim.tables(rich_store, **options).splitlines())) <= 80


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"where": ["tau"]}, "AXIS=VALUE"),
        ({"where": ["tua=1"]}, "did you mean 'tau'"),
        ({"where": {"tau": 3}}, "no tau 3 here"),
        ({"where": ["shift=5..6"]}, "no shift is in that range"),
        ({"rows": "chart", "columns": "chart"}, "only once"),
        ({"rows": "shift", "quantity": "earl"}, "earl averages over shift"),
        ({"quantity": "sdarl"}, "needs a grid with Phase-I samples"),
        ({"quantity": "mean"}, "unknown quantity"),
        ({"over": "shift"}, "earl or rmi"),
        ({"caption": "A"}, "only a float"),
        ({"float": True, "format": "csv"}, "a float is LaTeX"),
        ({"float": True, "label": "a}"}, "a label has only"),
    ],
)
def test_bad_options(rich_store, options, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        steinsim.tables(rich_store, **options)


@pytest.mark.system
def test_entries_keep_their_marks_where_pyarrow_holds_the_strings_of_pandas():
    assert pd.Series(["text"]).dtype.storage == "pyarrow"
    grid = hand_made([[370, 10], [370, 20]], shift=[0, 1])
    in_control, shifted = slice_table(grid, "shift", "chart").blocks[0].rows
    assert [*map(type, in_control[1:] + shifted[1:])] == [Strong, Strong, Best, str]
    (row,) = build_table(grid.assign(limit=0.5)).blocks[0].rows
    assert [*map(type, row[1:])] == [Strong, str, Strong, str]
