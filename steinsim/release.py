"""What identifies this release of steinsim."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.2.0"


@cache
def source_digest(*layers: str) -> str:
    """A short hash of the code of some subpackages, whatever its line ends."""
    digest = hashlib.blake2b(digest_size=4)
    for layer in layers:
        for file in sorted((Path(__file__).parent / layer).rglob("*.py")):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
