"""Study files for the benchmarks of sweeps and stores."""

from pathlib import Path


def cheap_study(folder: Path, cells: int) -> Path:
    """Cells of 100 short runs: 10 limits × 10 means × `cells / 10⁴` λs × 2 charts × 50 shifts."""
    file = folder / f"{cells}.toml"
    file.write_text(
        f"""replications = 100
        cap = 1000
        [grids.g]
        model = "poi"
        mu0 = {{start = 1, stop = 10, step = 1}}
        chart = ["ewma", "stein(linear)"]
        lam = {{start = 0.101, stop = {(100 + cells // 10**4) / 1000}, step = 0.001}}
        limit = {{start = 0.01, stop = 0.1, step = 0.01}}
        shift = {{start = 0.02, stop = 1, step = 0.02}}
        """
    )
    return file


def costly_study(folder: Path, replications: int) -> Path:
    file = folder / "costly.toml"
    file.write_text(
        f"""replications = {replications}
        [grids.g]
        model = "poi(mu=2)"
        chart = "ewma"
        limit = 0.877
        shift = {{start = -0.1, stop = 0.1, step = 0.01}}
        """
    )
    return file
