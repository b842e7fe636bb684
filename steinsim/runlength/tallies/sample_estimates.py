"""What a tally says about the conditional ARL: that of a chart, given its Phase-I sample.

The error within a sample spreads the ARLs that are seen. The halves have twice its variance, so
what they change in a quantile or a share is about its bias, and that is part of its error.
"""

import numpy as np

from steinsim.runlength.tallies import estimates, sample_tally, tally
from steinsim.runlength.tallies.estimates import PROBABILITIES, Z95
from steinsim.runlength.tallies.sample_tally import arl_edges, own_fields, wide


def is_sampled(tallies: np.ndarray, cap: int) -> np.ndarray:
    fields = own_fields(tallies, cap)
    return np.asarray(fields[:, [sample_tally.RUNS, sample_tally.UNFITTED]].any(axis=1))


def pooled(tallies: np.ndarray, cap: int) -> np.ndarray:
    """Plain tallies, of the runs of all samples together."""
    if tallies.shape[1] == tally.tally_width(cap):
        return tallies
    plain, sampled = tallies[:, : tally.tally_width(cap)].copy(), is_sampled(tallies, cap)
    plain[sampled, tally.REPLICATIONS] = own_fields(tallies, cap)[sampled, sample_tally.RUNS]
    return plain


def _fitted(tallies: np.ndarray, cap: int) -> np.ndarray:
    unfitted = own_fields(tallies, cap)[:, sample_tally.UNFITTED]
    return (tallies[:, tally.REPLICATIONS] - unfitted) * is_sampled(tallies, cap)


def _variances(tallies: np.ndarray, cap: int) -> tuple[np.ndarray, np.ndarray]:
    """Of the ARLs that are seen, and of their errors. NaN with fewer than two samples."""
    seen, within = np.full((2, len(tallies)), np.nan)
    known = _fitted(tallies, cap) > 1
    fields, count = own_fields(tallies[known], cap), _fitted(tallies[known], cap).astype(object)
    total = tallies[known, tally.TOTAL].astype(object)
    scale = (fields[:, sample_tally.RUNS].astype(object) // count) ** 2 * count
    seen[known] = (count * wide(fields, sample_tally.SQUARES) - total**2) / (scale * (count - 1))
    within[known] = wide(fields, sample_tally.GAPS) / scale
    return seen, within


def headline(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """As for plain tallies. The runs of one sample go together, and share no geometric tail."""
    found = estimates.headline(pooled(tallies, cap), cap)
    if tallies.shape[1] > tally.tally_width(cap):
        sampled = is_sampled(tallies, cap)
        own = tallies[sampled]
        found["se"][sampled] = np.sqrt(_variances(own, cap)[0] / np.maximum(_fitted(own, cap), 1))
        capped = sampled & (found["censored"] > 0)
        found["arl_low"][capped] = np.maximum(found["arl"] - Z95 * found["se"], 1)[capped]
        found["arl_tail"][capped] = found["arl_high"][capped] = np.nan
    return found


def _quantiles(counts: np.ndarray, shares: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Of one histogram; NaN in its last bin."""
    ranks, ended = shares * counts.sum(), np.cumsum(counts)
    at = ended.searchsorted(np.maximum(ranks, 1e-9))
    inside = 1 - (ended[at] - ranks) / counts[at]
    return np.where(
        at < len(edges) - 1, edges[at] * np.exp2(inside / sample_tally.BINS_TO_DOUBLE), np.nan
    )


def _quantiles_with_errors(histograms: np.ndarray, cap: int) -> tuple[np.ndarray, np.ndarray]:
    whole, halves = histograms.reshape(2, -1)
    shares, edges = np.array(PROBABILITIES), arl_edges(cap)
    found = _quantiles(whole, shares, edges)
    # The order statistics that bound a 95% interval give the error without any density.
    reach = Z95 * np.sqrt(shares * (1 - shares) / whole.sum())
    low, high = (_quantiles(whole, (shares + side * reach).clip(0, 1), edges) for side in (-1, 1))
    errors = np.hypot((high - low) / (2 * Z95), _quantiles(halves, shares, edges) - found)
    return found, np.where((reach < shares) & (reach < 1 - shares), errors, np.nan)


def _kurtosis(counts: np.ndarray, cap: int) -> float:
    arls = np.minimum(arl_edges(cap), cap)
    deviations = arls - np.average(arls, weights=counts)
    square = np.average(deviations**2, weights=counts)
    return float(np.average(deviations**4, weights=counts) / square**2) if square > 1e-12 else 3.0


def _spread(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    seen, within = _variances(tallies, cap)
    wholes = own_fields(tallies, cap)[:, sample_tally.HISTOGRAMS :][:, : len(arl_edges(cap))]
    kurtosis = np.array([_kurtosis(counts, cap) for counts in wholes])
    between = np.maximum(seen - within, 0)
    count = _fitted(tallies, cap)
    excess = kurtosis - (count - 3) / np.maximum(count - 1, 1)
    error = np.sqrt((excess * seen**2 + 2 * within**2) / count)
    # Half the width of the roots' interval, which stays finite where the variance is 0.
    high, low = np.sqrt(between + error), np.sqrt(np.maximum(between - error, 0))
    return {"sdarl": np.sqrt(between), "sdarl_se": (high - low) / np.where(low > 0, 2, 1)}


def _share_below(fields: np.ndarray) -> dict[str, np.ndarray]:
    judged = np.where(fields[:, sample_tally.JUDGED] > 0, fields[:, sample_tally.JUDGED], np.nan)
    share = fields[:, sample_tally.BELOW] / judged
    bias = fields[:, sample_tally.HALVES_BELOW] / (2 * judged) - share
    error = estimates.share_error(fields[:, sample_tally.BELOW], judged)
    return {"below_target": share, "below_target_se": np.hypot(error, bias)}


def conditional(tallies: np.ndarray, cap: int) -> dict[str, np.ndarray]:
    """Over the samples that were fitted. With known parameters the ARL has one value."""
    fields, sampled = own_fields(tallies, cap), is_sampled(tallies, cap)
    known = estimates.moments(tallies * ~sampled[:, None])
    is_number = tallies[:, tally.CENSORED] == 0
    arl, se = (np.where(is_number, known[name], np.nan) for name in ("arl", "se"))
    found = {
        "samples": tallies[:, tally.REPLICATIONS] * sampled,
        "unfitted": fields[:, sample_tally.UNFITTED].copy(),
        "sdarl": known["arl"] * 0,
        "sdarl_se": known["arl"] * 0,
        "arl_quantiles": np.repeat(arl[:, None], len(PROBABILITIES), axis=1),
        "arl_quantiles_se": np.repeat(se[:, None], len(PROBABILITIES), axis=1),
        **_share_below(fields),
    }
    fitted = _fitted(tallies, cap)
    sums = sample_tally.limit_sums(fields)
    found["sample_limits"] = np.where(sums > 0, sums, np.nan) / np.maximum(2 * fitted, 1)[:, None]
    for name, values in _spread(tallies[fitted > 0], cap).items():
        found[name][fitted > 0] = values
    for at in np.flatnonzero(fitted):
        quantiles, errors = _quantiles_with_errors(fields[at, sample_tally.HISTOGRAMS :], cap)
        found["arl_quantiles"][at], found["arl_quantiles_se"][at] = quantiles, errors
    return found
