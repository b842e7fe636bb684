"""A sheet gives what its CSV would."""

import datetime
import tracemalloc
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from steinsim import InputError, read_counts
from steinsim.data.options import ReadOptions
from steinsim.data.read import read_groups
from tests.data.support import FAULTS, days, note_with

HERE = Path(__file__).parent
ODF = "urn:oasis:names:tc:opendocument:xmlns"


@pytest.fixture
def xlsx(tmp_path):
    def path_of(*rows, merged=(), cells=()):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        for area in merged:
            book.active.merge_cells(area)
        for place, value in dict(cells).items():
            book.active[place] = value
        book.save(tmp_path / "counts.xlsx")
        return tmp_path / "counts.xlsx"

    return path_of


@pytest.fixture
def ods(tmp_path):
    def path_of(*parts):
        names = "".join(
            f' xmlns:{name}="{ODF}:{name}:1.0"' for name in ("office", "style", "table", "text")
        )
        with zipfile.ZipFile(tmp_path / "counts.ods", "w") as archive:
            archive.writestr(
                "content.xml",
                f"<office:document-content{names}><office:automatic-styles>"
                '<style:style style:name="hidden"><style:table-properties table:display="false"/>'
                "</style:style></office:automatic-styles><office:body><office:spreadsheet>"
                f"{''.join(parts)}</office:spreadsheet></office:body></office:document-content>",
            )
        return tmp_path / "counts.ods"

    return path_of


def cell(value, more=""):
    if isinstance(value, str):
        return (
            f'<table:table-cell office:value-type="string" {more}><text:p>{value}</text:p>'
            "</table:table-cell>"
        )
    return f'<table:table-cell office:value-type="float" office:value="{value}" {more}/>'


def row(*cells, times=1):
    xml = "".join(each if str(each).startswith("<table:") else cell(each) for each in cells)
    return f'<table:table-row table:number-rows-repeated="{times}">{xml}</table:table-row>'


def sheet(*rows, name="Data", style="shown"):
    return (
        f'<table:table table:name="{name}" table:style-name="{style}">{"".join(rows)}</table:table>'
    )


