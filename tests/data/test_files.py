"""Files of counts as people save them."""

import datetime

import openpyxl
import pytest

import steinsim
from steinsim.data.tabular.table import MAX_BYTES

COUNTS = [3, 0, 12, 1, 3, 2]
DATES = [f"2024-03-0{day}" for day in range(1, 7)]


def table(separator=",", header=("date", "count"), counts=COUNTS, dates=DATES):
    return "".join(f"{a}{separator}{b}\n" for a, b in [header, *zip(dates, counts, strict=True)])


def bare(counts, header=""):
    return header + "".join(f"{count}\n" for count in counts)


@pytest.fixture
def read(tmp_path):
    def read_text(text, *arguments, saved_as="utf-8", **options):
        (tmp_path / "counts.csv").write_bytes(text.encode(saved_as))
        return steinsim.read_counts(tmp_path / "counts.csv", *arguments, **options)

    return read_text


@pytest.mark.parametrize(
    "text",
    [
        table(),
        table("\t"),
        table(";", counts=[f"{count},0" for count in COUNTS]),
        table(counts=[f'"{count},0"' for count in COUNTS]),
        table(counts=[f" {count}.000 " for count in COUNTS]),
        table("   "),
        table(" | "),
        table(header=(" DATE ", "\u00a0Count ")),
        table(header=("when", "patients")),
        table().replace("\n", "\r\n"),
        table().replace("\n", "\r"),
        table().replace("\n", ",,\n"),
        table().replace("\n", "\n\n,\n"),
        "sep=;\n" + table(";"),
        "Ward 7, emergencies\nYear,2024\n\n" + table(),
        "Ward 7 in 2024,\n,\n" + table(header=("day", "patients")),
        "# exported\n" + table(),
        table().partition("\n")[2],
    ],
)
def test_a_table_gives_the_clean_result(read, text):
    found = read(text)
    assert (found.values.tolist(), found.label.values.tolist(), found.row.values.tolist()) == (
        COUNTS,
        DATES,
        [1, 2, 3, 4, 5, 6],
    )


@pytest.mark.parametrize(
    "text",
    [
        bare(COUNTS),
        bare(COUNTS, "cases\n"),
        table(header=("date", "2020")),
        table(header=("", "0"), dates=range(6)),
        "Ward,7\nBeds,30\n\n" + table(header=("date", "cases")),
        table(header=("date", "cases"), dates=['"a\nb"', *"cdefg"]),
        bare(COUNTS, "Ward 7, emergencies\n\ncases\n"),
        bare(f"{count},0" for count in COUNTS),
        bare((f"{count},0" for count in COUNTS), "count\n"),
        bare(f"{count:e}" for count in COUNTS),
        bare(f"{at},{count}" for at, count in enumerate(COUNTS)),
        bare((f'"{at}",{count}' for at, count in enumerate(COUNTS, 1)), '"x"\n'),
        bare(
            (f"{at},{20.5 + count},{count}" for at, count in enumerate(COUNTS)),
            "t,temperature,visits\n",
        ),
    ],
)
def test_the_count_column_is_found(read, text):
    assert read(text).values.tolist() == COUNTS


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_labels_are_kept_as_typed(read, encoding):
    dates = ["1. März 2024", "02/03/24", "3 févr.", "Mar 4, 2024", "20240305", "2024-W10"]
    found = read(table(";", ("Datum", "Fälle"), dates=dates), "FÄLLE", saved_as=encoding)
    assert (found.values.tolist(), found.label.values.tolist()) == (COUNTS, dates)
    assert any("not Unicode" in note for note in found.notes) == (encoding == "cp1252")


def test_a_cyrillic_code_page(read):
    months = ["январь", "февраль", "март", "апрель", "май", "июнь"]
    for options in ({}, {"encoding": "cp1251"}):
        assert (
            read(
                table(";", ("месяц", "случаи"), dates=months), saved_as="cp1251", **options
            ).label.values.tolist()
            == months
        )


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes only"])
    sheet = book.create_sheet("Data")
    for row in [
        ["Ward 7"],
        [],
        ["Date", "Count"],
        *([datetime.date.fromisoformat(d), float(c)] for d, c in zip(DATES, COUNTS, strict=True)),
    ]:
        sheet.append(row)
    book.save(tmp_path / "counts.xlsx")
    found = steinsim.read_counts(tmp_path / "counts.xlsx")
    assert (found.values.tolist(), found.label.values.tolist()) == (COUNTS, DATES)
    assert "the sheet 'Data' was read" in found.notes[0]
    with pytest.raises(steinsim.InputError, match="unknown sheet 'x'"):
        steinsim.read_counts(tmp_path / "counts.xlsx", sheet="x")


