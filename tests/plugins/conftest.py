import textwrap

import pytest

from steinsim.plugins.loading import load_plugins
from tests.support import PLUGINS


@pytest.fixture
def examples():
    load_plugins(PLUGINS)


@pytest.fixture
def write(tmp_path):
    """Write a plug-in's file, with the usual imports."""

    def write_plugin(text, name="mine.py"):
        (file := tmp_path / name).parent.mkdir(exist_ok=True)
        file.write_text(
            "import math\nimport numpy as np\nimport steinsim\n" + textwrap.dedent(text)
        )
        return file

    return write_plugin
