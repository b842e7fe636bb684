"""The study files that come with steinsim."""

from pathlib import Path

_INSTALLED = Path(__file__).parent / "study"
# In a checkout the folder lies beside the package.
FOLDER = _INSTALLED if _INSTALLED.is_dir() else Path(__file__).parents[1] / "study"


def studies() -> dict[str, Path]:
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}
