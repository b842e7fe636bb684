"""From the bytes of a text file or a workbook to rows of text cells."""

import csv
import datetime
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from steinsim.errors import InputError, unknown
from steinsim.reading.counts import MAX_ROWS
from steinsim.textfile import decode_unicode

MAX_BYTES = 200 * 2**20
_MAX_UNPACKED_BYTES = 500 * 2**20
_SAMPLE_LINES = 200
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?\s*")
_UNUSUAL_IN_WESTERN_TEXT = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f¡-¦¨-¬¯³-´¶-¹»-¿]")


class Row(NamedTuple):
    line: int
    cells: list[str]


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    if encoding is not None:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise InputError(f"it cannot be read with the encoding {encoding!r}: {error}") from None
    if (text := decode_unicode(data)) is not None:
        return text
    # Counts are ASCII in every code page, so a wrong guess can only garble names and labels.
    encoding = "cp1252"
    if _UNUSUAL_IN_WESTERN_TEXT.search(data[:100_000].decode("latin-1")):
        from charset_normalizer import from_bytes

        pages = [
            "cp1252",
            "cp1250",
            "cp1251",
            "cp1253",
            "cp1254",
            "cp932",
            "cp949",
            "gb18030",
            "cp850",
            "mac_roman",
        ]
        guess = from_bytes(data[:100_000], cp_isolation=pages).best()
        encoding = guess.encoding if guess else encoding
    notes.append(
        f"the file is not Unicode and was read as {encoding}; if labels look wrong, give the"
        " encoding"
    )
    return data.decode(encoding, errors="replace")


def _is_one_column(lines: list[str]) -> bool:
    """Whether the commas are decimal ones, as in `3,0`."""
    numeric = [line for line in lines if _DECIMAL_COMMA.fullmatch(line)]
    others = [line for line in lines if not _DECIMAL_COMMA.fullmatch(line)]
    if not numeric or any("," in line for line in others[-1:]):
        return False
    return bool(others) or all(re.search(r",0+\s*$", line) or "," not in line for line in numeric)


def _delimiter(lines: list[str]) -> str | None:
    """The one that cuts most lines into equally many cells. Commas, maybe decimal, come last."""
    for delimiter in "\t;|,":
        if delimiter == "," and _is_one_column(lines):
            return None
        # Line by line, so that a stray quote cannot hide the rest.
        widths = Counter(
            len(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)))
            for line in lines
        )
        if 2 * sum(count for width, count in widths.items() if width > 1) > len(lines):
            return delimiter
    spaced = sum(bool(re.search(r"\S +[+-]?\d+([.,]\d+)?\s*$", line)) for line in lines)
    return " " if 2 * spaced > len(lines) else None


def _check_quotes(cells: list[str], delimiter: str, line: int) -> None:
    """A cell may span lines, but not lines that look like rows."""
    for inner in (part for cell in cells for part in cell.split("\n")[1:]):
        parts = inner.split(delimiter)
        if len(parts) >= len(cells) and any(map(_DECIMAL_COMMA.fullmatch, parts)):
            raise InputError(
                f"a quote in line {line} swallows the rows after it; close or remove it"
            )


def _text_rows(text: str) -> Iterator[Row]:
    if "\0" in text[:10_000]:
        raise InputError("this is not a text file or an xlsx workbook")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1000:
        raise InputError(f"it has more than {MAX_ROWS:,} rows, the most that is read")
    stream, skipped = io.StringIO(text, newline=None), 0
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE):
        skipped = bool(stream.readline())
    try:
        sample = (
            line.rstrip("\n") for line in io.StringIO(text[:200_000], newline=None) if line.strip()
        )
        lines = [
            line for line in itertools.islice(sample, _SAMPLE_LINES) if not line.startswith("#")
        ]
        delimiter = declared[1] if declared else _delimiter(lines)
        source = (line.strip() for line in stream) if delimiter == " " else stream
        reader = csv.reader(source, delimiter=delimiter or "\x1f", skipinitialspace=True)
        ended = 0
        for cells in reader:
            if reader.line_num > ended + 1:
                _check_quotes(cells, reader.dialect.delimiter, ended + 1 + skipped)
            ended = reader.line_num
            if delimiter is None and cells == [""] and text.count('""'):
                cells = ["NA"]  # how pandas writes a missing value that has no neighbours
            yield Row(reader.line_num + skipped, [cell.strip() for cell in cells])
    except csv.Error as error:
        raise InputError(f"it is not a readable table: {error}; look for a stray quote") from None


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


def _workbook_rows(data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    import openpyxl

    try:
        if (
            sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
            > _MAX_UNPACKED_BYTES
        ):
            raise InputError(
                f"it unpacks to more than {_MAX_UNPACKED_BYTES // 2**20} MB, the most that is read"
            )
        with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {each.title.strip().casefold(): each for each in book.worksheets}
        if sheet is not None and sheet.strip().casefold() not in sheets:
            raise unknown("sheet", sheet, book.sheetnames)
        for chosen in sheets.values() if sheet is None else [sheets[sheet.strip().casefold()]]:
            chosen.reset_dimensions()  # some programs state them wrongly
            values = enumerate(chosen.iter_rows(values_only=True), 1)
            rows = [Row(line, [*map(_cell_text, cells)]) for line, cells in values]
            if any(cell[:1].isdigit() for row in rows for cell in row.cells):
                if sheet is None and len(sheets) > 1:
                    notes.append(
                        f"the sheet {chosen.title!r} was read; the workbook has"
                        f" {', '.join(book.sheetnames)}"
                    )
                return rows
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"it is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None
    return []


def read_rows(data: bytes, encoding: str | None, sheet: str | None, notes: list[str]) -> list[Row]:
    if data.startswith(b"PK\x03\x04"):
        return _workbook_rows(data, sheet, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            "it is an old xls or a password-protected workbook; save it as xlsx or CSV"
        )
    if sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets")
    return list(_text_rows(_decode(data, encoding, notes)))
