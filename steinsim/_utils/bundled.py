"""The studies and examples that come with steinsim, and `examples`, which copies them out."""

import os
from collections.abc import Iterator
from pathlib import Path

from steinsim.errors import InputError
from steinsim.results import Examples

FOLDERS = "study", "cluster", "examples", "notebooks"
_INSTALLED = Path(__file__).parents[1] / "files"
# In a checkout the folders lie beside the package.
ROOT = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[2]
FOLDER = ROOT / "study"


def studies() -> dict[str, Path]:
    """Return the path of each bundled study, by its name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


# What work in a checkout leaves among them.
_LEFT_OVER = (".*", "__pycache__", "certificates", "results", "*.zarr")


def _files_in(folder: Path) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if not any(map(path.match, _LEFT_OVER)):
            yield from _files_in(path) if path.is_dir() else [path]


def _create(target: Path, data: bytes) -> bool:
    """Write a new file. Return False if anything has that name, even a link to nowhere."""
    target.parent.mkdir(parents=True, exist_ok=True)
    if os.path.lexists(target):
        return False
    file = target.open("xb")
    try:
        with file:
            file.write(data)
    except BaseException:
        target.unlink()  # or half a file would pass for the user's own
        raise
    return True


def examples(folder: str | os.PathLike[str]) -> Examples:
    """Copy out the studies, cluster files, plug-ins, data and notebooks. Nothing is overwritten.

    Parameters
    ----------
    folder
        It is made if need be, and gets `study`, `cluster`, `examples` and `notebooks`.

    Returns
    -------
    The `folder`, and by their paths in it the files that were `written`, those that were there
    and `unchanged`, and those that differ and were `kept`.
    """
    root = Path(folder).expanduser()
    copied: Examples = {"folder": str(root), "written": [], "unchanged": [], "kept": []}
    sources = [file for name in FOLDERS for file in _files_in(ROOT / name)]
    for source in sources:
        name = source.relative_to(ROOT).as_posix()
        data = source.read_bytes()
        target = root / name
        try:
            if _create(target, data):
                copied["written"].append(name)
            elif target.is_file() and target.read_bytes() == data:
                copied["unchanged"].append(name)
            else:
                copied["kept"].append(name)
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"cannot write {target}: a file is in the way; name another folder"
            ) from None
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}") from None
    return copied