@pytest.mark.parametrize("row", [1, 4, 6])
@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("", "is missing.*--skip-missing"),
        ("NA", "is missing"),
        ("-1", "is negative"),
        ("2,5", "is not a whole number"),
        ("1e99", "is too large"),
        ("inf", "is too large"),
        ("few", "is not a number"),
        ("1.000", "thousands separator"),
    ],
)
def test_a_bad_count_is_reported_with_its_row(read, cell, cause, row):
    counts = [cell if at == row else count for at, count in enumerate(COUNTS, 1)]
    for header in ("count", "patients"):
        with pytest.raises(
            steinsim.InputError, match=rf"row {row} \(line {row + 1}\): the count .*{cause}"
        ):
            read(table(";", ("date", header), counts))
        if cell and (header, cell, row) != ("patients", "few", 1):  # that reads as a title
            with pytest.raises(
                steinsim.InputError, match=rf"row {row} \(line {row + 1}\): the count .*{cause}"
            ):
                read(bare(counts, f"{header}\n"))


def test_missing_counts_are_skipped_only_when_asked(read):
    found = read(bare([3, "NA", 1, '""', "", 2]), skip_missing=True)
    assert (found.values.tolist(), found.row.values.tolist()) == ([3, 1, 2], [1, 3, 5])
    assert ["1 empty line(s)" in found.notes[0], "in row(s) 2, 4" in found.notes[1]] == [True, True]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "day,north,south\n" + "a,1,2\nb,3,1\n",
            "could be in column 'north' or 'south'; choose with --column",
        ),
        ("count,Count\n1,2\n3,1\n", "could be in column"),
        ("", "no rows of counts"),
        ("date,count\n", "no rows of counts"),
        ("name,place\nAda,Rome\n", "no column holds counts"),
        (bare(range(1851, 1870), "year\n"), "'year' only rises"),
        ("day,cases\n" + "".join(f"d{t},{t * t // 9}\n" for t in range(20)), "a running total"),
        (table() + ",21\n", "row 7 .* looks like a total"),
        (table() + "\nMinistry of Health, 2021\n", "row 7 .* or a footnote"),
        (table(counts=["<5"] * 5 + [7], header=("date", "cases")), "'<5' is suppressed"),
        ("cases,staff\n" + "<5,3\n<5,2\n7,3\n", "'cases' or 'staff'"),
        (table(counts=["3,", '0,"ill', "1,", '2,ill"', "3,", "1,"]), "quote in line 3 swallows"),
        (table(counts=["3,", '0,"ill', "1,", "2,", "3,", "1,"]), "quote in line 3 swallows"),
        ("3,0,12,1,3,2\n", "a line of its own"),
        (table() + "Total,21\n", "row 7 .* looks like a total"),
        (table(counts=[3, "2,5", 1, 1, 1, 1]), "row 2 .* has 3 cells but the header has 2"),
        (table(counts=["3,5"] * 6), "row 1 .* has 3 cells but the header has 2"),
        ("PK\x03\x04junk", "not a readable xlsx"),
        ("\x7fELF\x02\x01\0\0\0" + "abc" * 99, "not a text file"),
    ],
)
def test_what_is_unclear_is_refused(read, text, cause):
    with pytest.raises(steinsim.InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rate,staff\n" + "0.5,3\n1.5,2\n", "taken from column 'staff'"),
        (bare(COUNTS, "3x\n"), "'3x' in line 1 was taken as a heading"),
        (table(";", counts=["5.000"] * 6), "5.000 was read as 5;"),
        (table(dates=DATES[::-1]), "the dates run backwards"),
    ],
)
def test_a_doubtful_reading_is_noted(read, text, words):
    (note,) = read(text).notes
    assert words in note


def test_a_numeric_heading_is_noted_with_a_chosen_column_too(read):
    (note,) = read(table(header=("", "7")), 2).notes
    assert "'7' in line 1 was taken as a heading" in note


def test_a_file_past_the_size_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(steinsim.InputError, match="larger than 200 MB"):
        steinsim.read_counts(tmp_path / "huge.csv")
