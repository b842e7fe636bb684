"""`steinsim reproduce` with nothing compiled, against the plain loop on as many observations."""

import os
import tempfile

import steinsim
from benchmarks.measure import command, finish, note, target
from benchmarks.plain_loop import CASES, yardstick

if __name__ == "__main__":
    plain = yardstick()
    with tempfile.TemporaryDirectory() as folder:
        fresh = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
        cold = command("reproduce", "--workers", 2, "--out", f"{folder}/cold", env=fresh)
        warm = command("reproduce", "--workers", 2, "--out", f"{folder}/warm", env=fresh)
        cells = steinsim.compare_with_paper(cold.fields["store"])
    observations = float((cells.arl * cells.replications).sum())
    note(f"{observations:.3g} observations: {cold.seconds:.1f} s cold, {warm.seconds:.1f} s warm")
    for name in CASES:
        theirs = observations * min(plain(name) for _ in range(3)) / 1e9
        target(
            f"the loop on {name} needs {theirs:.0f} s: {theirs / cold.seconds:.1f} times",
            theirs > 15 * cold.seconds,
        )
    finish()
