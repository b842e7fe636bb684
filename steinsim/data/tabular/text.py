"""From the bytes of a file to rows of text cells, also where it was laid out for the eye."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import islice, pairwise

from steinsim._utils.textfile import decode_unicode
from steinsim.data.cells import Sheet, SheetRow, has_number
from steinsim.data.time.dates import DateStyle, read_date
from steinsim.errors import InputError

_FENCE = re.compile(r"^ *(?:```|~~~).*$", re.MULTILINE)
_RULE = re.compile(r"^ *(?:[|+][-=:+| ]*--[-=:+| ]*|:?--+:?(?:[ |+]+:?--+:?)+[ |]*)$", re.MULTILINE)
_OUTER_BARS = re.compile(r"^ *\||\| *$", re.MULTILINE)
_TOP = 10_000  # characters
_SAMPLE_LINES = 200
_DECIMAL_COMMA = re.compile(r"\s*[+-]?\d+(,\d+)?\s*")
_ENDS_IN_A_YEAR = re.compile(r" \d{4}( .*:.*)?\s*$")  # or in a year and a time
_UNUSUAL_IN_WESTERN_TEXT = re.compile(r"[^\x00-\x7f]{3}|[\x80-\x9f¡-¦¨-¬¯³-´¶-¹»-¿]")
_CODE_PAGES = "cp1252 cp1250 cp1251 cp1253 cp1254 cp932 cp949 gb18030 cp850 mac_roman"


def _without_markdown(text: str, notes: list[str]) -> str:
    """Remove Markdown's fences, rules and outer bars. The lines keep their numbers."""
    if not re.search(r"```|~~~|--", text[:_TOP]):
        return text
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    before, *rest = _FENCE.split(text, maxsplit=2)
    if len(rest) == 2 and re.search(r"\d", rest[0]) and before.count("\n") < rest[0].count("\n"):
        if before.strip() or rest[1].strip():
            notes.append("only the text between the first two Markdown fences was read")
        text = "\n" * before.count("\n") + rest[0]
    if _RULE.search(text[:_TOP]):
        text = _OUTER_BARS.sub("", _RULE.sub("", text))
    return text


def _is_spaced(lines: list[str]) -> bool:
    """Whether most lines have several words, and a number among them."""
    spaced = sum(len(words) > 1 and has_number(words) for words in map(str.split, lines))
    return 2 * spaced > len(lines)


def _is_a_list_of_dates(lines: list[str]) -> bool:
    """Whether each line is a date such as 31 Jan 2024, below a heading of fewer words."""
    heading, *rows = lines
    return bool(rows) and all(
        len(row.split()) > len(heading.split())
        and _ENDS_IN_A_YEAR.search(row)
        and read_date(row, DateStyle())
        for row in rows
    )


def _at_wide_spaces(line: str) -> list[str]:
    return re.split(r"\s{2,}|\t", line.strip())