def edited(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert any(old in part for part in parts.values())
    with zipfile.ZipFile(copy := path.with_stem(f"{path.stem}-edited"), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part.replace(old, new))
    return copy


def test_a_hidden_sheet_is_read_only_by_name():
    found = read_counts(FAULTS / "hidden_sheet.xlsx")
    assert round(found.values.mean()) == 4
    assert note_with("'Data' was read; the workbook has old (hidden), Data", found)
    assert read_counts(FAULTS / "hidden_sheet.xlsx", sheet="old").values[:2].tolist() == [46, 41]


def test_numbers_in_hidden_sheets_alone_are_pointed_out(ods):
    path = ods(sheet(row(4), name="old", style="hidden"), sheet(row("Notes")))
    with pytest.raises(InputError, match=r"no visible sheet .* old \(hidden\)"):
        read_counts(path)


def test_a_merged_label_holds_for_all_its_rows():
    groups, _ = read_groups(FAULTS / "merged_cells.xlsx", ReadOptions(by="ward"))
    assert [(each.name, len(each.series.counts)) for each in groups] == [("A", 60), ("B", 60)]


def test_merged_years_titles_and_headings(xlsx):
    rows = [[2023, 51, 3], [None, 52, 1], [2024, 1, 4], [None, 2, 0]]
    merged = ["A1:C1", "A2:A3", "B2:B3", "C2:C3", "A4:A5", "A6:A1000"]
    found = read_counts(xlsx(["Falls"], ["year", "week", "cases"], [], *rows, merged=merged))
    assert found.label.values.tolist() == ["2023-W51", "2023-W52", "2024-W01", "2024-W02"]
    assert found.values.tolist() == [3, 1, 4, 0]


def test_a_merged_count_is_not_counted_twice(xlsx):
    path = xlsx(["shift", "count"], ["a", 3], ["b", 8], ["c", None], ["d", 2], merged=["B3:B4"])
    with pytest.raises(InputError, match=r"line 4\): the count is missing"):
        read_counts(path)


def test_numbers_kept_as_text_are_read_like_those_of_a_csv():
    text = FAULTS / "text_thousands.csv"
    sources = [text, text.with_suffix(".xlsx"), pd.read_csv(text, sep=";")]
    exposures = [read_counts(each, "falls", exposure="bed_days").exposure for each in sources]
    assert exposures[0].values[:3].tolist() == [1157.4, 1079.5, 1169]
    assert all(each.values.tolist() == exposures[0].values.tolist() for each in exposures)


@pytest.mark.parametrize(
    ("cells", "exposures"),
    [
        ([1.169, 2, "150"], [1.169, 2, 150]),
        # An import took the second for a number, and left the others as text.
        (["1.157,4", 1.169, "1.079,5"], [1157.4, 1169, 1079.5]),
    ],
)
def test_a_true_number_is_doubted_only_among_text(xlsx, cells, exposures):
    path = xlsx(["count", "days", "note"], *([4, each, "1,5"] for each in cells))
    assert read_counts(path, exposure="days").exposure.values.tolist() == exposures


def test_day_numbers_count_from_the_workbooks_own_epoch():
    found = read_counts(FAULTS / "days_from_1904.xlsx")
    assert days(found.time.values[:2]) == ["2022-01-03", "2022-01-10"]
    kept = read_counts(FAULTS / "days_from_1904.xlsx", exclude=["2022-01", "43137"])
    assert kept.row.values[0] == 7


def test_formulas_without_values_are_named():
    with pytest.raises(InputError, match="formulas in column 'count' have no saved values"):
        read_counts(FAULTS / "formulas.xlsx", "count", skip_missing=True)
    assert note_with("'count' was not used", read_counts(FAULTS / "formulas.xlsx", "a"))


@pytest.mark.parametrize("options", [{}, {"per": "week"}])
@pytest.mark.parametrize(
    ("rest", "column"),
    [(["=A2+1", 3], "date"), ([datetime.date(2024, 1, 2), "=1+2"], "cases")],
)
def test_formulas_without_values_in_a_column_that_is_found(xlsx, rest, column, options):
    path = xlsx(["date", "cases"], [datetime.date(2024, 1, 1), 4], *[rest] * 3)
    with pytest.raises(InputError, match=f"column '{column}' have no saved values, from line 3"):
        read_counts(path, **options)


def test_the_zeros_that_xlsxwriter_saves_for_formulas_are_no_counts(tmp_path):
    (path := tmp_path / "counts.xlsx").write_bytes((HERE / "placeholders.xlsx").read_bytes())
    with pytest.raises(InputError, match="no saved values"):
        read_counts(path)
    calculated = edited(path, b' fullCalcOnLoad="1"', b"")
    assert read_counts(calculated).values.tolist() == [0, 0, 0, 0]


def test_formulas_give_their_saved_values(xlsx):
    path = xlsx(["shift", "count"], ["a", "=1+2"], ["b", 5], [None, '=""'])
    path = edited(path, b"<f>1+2</f><v />", b"<f>1+2</f><v>3</v>")
    assert read_counts(edited(path, b'r="B4"', b'r="B4" t="str"')).values.tolist() == [3, 5]


@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_the_other_formats_are_read_alike(kind, ods):
    """Each has a hidden sheet, merged wards, day numbers from 1904 and exposures as text."""
    covered, span = "<table:covered-table-cell/>", 'table:number-rows-spanned="3"'
    wards = [cell("A", span), covered, covered, cell("B", span), covered, covered]
    texts = ["1.157,4", "1.169", "1.079,5"]
    rows = map(row, wards, [43102, 43109, 43116] * 2, [3, 0, 2, 7, 9, 8], texts * 2)
    path = ods(
        '<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
        "</table:calculation-settings>",
        sheet(row("count"), row(40), row(41), name="old", style="hidden"),
        sheet(row("ward", "date", "count", "bed_days"), *rows),
    )
    path = path if kind == "ods" else HERE / "wards.xls"
    found = read_counts(path, where="ward=B", exposure="bed_days")
    assert found.values.tolist() == [7, 9, 8]
    assert days(found.time.values) == ["2022-01-03", "2022-01-10", "2022-01-17"]
    assert found.exposure.values.tolist() == [1157.4, 1169, 1079.5]


def test_an_xls_table_keeps_its_lines_and_columns():
    """It begins at C3, after an empty sheet, and the count in D5 is missing."""
    with pytest.raises(InputError, match=r"row 2 \(line 5\): the count is missing"):
        read_counts(HERE / "indented.xls", 4)


def test_ods_repeats_clock_times_and_comments(ods):
    day = '<table:table-cell office:value-type="date" office:date-value="2024-03-01"/>'
    clock = '<table:table-cell office:value-type="time" office:time-value="PT9H30M00S"/>'
    comment = "<office:annotation><text:p>ask</text:p></office:annotation><text:p>all<text:s/>"
    header = row("date", "time", "beds", cell("cases").replace("<text:p>", comment))
    twice = cell(3, 'table:number-columns-repeated="2"')
    found = read_counts(ods(sheet(header, row(day, clock, twice, times=2))), "all cases")
    assert found.values.tolist() == [3, 3]
    assert found.time.values[0] == pd.Timestamp("2024-03-01 09:30")


def test_an_ods_formula_without_a_value(ods):
    path = ods(sheet(row("count"), row(3), row('<table:table-cell table:formula="of:=1+2"/>')))
    with pytest.raises(InputError, match="no saved values, from line 3"):
        read_counts(path)


def test_memory_follows_the_cells_that_hold_values(xlsx):
    far_value = xlsx(["count"], *[[3], [1]] * 100, cells={"XFD7": "checked"})
    read_counts(far_value)  # imports are not to be measured
    tracemalloc.start()
    try:
        assert read_counts(far_value).values.tolist() == [3, 1] * 100
        assert len(read_counts(FAULTS / "far_format.xlsx")) == 199
        with pytest.raises(InputError, match=r"line 1048062\): the count is missing"):
            read_counts(FAULTS / "far_cell.ods")
        assert len(read_counts(FAULTS / "far_cell.ods", exclude=61)) == 60
        assert tracemalloc.get_traced_memory()[1] < 5 * 2**20
    finally:
        tracemalloc.stop()


def test_what_would_fill_the_memory_is_refused(ods, xlsx):
    wide = cell(1, 'table:number-columns-repeated="16384"')
    with pytest.raises(InputError, match="more than 20,000,000 values"):
        read_counts(ods(sheet(row(wide, times=2**20))))
    with pytest.raises(InputError, match="1,100 values are scattered"):
        read_counts(xlsx(*({at: 1} for at in range(1, 1101))))


@pytest.mark.parametrize("mark", [",", ".", " ", "\N{NO-BREAK SPACE}", "'"])
def test_day_numbers_may_have_thousands_separators(xlsx, mark):
    rows = [[f"45{mark}306", 2], [f"45{mark}292", 3], [f"45{mark}299", 0]]
    counts = read_counts(xlsx(["date", "cases"], *rows))
    assert days(counts.time.values) == ["2024-01-01", "2024-01-08", "2024-01-15"]
    assert counts.values.tolist() == [3, 0, 2]
    assert note_with(f"45{mark}292 were read as a spreadsheet's day numbers", counts)
    assert "time" not in read_counts(xlsx(["output per day", "count"], *rows)).coords
