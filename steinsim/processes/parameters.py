"""From (μ, I, ρ) to each family's own parameters, and the indices for which those exist."""

from steinsim.errors import InputError
from steinsim.processes import good
from steinsim.processes.spec import MAX_INDEX, Process


def innovation(process: Process) -> Process:
    """The i.i.d. arrivals of an INAR(1) or IINAR(1) process."""
    mu, index, rho = process.mu, process.index, process.rho
    if process.family == "nb":
        return Process("nb", mu * (1 - rho), 1 + (index - 1) * (1 - rho))
    return Process(process.family, mu * (1 - rho), index * (1 + rho) - rho)


def thinning_probabilities(process: Process) -> tuple[float, float]:
    """BinAR(1)'s α and β: that a counted item stays, and that an uncounted one joins."""
    assert process.n is not None
    beta = (1 - process.rho) * process.mu / process.n
    return beta + process.rho, beta


def _variance_terms(process: Process) -> tuple[float, float, float]:
    """(base, gain, feedback) in V·(1−ρ²) = base + θ·(gain + feedback·V), V being the variance.

    Thinning m items with probability a has variance m·a(1−a) + θ·m(m−1)·w(a), where θ = φ and
    w = a(1−a) for bb, and θ = ω/(1−ω) and w = a² for zib.
    """
    assert process.n is not None
    alpha, beta = thinning_probabilities(process)
    stay, join = (a * (1 - a) if process.family == "bb" else a * a for a in (alpha, beta))
    mu, rest = process.mu, process.n - process.mu
    base = mu * alpha * (1 - alpha) + rest * beta * (1 - beta)
    return base, stay * mu * (mu - 1) + join * rest * (rest - 1), stay + join


def thinning_dispersion(process: Process) -> float:
    """The φ (bb) or ω (zib) of both thinnings that gives the stationary index."""
    base, gain, feedback = _variance_terms(process)
    theta = (process.variance * (1 - process.rho**2) - base) / (gain + feedback * process.variance)
    return theta if process.family == "bb" else theta / (1 + theta)


def _highest_bounded_index(process: Process) -> float:
    """The index at φ = 1 (bb), or where a thinning probability reaches 1 (zib)."""
    assert process.n is not None
    if process.rho == 0:
        return process.n
    alpha, _ = thinning_probabilities(process)
    theta = 1 if process.family == "bb" else (1 - alpha) / alpha
    base, gain, feedback = _variance_terms(process)
    variance = (base + theta * gain) / (1 - process.rho**2 - theta * feedback)
    return variance / (process.variance / process.index)


def check_index(process: Process) -> None:
    """Refuse an index that the process's other parameters do not allow."""
    if process.family == "good":
        arrivals, rho = innovation(process), process.rho
        if good.is_feasible(arrivals.mu, arrivals.index):
            return
        ends = good.lowest_index(arrivals.mu), good.highest_index(arrivals.mu)
        lowest, highest = ((end + rho) / (1 + rho) for end in ends)
    elif process.family in ("bb", "zib"):
        if process.n == 1:
            raise InputError(f"{process.label} is impossible: with n=1 the index is 1; use bin")
        lowest, highest = 1, _highest_bounded_index(process)
        if process.index < highest * (1 - 1e-9):
            return
    else:
        return
    raise InputError(
        f"{process.label} is impossible: with its other parameters, "
        f"index must be above {lowest:.6g} and below {min(highest, MAX_INDEX):.6g}"
    )
