"""Running the files that a user names as plug-ins. Nothing else ever runs a plug-in's source."""

import linecache
import os
import sys
import traceback
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from steinsim._utils import registry
from steinsim._utils.textfile import read_text
from steinsim.errors import InputError, PluginError
from steinsim.notation import as_list

PluginFiles = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


@contextmanager
def _as_module(path: Path) -> Iterator[ModuleType]:
    """Yield a module that can import its neighbours, and that no worker will look for by name."""
    module = ModuleType(f"plugin_{uuid.uuid4().hex}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))
    try:
        yield module
    finally:
        sys.path.remove(str(path.parent))
        del sys.modules[module.__name__]


def _run(path: Path) -> None:
    text, file = read_text(path), str(path)
    # With no time, the entry stays as it is, however the file is encoded or edited later.
    linecache.cache[file] = len(text), None, text.splitlines(keepends=True), file
    try:
        with _as_module(path) as module:
            exec(compile(text, file, "exec"), vars(module))
    except PluginError:
        raise
    except (Exception, SystemExit) as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        line = lines[-1] if lines else getattr(error, "lineno", None) or 1
        cause = error.msg if isinstance(error, SyntaxError) else error
        raise PluginError(f"{file}, line {line}: {type(error).__name__}: {cause}") from error


def load_plugins(files: PluginFiles | None, folder: Path = Path()) -> None:
    """Run a user's plug-in files, which registers what they define. Paths start from `folder`."""
    named = [] if files is None else as_list(files)
    for file in named:
        if not isinstance(file, str | os.PathLike):
            raise InputError(
                f"a plug-in is named by its Python file, not {file!r}; a decorated function needs"
                " no naming"
            )
    defined: dict[str, Path] = {}
    for path in dict.fromkeys((folder / Path(file).expanduser()).resolve() for file in named):
        before = registry.snapshot()
        _run(path)
        for name, entry in registry.snapshot().items():
            if before.get(name) is not entry and defined.setdefault(name, path) != path:
                raise InputError(f"{defined[name]} and {path} both define {name}; rename one")
