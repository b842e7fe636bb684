"""From the bytes of a text file or a workbook to rows of text cells."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from steinsim.errors import InputError
from steinsim.reading.cells import Row
from steinsim.reading.counts import MAX_ROWS
from steinsim.reading.layouts import (
    aligned_splitter,
    is_spaced,
    with_tabbed_header,
    without_markdown,
)
from steinsim.reading.workbook_formats import is_workbook
from steinsim.reading.workbooks import Sheet, workbook_sheet
from steinsim.textfile import decode_unicode

MAX_BYTES = 200 * 2**20
_SAMPLE_LINES = 200
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?\s*")
_UNUSUAL_IN_WESTERN_TEXT = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f¡-¦¨-¬¯³-´¶-¹»-¿]")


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
    return " " if is_spaced(lines) else None


def _check_quotes(cells: list[str], delimiter: str, line: int) -> None:
    """A cell may span lines, but not lines that look like rows."""
    for inner in (part for cell in cells for part in cell.split("\n")[1:]):
        parts = inner.split(delimiter)
        if len(parts) >= len(cells) and any(map(_DECIMAL_COMMA.fullmatch, parts)):
            raise InputError(
                f"a quote in line {line} swallows the rows after it; close or remove it"
            )


def _text_rows(text: str, notes: list[str]) -> Iterator[Row]:
    if "\0" in text[:10_000]:
        raise InputError("this is not a text file or a workbook")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS + 1000:
        raise InputError(f"it has more than {MAX_ROWS:,} rows, the most that is read")
    text = without_markdown(text, notes)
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
        if delimiter == " " and (split := aligned_splitter(lines)):
            yield from (Row(line, split(each)) for line, each in enumerate(stream, 1 + skipped))
            return
        source: Iterable[str] = stream
        if delimiter == " ":
            source = (line.strip().replace("\t", " ") for line in stream)
        elif delimiter == "\t":
            source = with_tabbed_header(stream, lines)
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


def read_sheet(data: bytes, encoding: str | None, sheet: str | None, notes: list[str]) -> Sheet:
    if is_workbook(data):
        return workbook_sheet(data, sheet, notes)
    if sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets")
    return Sheet(list(_text_rows(_decode(data, encoding, notes), notes)))
