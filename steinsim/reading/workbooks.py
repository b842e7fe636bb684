"""The rows of an xlsx, xls or ods workbook."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from steinsim.errors import InputError, unknown
from steinsim.reading.cells import Row, cell_text

_ZIP = b"PK\x03\x04"
_XLS = b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 500 * 2**20

_Sheets = dict[str, Callable[[], Iterable[Sequence[object]]]]


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _XLS))


def _xlsx_sheets(data: bytes) -> _Sheets:
    import openpyxl

    def values(sheet: Any) -> Iterable[Sequence[object]]:
        sheet.reset_dimensions()  # some programs state them wrongly
        return sheet.iter_rows(values_only=True)

    with warnings.catch_warnings(action="ignore"):  # of styles, which are not read
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return {sheet.title: partial(values, sheet) for sheet in book.worksheets}


def _xls_or_ods_sheets(data: bytes) -> _Sheets:
    from python_calamine import CalamineWorkbook

    def values(name: str) -> Iterable[Sequence[object]]:
        return book.get_sheet_by_name(name).to_python(skip_empty_area=False)

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {name: partial(values, name) for name in book.sheet_names}


def _sheets(data: bytes) -> _Sheets:
    if data.startswith(_XLS):
        return _xls_or_ods_sheets(data)
    archive = zipfile.ZipFile(io.BytesIO(data))
    if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
        raise InputError(
            f"it unpacks to more than {_MAX_UNPACKED_BYTES // 2**20} MB, the most that is read"
        )
    return _xls_or_ods_sheets(data) if "content.xml" in archive.namelist() else _xlsx_sheets(data)


def _chosen_rows(sheets: _Sheets, sheet: str | None, notes: list[str]) -> list[Row]:
    titles = [*sheets]
    if sheet is not None:
        titles = [each for each in sheets if each.strip().casefold() == sheet.strip().casefold()]
        if not titles:
            raise unknown("sheet", sheet, sheets)
    for title in titles:
        rows = [
            Row(line, [*map(cell_text, cells)]) for line, cells in enumerate(sheets[title](), 1)
        ]
        if any(cell[:1].isdigit() for row in rows for cell in row.cells):
            if len(titles) > 1:
                notes.append(f"the sheet {title!r} was read; the workbook has {', '.join(sheets)}")
            return rows
    return []


def workbook_rows(data: bytes, sheet: str | None, notes: list[str]) -> list[Row]:
    """Those of the named sheet, or of the first one with numbers."""
    try:
        return _chosen_rows(_sheets(data), sheet, notes)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust code is no Exception
        raise InputError(
            f"it is not a readable xlsx, xls or ods workbook ({error}); remove any password, or"
            " save it as CSV"
        ) from None
