"""A record of what `reproduce` last wrote, so that it need not write the same files again.

Its seal is a hash of the files and of all that they were made from: the store, this code and the
libraries. So whatever happens to any of them, or to the receipt, has them written anew.
"""

import hashlib
import json
import os
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from importlib.metadata import version
from pathlib import Path

from steinsim._utils import bundled
from steinsim._utils.textfile import write_text
from steinsim.results import Agreement

NAME = ".receipt.json"
_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = ("numpy", "scipy", "pandas", "xarray", "holoviews", "bokeh", "jinja2")


def _hash(*fields: object) -> str:
    return hashlib.sha256(json.dumps(fields).encode()).hexdigest()


def _file_hash(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _hashes_within(folder: Path) -> Iterator[tuple[str, str]]:
    for parent, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(set(folders) - {"__pycache__"})
        for file in (Path(parent, name) for name in sorted(names)):
            yield str(file.relative_to(folder)), _file_hash(file)


@cache  # a process goes on with the code that it has loaded
def _software() -> str:
    code = [*_hashes_within(_PACKAGE)]
    return _hash(code, [version(name) for name in _LIBRARIES])


class Receipt:
    """Make it before the store is read, so that a later change to the store breaks the seal."""

    def __init__(self, store: Path, files: Sequence[Path]) -> None:
        self._path = store.with_name(NAME)
        self._files = files
        self._written: dict[Path, str] = {}
        self._sources: str | None
        try:
            contents = [*_hashes_within(store), *_hashes_within(bundled.FOLDER)]
            # The report names the store.
            self._sources = _hash(_software(), str(store), str(store.resolve()), contents)
        except OSError:  # as when another writer has begun
            self._sources = None

    def _seal(self, hashes: Mapping[Path, str], agreement: Agreement) -> str:
        return _hash(self._sources, [hashes[file] for file in self._files], agreement)

    def agreement(self) -> Agreement | None:
        """The counts that were recorded, if the files are still right."""
        try:
            fields = json.loads(self._path.read_bytes())
            found: Agreement = fields["agreement"]
            seal = self._seal({file: _file_hash(file) for file in self._files}, found)
            return found if self._sources and fields["seal"] == seal else None
        except (OSError, ValueError, LookupError, TypeError):
            return None

    def record(self, file: Path) -> None:
        """As soon as it is written, so that no one else's change to it is sealed."""
        self._written[file] = _file_hash(file)

    def write(self, agreement: Agreement) -> None:
        seal = self._seal(self._written, agreement)
        write_text(self._path, json.dumps({"agreement": agreement, "seal": seal}))
