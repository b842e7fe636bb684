"""What identifies this release of steinsim."""

import hashlib
from functools import cache
from pathlib import Path

VERSION = "0.3.0"


@cache
def source_digest(package: Path = Path(__file__).parent) -> str:
    """A short hash of every module's name and code, whatever its line ends."""
    digest = hashlib.blake2b(digest_size=4)
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        # The examples are there only in an installed copy, which must agree with a checkout.
        if not name.startswith("files/"):
            digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
