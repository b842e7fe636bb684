"""Tallies of Phase-I samples, and what they say about the ARL of a chart given its sample.

Where the parameters are estimated, a replication is a sample. The fields of `tally` then sum up the
runs of all samples, and the fields named here follow them.

A sample is simulated in two independent halves, each with a design of its own. The gap between them
measures the simulation error within a sample, which spreads the ARLs that are seen. A half has
twice that variance, so what the halves change in a quantile or a share is about its bias.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from steinsim.charts.chart import MAX_MEMBERS
from steinsim.runlength.tallies import estimates, tally
from steinsim.runlength.tallies.estimates import PROBABILITIES, Z95

_LIMBS = 4  # of 32 bits each, summed apart, for a number that is too large for one field
LIMIT_UNIT = 2**32
BINS_TO_DOUBLE = 32

RUNS = 0
UNFITTED = 1  # samples that gave no model, no design or no run
JUDGED = 2  # samples with a target
BELOW = 3  # samples whose ARL is below it
HALVES_BELOW = 4
SQUARES = 5  # of each sample's total run length
GAPS = SQUARES + _LIMBS  # the squares of the differences between its halves' totals
LIMITS = GAPS + _LIMBS  # by chart, the sum over halves, in units of 1/LIMIT_UNIT
HISTOGRAMS = LIMITS + MAX_MEMBERS * _LIMBS  # of the samples' ARLs, and then of the halves'


@cache
def arl_edges(cap: int) -> np.ndarray:
    """Return the least ARL in each bin. The last bin, from about ten times the cap, has no end."""
    return np.exp2(np.arange(BINS_TO_DOUBLE * (10 * cap).bit_length()) / BINS_TO_DOUBLE)


def full_width(cap: int) -> int:
    """Return the number of integers in a tally that has the fields of samples."""
    return tally.tally_width(cap) + HISTOGRAMS + 2 * len(arl_edges(cap))


def own_fields(tallies: np.ndarray, cap: int) -> np.ndarray:
    """Return a view of the fields that follow those of a plain tally."""
    return tallies[..., tally.tally_width(cap) :]


def _add_wide(fields: np.ndarray, at: int, value: int) -> None:
    fields[at : at + _LIMBS] += [value >> 32 * limb & 0xFFFFFFFF for limb in range(_LIMBS)]


def wide(fields: np.ndarray, at: int) -> np.ndarray:
    """Return each row's number in the limbs from `at` on, as Python's integers."""
    return np.asarray(sum(fields[:, at + n].astype(object) << 32 * n for n in range(_LIMBS)))


def _arl(row: np.ndarray) -> float:
    """A capped run counts its time but no signal, which is right for a geometric tail."""
    signals = int(row[tally.REPLICATIONS] - row[tally.CENSORED])
    return int(row[tally.TOTAL]) / signals if signals else np.inf


def add_unfitted(row: np.ndarray, cap: int) -> None:
    """Add to the tally `row` a sample that gave no model, no design or no run."""
    row[tally.REPLICATIONS] += 1
    own_fields(row, cap)[UNFITTED] += 1


def add_sample(
    row: np.ndarray,
    halves: Sequence[np.ndarray],
    limits: Sequence[Sequence[float]],
    target: float | None,
    cap: int,
) -> None:
    """Add a sample to the tally `row`, from the plain tally and the limits of each half."""
    whole, own, edges = halves[0] + halves[1], own_fields(row, cap), arl_edges(cap)
    runs = whole[tally.REPLICATIONS]
    row[: len(whole)] += whole
    row[tally.REPLICATIONS] += 1 - runs
    own[RUNS] += runs
    _add_wide(own, SQUARES, int(whole[tally.TOTAL]) ** 2)
    _add_wide(own, GAPS, int(halves[0][tally.TOTAL] - halves[1][tally.TOTAL]) ** 2)
    for chart, pair in enumerate(zip(*limits, strict=True)):
        _add_wide(own, LIMITS + chart * _LIMBS, round(sum(pair) * LIMIT_UNIT))
    own[JUDGED] += target is not None
    for part, is_half in ((whole, False), (halves[0], True), (halves[1], True)):
        arl = _arl(part)
        own[HISTOGRAMS + is_half * len(edges) + edges.searchsorted(arl, "right") - 1] += 1
        own[HALVES_BELOW if is_half else BELOW] += target is not None and arl < target


def is_sampled(tallies: np.ndarray, cap: int) -> np.ndarray:
    fields = own_fields(tallies, cap)
    return np.asarray(fields[:, [RUNS, UNFITTED]].any(axis=1))


def pooled(tallies: np.ndarray, cap: int) -> np.ndarray:
    """Return plain tallies, of the runs of all samples together."""
    if tallies.shape[1] == tally.tally_width(cap):
        return tallies
    plain, sampled = tallies[:, : tally.tally_width(cap)].copy(), is_sampled(tallies, cap)
    plain[sampled, tally.REPLICATIONS] = own_fields(tallies, cap)[sampled, RUNS]
    return plain


def _fitted(tallies: np.ndarray, cap: int) -> np.ndarray:
    unfitted = own_fields(tallies, cap)[:, UNFITTED]
    return (tallies[:, tally.REPLICATIONS] - unfitted) * is_sampled(tallies, cap)


def _variances(tallies: np.ndarray, cap: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the variances of the samples' ARLs and of their errors; NaN below two samples."""
    seen, within = np.full((2, len(tallies)), np.nan)
    known = _fitted(tallies, cap) > 1
    fields, count = own_fields(tallies[known], cap), _fitted(tallies[known], cap).astype(object)
    total = tallies[known, tally.TOTAL].astype(object)
    scale = (fields[:, RUNS].astype(object) // count) ** 2 * count
    seen[known] = (count * wide(fields, SQUARES) - total**2) / (scale * (count - 1))
    within[known] = wide(fields, GAPS) / scale
    return seen, within


def headline(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Return `estimates.headline`, allowing for the dependence of the runs of one sample."""
    values = estimates.headline(pooled(tallies, cap), cap)
    if tallies.shape[1] > tally.tally_width(cap):
        sampled = is_sampled(tallies, cap)
        variances, fitted = _variances(tallies[sampled], cap)[0], _fitted(tallies[sampled], cap)
        values["se"][sampled] = np.sqrt(variances / np.maximum(fitted, 1))
        capped = sampled & (values["censored"] > 0)
        values["arl_low"][capped] = np.maximum(values["arl"] - Z95 * values["se"], 1)[capped]
        values["arl_tail"][capped] = values["arl_high"][capped] = np.nan
    return values


def _quantiles(counts: np.ndarray, shares: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return quantiles of one histogram, or NaN for those in its last bin."""
    ranks, ended = shares * counts.sum(), np.cumsum(counts)
    at = ended.searchsorted(np.maximum(ranks, 1e-9))
    inside = 1 - (ended[at] - ranks) / counts[at]
    return np.where(at < len(edges) - 1, edges[at] * np.exp2(inside / BINS_TO_DOUBLE), np.nan)


def _quantiles_with_errors(histograms: np.ndarray, cap: int) -> tuple[np.ndarray, np.ndarray]:
    whole, halves = histograms.reshape(2, -1)
    shares, edges = np.array(PROBABILITIES), arl_edges(cap)
    quantiles = _quantiles(whole, shares, edges)
    # The order statistics that bound a 95% interval give the error without any density.
    reach = Z95 * np.sqrt(shares * (1 - shares) / whole.sum())
    low, high = (_quantiles(whole, (shares + side * reach).clip(0, 1), edges) for side in (-1, 1))
    errors = np.hypot((high - low) / (2 * Z95), _quantiles(halves, shares, edges) - quantiles)
    return quantiles, np.where((reach < shares) & (reach < 1 - shares), errors, np.nan)


def _kurtosis(counts: np.ndarray, cap: int) -> float:
    arls = np.minimum(arl_edges(cap), cap)
    deviations = arls - np.average(arls, weights=counts)
    square = np.average(deviations**2, weights=counts)
    return float(np.average(deviations**4, weights=counts) / square**2) if square > 1e-12 else 3.0


def _spread(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    seen, within = _variances(tallies, cap)
    wholes = own_fields(tallies, cap)[:, HISTOGRAMS:][:, : len(arl_edges(cap))]
    kurtosis = np.array([_kurtosis(counts, cap) for counts in wholes])
    between = np.maximum(seen - within, 0)
    count = _fitted(tallies, cap)
    excess = kurtosis - (count - 3) / np.maximum(count - 1, 1)
    error = np.sqrt((excess * seen**2 + 2 * within**2) / count)
    # Half the width of the roots' interval, which stays finite where the variance is 0.
    high, low = np.sqrt(between + error), np.sqrt(np.maximum(between - error, 0))
    return {"sdarl": np.sqrt(between), "sdarl_se": (high - low) / np.where(low > 0, 2, 1)}


def _share_below(fields: np.ndarray) -> dict[str, np.ndarray]:
    judged = np.where(fields[:, JUDGED] > 0, fields[:, JUDGED], np.nan)
    share = fields[:, BELOW] / judged
    bias = fields[:, HALVES_BELOW] / (2 * judged) - share
    error = estimates.share_error(fields[:, BELOW], judged)
    return {"below_target": share, "below_target_se": np.hypot(error, bias)}


def conditional(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Return how the ARL varies over the fitted samples. With known parameters it has one value."""
    fields, sampled = own_fields(tallies, cap), is_sampled(tallies, cap)
    known = estimates.moments(tallies * ~sampled[:, None])
    is_number = tallies[:, tally.CENSORED] == 0
    arl, se = (np.where(is_number, known[name], np.nan) for name in ("arl", "se"))
    summary = {
        "samples": tallies[:, tally.REPLICATIONS] * sampled,
        "unfitted": fields[:, UNFITTED].copy(),
        "sdarl": known["arl"] * 0,
        "sdarl_se": known["arl"] * 0,
        "arl_quantiles": np.repeat(arl[:, None], len(PROBABILITIES), axis=1),
        "arl_quantiles_se": np.repeat(se[:, None], len(PROBABILITIES), axis=1),
        **_share_below(fields),
    }
    fitted = _fitted(tallies, cap)
    by_chart = [wide(fields, LIMITS + chart * _LIMBS) / LIMIT_UNIT for chart in range(MAX_MEMBERS)]
    sums = np.array(by_chart, float).T
    summary["sample_limits"] = np.where(sums > 0, sums, np.nan) / np.maximum(2 * fitted, 1)[:, None]
    for name, values in _spread(tallies[fitted > 0], cap).items():
        summary[name][fitted > 0] = values
    for at in np.flatnonzero(fitted):
        quantiles, errors = _quantiles_with_errors(fields[at, HISTOGRAMS:], cap)
        summary["arl_quantiles"][at], summary["arl_quantiles_se"][at] = quantiles, errors
    return summary
