"""The exact EWMA ARL beside `pois.ewma.arl` of R's spc (Debian: r-cran-spc).

spc's result wanders with its number of states N. It is timed at N = 1001, and at the least N of
a ladder from which it stays within 0.1% of that, which a user could not know beforehand.
"""

import subprocess
from functools import partial

import steinsim
from benchmarks.measure import fastest

CASES = ((2, 0.1, 0.877, 2), (5, 0.1, 1.388, 5.25), (20, 0.27, 5.863826, 18), (4, 0.05, 0.8, 4))
LADDER = (51, 101, 151, 201, 301, 401, 501, 701, 1001)
SCRIPT = """
for (N in c{ladder}) {{
  arl <- function() spc::pois.ewma.arl({lam}, {factor}, {factor}, {mu0}, {mu0}, {mu}, N=N)
  times <- replicate(7, {{ began <- Sys.time(); arl(); as.numeric(Sys.time() - began) }})
  cat(N, format(arl(), digits=12), min(times), "\\n")
}}
"""


def compare(mu0: float, lam: float, limit: float, mu: float) -> None:
    factor = limit / (lam * mu0 / (2 - lam)) ** 0.5
    script = SCRIPT.format(ladder=LADDER, lam=lam, factor=factor, mu0=mu0, mu=mu)
    lines = subprocess.check_output(["Rscript", "-"], input=script, text=True).splitlines()
    rows = [[*map(float, line.split())] for line in lines]
    _, reference, finest = rows[-1]
    off = [at for at, (_, arl, _) in enumerate(rows) if abs(arl / reference - 1) > 1e-3]
    states, _, least = rows[max(off, default=-1) + 1]
    exact = partial(steinsim.arl, f"poi(mu={mu0})", "ewma", limit, f"poi(mu={mu})", lam=lam)
    ours, (elapsed,) = exact(exact=True)["arl"], fastest(partial(exact, exact=True), rounds=7)
    print(f"μ₀ = {mu0}, λ = {lam}, L = {limit}, μ = {mu}: {ours:.3f} in {1e3 * elapsed:.1f} ms")
    assert abs(ours / reference - 1) < 1e-3, "the two do not compute the same ARL"
    print(f"  {ours / reference - 1:+.3%} from spc")
    print(f"  {finest / elapsed:.1f} times as fast as N = 1001")
    print(f"  {least / elapsed:.1f} times as fast as N = {states:.0f}, chosen with hindsight")


if __name__ == "__main__":
    for case in CASES:
        compare(*case)
