"""The forms in which figures are written."""

import os
import re
from pathlib import Path

from steinsim.errors import InputError

HTML_SUFFIXES = ("", ".html", ".htm")
WIDTHS = {"single": 84.0, "medium": 129.0, "double": 174.0}  # of journals' columns, in mm
_MILLIMETRES = {"mm": 1.0, "cm": 10.0, "in": 25.4, "pt": 25.4 / 72.27}  # TeX's point
_NARROWEST, _WIDEST = 60, 500


def figure_format(path: str | os.PathLike[str]) -> str:
    """Return the format that a file's name asks for, or raise `InputError`."""
    suffix = Path(path).suffix.lower()
    if suffix in HTML_SUFFIXES:
        return "html"
    if suffix not in (".png", ".pdf", ".svg"):
        raise InputError(f"cannot draw to {path}; end its name in .html, .png, .pdf or .svg")
    return suffix.removeprefix(".")


def millimetres(width: str | float) -> float:
    """Return a named width or a length in mm, or raise `InputError`. A bare number is in mm."""
    text = str(width).strip().lower()
    length = re.fullmatch(r"(\d+(?:\.\d*)?) *(mm|cm|in|pt)?", text)
    size = float(length[1]) * _MILLIMETRES[length[2] or "mm"] if length else WIDTHS.get(text, 0)
    if not _NARROWEST <= size <= _WIDEST:
        raise InputError(
            f"width must be {', '.join(WIDTHS)} or a length of {_NARROWEST} to {_WIDEST} mm, such"
            f" as 120mm or 4.5in, not {width!r}"
        )
    return size
