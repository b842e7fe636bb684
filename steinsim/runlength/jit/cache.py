"""From LLVM code to an address that can be called, through a disk cache beside numba's."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import llvmlite
from llvmlite import binding

from steinsim._utils.textfile import write_bytes
from steinsim.errors import InputError
from steinsim.runlength.jit import config

_CHECKSUM_BYTES = 32
_engines: list[Any] = []  # LLVM frees the code with the object that made it


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    name, features = config.processor()
    target = binding.Target.from_triple(binding.get_process_triple())
    return target.create_target_machine(name, features, opt=2, jit=True)


def optimised(module: object, machine: Any) -> Any:
    parsed = binding.parse_assembly(str(module))
    parsed.triple, parsed.data_layout = machine.triple, str(machine.target_data)
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(1))
    passes.getModulePassManager().run(parsed, passes)
    return parsed


def _checksum(file: Path, code: bytes) -> bytes:
    return hashlib.sha256(file.name.encode() + code).digest()


def _stored(file: Path) -> bytes | None:
    """Return the code in a file, or None if the file is absent or damaged."""
    with suppress(OSError):
        content = file.read_bytes()
        if content[:_CHECKSUM_BYTES] == _checksum(file, code := content[_CHECKSUM_BYTES:]):
            return code
    return None


def address_of_block(build: Callable[[], object], name: str | None = None) -> int:
    """Return the address of the function `block` in the module that `build` gives.

    Code with a `name` is kept on disk, so it must follow from that name and steinsim's source.
    """
    folder, machine = config.cache_folder(), target_machine()
    file = None
    if name and folder:
        file = folder / f"{config.cache_name(name)}-{llvmlite.__version__}.o"
    stored = _stored(file) if file else None

    def keep(_: object, code: bytes) -> None:
        with suppress(InputError):  # a full or read-only disk
            if file:
                write_bytes(file, _checksum(file, code) + code)

    engine = binding.create_mcjit_compiler(optimised("" if stored else build(), machine), machine)
    engine.set_object_cache(keep, lambda _: stored)
    engine.finalize_object()
    _engines.append(engine)
    return int(engine.get_function_address("block"))
