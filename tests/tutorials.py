"""Follow a tutorial page as its reader would.

The page's fenced blocks are taken in order:

- one whose first line is a comment with a file name, such as `# mine.py`, is saved as that file;
- an `sh` block is run by bash, and a `python` block as a script;
- a `text` block is whole lines, one after the other, of what the block before it printed.

Every number in the prose must be one that the page's blocks hold or print.
"""

import os
import re
import subprocess
import sys
import sysconfig

FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
FILE_NAME = re.compile(r"# ([\w-]+\.\w+)\n")
NUMBER = re.compile(r"(?<![\w.])[0-9]+(?:,[0-9]{3})*(?:\.[0-9]+)?")
LINK_TARGET = re.compile(r"\]\([^)]*\)")
INTERPRETERS = {"sh": ["bash", "-e", "-o", "pipefail", "-c"], "python": [sys.executable, "-c"]}


def _run(language, code, folder):
    """What the code prints, with this environment's commands first on the path."""
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(
        [*INTERPRETERS[language], code],
        cwd=folder,
        env=os.environ | {"PATH": path, "COLUMNS": "100"},
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, f"this failed:\n{code}\n{done.stderr}"
    return done.stdout


def _whole_lines(text):
    return "\n" + "".join(f"{line.rstrip()}\n" for line in text.splitlines())


def follow(page, folder):
    """Do in the empty folder what the page's text says. Returns the outputs that it quotes."""
    assert not any(folder.iterdir())
    printed = ""
    seen = []
    quoted = []
    for language, block in FENCE.findall(page):
        if language == "text":
            assert _whole_lines(block) in _whole_lines(printed), (
                f"the page quotes\n{block}\nbut this was printed:\n{printed}"
            )
            quoted.append(block)
        elif name := FILE_NAME.match(block):
            (folder / name[1]).write_text(block, encoding="utf-8")
        else:
            assert language in INTERPRETERS, f"neither a file, a command nor an output:\n{block}"
            printed = _run(language, block, folder)
        seen += [block, printed]
    prose = LINK_TARGET.sub("]", FENCE.sub("", page))
    assert "```" not in prose, "a block was passed over; start its fences at the margin"
    unfounded = set(NUMBER.findall(prose)) - set(NUMBER.findall("\n".join(seen)))
    assert not unfounded, f"the prose has numbers that nothing printed: {sorted(unfounded)}"
    return quoted
