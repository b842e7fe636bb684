"""The digest that keeps workers of other code out of a run, and stale machine code out of use."""

import shutil

from steinsim.release import source_digest
from tests.support import ROOT

digest_of = source_digest.__wrapped__


def test_the_digest_follows_every_package_and_the_place_of_its_code(tmp_path):
    package = shutil.copytree(
        ROOT / "steinsim", tmp_path / "steinsim", ignore=shutil.ignore_patterns("__pycache__")
    )
    seen = [digest_of(package)]
    for file in sorted(package.rglob("__init__.py")):
        file.write_bytes(file.read_bytes() + b"#")
        seen.append(digest_of(package))
    (package / "errors.py").rename(package / "errors2.py")
    seen.append(digest_of(package))
    assert len(set(seen)) == len(seen) > 10


def test_line_ends_and_the_installed_examples_do_not_count(tmp_path):
    (tmp_path / "module.py").write_bytes(b"a = 1\n")
    before = digest_of(tmp_path)
    (tmp_path / "module.py").write_bytes(b"a = 1\r\n")
    shutil.copytree(ROOT / "examples/plugins", tmp_path / "files/examples/plugins")
    assert digest_of(tmp_path) == before
