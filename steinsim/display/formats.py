"""The forms in which figures are written."""

import os
from pathlib import Path

from steinsim.errors import InputError

_BY_SUFFIX = {
    "": "html",
    ".html": "html",
    ".htm": "html",
    ".png": "png",
    ".pdf": "pdf",
    ".svg": "svg",
}


def figure_format(path: str | os.PathLike[str]) -> str:
    if (suffix := Path(path).suffix.lower()) not in _BY_SUFFIX:
        raise InputError(f"cannot draw to {path}; end its name in .html, .png, .pdf or .svg")
    return _BY_SUFFIX[suffix]
