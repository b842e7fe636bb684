import pytest

from tests.support import ROOT
from tests.tutorials import follow

PAGE = """It prints 42.5.

```python
# half.py
print(85 / 2)
```

```sh
python half.py
```

```text
42.5
```
"""


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(ROOT.glob("docs/tutorial-*.md")), ids=lambda p: p.stem)
def test_a_tutorial_prints_what_it_quotes(page, tmp_path):
    assert follow(page.read_text(encoding="utf-8"), tmp_path)


def test_a_true_page_passes(tmp_path):
    assert follow(PAGE, tmp_path) == ["42.5\n"]


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("\n42.5\n", "\n2.5\n", "but this was printed"),
        ("prints 42.5", "prints 42.6", "nothing printed"),
        ("python half.py", "python whole.py\npython half.py", "this failed"),
        ("```sh", "```console", "neither a file"),
        ("It prints", "  ```sh\n  false\n  ```\nIt prints", "passed over"),
    ],
)
def test_a_false_page_fails(right, wrong, message, tmp_path):
    with pytest.raises(AssertionError, match=message):
        follow(PAGE.replace(right, wrong), tmp_path)
