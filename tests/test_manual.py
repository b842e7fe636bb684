"""What the site's build, which checks the links, cannot see."""

import re

from tests.support import ROOT

COUNT_FILE = re.compile(r"steinsim(?: (?:fit|monitor) |\.(?:fit|monitor)\(\")([\w/-]+\.\w+)")


def test_the_manual_reads_only_count_files_that_we_ship():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md")]
    named = {name for page in pages for name in COUNT_FILE.findall(page.read_text("utf-8"))}
    assert "examples/coal.csv" in named
    assert [name for name in named if not (ROOT / name).is_file()] == []


def test_the_architecture_names_only_code_that_exists():
    text = (ROOT / "docs/architecture.md").read_text("utf-8")
    package = ROOT / "steinsim"
    paths = re.findall(r"`([\w/]+(?:\.py|/))`", text)
    assert len(paths) > 50
    assert [
        path for path in paths if path != "steinsim/" and not any(package.glob(f"**/{path}"))
    ] == []
    code = "".join(file.read_text("utf-8") for file in package.rglob("*.py"))
    classes = re.findall(r"`([A-Z][a-z]\w+)[`.]", text)
    assert [name for name in classes if not re.search(rf"^class {name}\b", code, re.M)] == []
