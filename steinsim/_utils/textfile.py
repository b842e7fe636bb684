"""Reading and writing the text files of users: studies, cluster files, saved monitors, pages."""

import codecs
import os
import sys
import time
import tomllib
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from steinsim.errors import InputError, unknown

MAX_SETTINGS_BYTES = 32 * 2**20
_BUSY_SECONDS = 10.0 if sys.platform == "win32" else 0.0
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Table(BaseModel):
    """A table of a TOML file, in which a misspelt key is an error."""

    model_config = ConfigDict(extra="forbid", strict=True)


_T = TypeVar("_T", bound=Table)
_R = TypeVar("_R")


@contextmanager
def at(place: str) -> Iterator[None]:
    """Put `place` before the message of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def read_stream(stream: BinaryIO, most: int) -> bytes:
    """Return a stream's bytes, or a few more than `most`. One read would reserve that many."""
    data = bytearray()
    while len(data) <= most and (block := stream.read(2**20)):
        data += block
    return bytes(data)


def read_bytes(path: Path, most: int) -> bytes:
    """Return a file's bytes. Raise `InputError` if it cannot be read or has more than `most`."""
    try:
        with path.expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            data = b"" if size > most else file.read() if size else read_stream(file, most)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if max(size, len(data)) > most:
        raise InputError(f"{path} is larger than {most // 2**20} MB, the most that is read")
    return data


def decode_unicode(data: bytes) -> str | None:
    """Decode UTF-8, UTF-16 or UTF-32, with or without its mark. Return None for anything else."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if encoding == "utf-8-sig" and max(even, odd) > len(data[:400]) / 4:
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        return None


def read_text(path: Path) -> str:
    """Return the text of a settings or plug-in file, whatever its encoding and line ends."""
    data = read_bytes(path, MAX_SETTINGS_BYTES)
    # Keys and values are ASCII, so a legacy code page can only affect comments.
    text = decode_unicode(data) or data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")


def parse_toml(text: str) -> dict[str, Any]:
    """Return the keys and values of a TOML text, or raise `InputError`."""
    try:
        return tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}") from None


def validated(kind: type[_T], fields: object) -> _T:
    """Return `fields` as a table of this kind, or raise `InputError` for the first fault."""
    if not isinstance(fields, dict):
        raise InputError(
            f"expected a table with keys such as {next(iter(kind.model_fields))}, not {fields!r}"
        )
    if "lambda" in fields and "lam" in kind.model_fields:
        if "lam" in fields:
            raise InputError("lam and lambda are the same key; keep one")
        fields = {"lam" if key == "lambda" else key: value for key, value in fields.items()}
    try:
        return kind.model_validate(fields)
    except ValidationError as error:
        problem = min(error.errors(), key=lambda entry: entry["type"] != "extra_forbidden")
    key = str(problem["loc"][0])
    if problem["type"] == "extra_forbidden":
        raise unknown("key", key, kind.model_fields)
    if problem["type"] == "missing":
        raise InputError(f"the key {key} is missing")
    cause = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    raise InputError(f"{key} {cause}, not {problem['input']!r}")


def patiently(action: Callable[[], _R]) -> _R:
    """Return `action()`, and on Windows retry it while another process has the file open."""
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.02)


def write_text(path: str | os.PathLike[str], text: str) -> None:
    """Write a text as UTF-8, in the way of `write_bytes`."""
    write_bytes(path, text.encode("utf-8"))


def write_bytes(path: str | os.PathLike[str], data: bytes) -> None:
    """Replace a file at once, so that a failure leaves the old one whole."""
    target = Path(path).expanduser()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
    try:
        if target.exists() and not target.is_file():  # a device or a pipe must not be replaced
            target.write_bytes(data)
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        draft.write_bytes(data)
        patiently(lambda: draft.replace(target))
    except OSError as error:
        with suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from None