def _from_header(lines: list[str]) -> list[str]:
    """Drop a title: keep the lines from the last one without a number in the upper half."""
    upper = lines[: (len(lines) + 1) // 2]
    start = next((index for index, line in enumerate(upper) if not has_number(line.split())), None)
    while start is not None and start + 1 < len(upper) and not re.search(r"\d", upper[start + 1]):
        start += 1
    return lines[start:]


def _at_gutters(lines: list[str]) -> Callable[[str], list[str]] | None:
    """Return a function that cuts a line where all lines are blank, and so finds empty cells."""
    marks = "".join(
        "x" if any(line[index : index + 1].strip() for line in lines) else " "
        for index in range(max(map(len, lines)))
    )
    fields = [*re.finditer("x+", marks)]
    gaps = {left.end(): right.start() - left.end() for left, right in pairwise(fields)}
    cuts = set(gaps)
    for left, field in pairwise(fields):
        filled = [bool(line[field.start() : field.end()].strip()) for line in lines]
        if not (filled[0] and any(filled[1:])):  # a word of a heading or a cell: join the nearer
            ends = [end for end in (left.end(), field.end()) if end in gaps]
            cuts.discard(min(ends, key=gaps.__getitem__))
    starts = sorted(cuts)

    def split(line: str) -> list[str]:
        if any(line[index : index + 1].strip() for index in starts):  # a title, or a wider row
            return _at_wide_spaces(line)
        return [line[start:end].strip() for start, end in pairwise([0, *starts, len(line)])]

    return split if starts else None


def _aligned_splitter(lines: list[str]) -> Callable[[str], list[str]] | None:
    """Return a function that cuts lines of aligned columns, or None if each space is a cut."""
    lines = _from_header(lines)
    if len({len(line.split()) for line in lines}) == 1 or any('"' in line for line in lines):
        return None
    widths = {len(_at_wide_spaces(line)) for line in lines}
    if len(widths) == 1 and widths != {1}:
        return _at_wide_spaces
    return None if has_number(lines[0].split()) else _at_gutters(lines)


def _with_tabbed_header(stream: Iterable[str], lines: list[str]) -> Iterator[str]:
    """Return the lines of a table with tabs, and mend a header that was typed with spaces."""
    width = Counter(len(line.rstrip().split("\t")) for line in lines).most_common(1)[0][0]
    tabbed = {}
    for header, row in pairwise(lines):
        if "\t" in row and has_number(row.split("\t")):
            for cells in (header.split("\t"), _at_wide_spaces(header), header.split()):
                if len(cells) >= width:
                    if len(cells) == width and "\t" not in header.strip():
                        tabbed[header + "\n"] = "\t".join(cells) + "\n"
                    break
            break
    return (tabbed.get(line, line) for line in stream)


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

        guess = from_bytes(data[:100_000], cp_isolation=_CODE_PAGES.split()).best()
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
    """Return the delimiter that cuts most lines. The comma, which may be decimal, is tried last."""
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
    return " " if _is_spaced(lines) and not _is_a_list_of_dates(lines) else None


def _check_quotes(cells: list[str], delimiter: str, line: int) -> None:
    """A cell may span lines, but not lines that look like rows."""
    for inner in (part for cell in cells for part in cell.split("\n")[1:]):
        parts = inner.split(delimiter)
        if len(parts) >= len(cells) and any(map(_DECIMAL_COMMA.fullmatch, parts)):
            raise InputError(
                f"a quote in line {line} swallows the rows after it; close or remove it"
            )


def _text_rows(text: str, most_rows: int, notes: list[str]) -> Iterator[SheetRow]:
    if "\0" in text[:10_000]:
        raise InputError("this is not a text file or a workbook")
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if max(text.count("\n"), text.count("\r")) > most_rows + 1000:
        raise InputError(f"it has more than {most_rows:,} rows, the most that is read")
    text = _without_markdown(text, notes)
    # A StringIO would take four bytes for each character.
    content = io.BytesIO(text.encode(errors="surrogatepass"))
    stream, skipped = io.TextIOWrapper(content, "utf-8", "surrogatepass"), 0
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text, re.IGNORECASE):
        skipped = bool(stream.readline())
    sample = text[: max(200_000, len(text) // 20)]  # A wide table has very long lines.
    top = (line.rstrip("\n") for line in io.StringIO(sample, newline=None) if line.strip())
    lines = [line for line in islice(top, _SAMPLE_LINES) if not line.startswith("#")]
    try:
        delimiter = declared[1] if declared else _delimiter([line[:_TOP] for line in lines])
        if delimiter == " " and (split := _aligned_splitter(lines)):
            for number, line in enumerate(stream, 1 + skipped):
                yield SheetRow(number, split(line))
            return
        source: Iterable[str] = stream
        if delimiter == " ":
            source = (line.strip().replace("\t", " ") for line in stream)
        elif delimiter == "\t":
            source = _with_tabbed_header(stream, lines)
        reader = csv.reader(source, delimiter=delimiter or "\x1f", skipinitialspace=True)
        ended = 0
        for cells in reader:
            if reader.line_num > ended + 1:
                _check_quotes(cells, reader.dialect.delimiter, ended + 1 + skipped)
            ended = reader.line_num
            if delimiter is None and cells == [""] and text.count('""'):
                cells = ["NA"]  # how pandas writes a missing value that has no neighbours
            yield SheetRow(reader.line_num + skipped, [*map(str.strip, cells)])
    except csv.Error as error:
        raise InputError(f"it is not a readable table: {error}; look for a stray quote") from None


def text_sheet(data: bytes, encoding: str | None, most_rows: int, notes: list[str]) -> Sheet:
    """Return the rows of a text file, given its bytes. Guesses are added to `notes`."""
    return Sheet(_text_rows(_decode(data, encoding, notes), most_rows, notes))
