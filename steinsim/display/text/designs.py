"""The results of `arl`, `design`, `choose_lam` and `tune`, and a guarantee, for a reader."""

import math
from collections.abc import Sequence

from steinsim.display.tables.model import Strong, TableBlock
from steinsim.display.tables.rounding import rounded, rounded_down, with_error, with_interval
from steinsim.display.text.document import Document
from steinsim.notation import limit_text, number_label
from steinsim.results import (
    Arl,
    Delay,
    Design,
    EarlyAlarms,
    Guarantee,
    LamChoice,
    Limits,
    RealArl0,
    Tuning,
)


def _about(value: float | None, digits: int = 2) -> str:
    return "very long" if value is None else f"{float(f'{value:.{digits}g}'):,.12g}"


def real_range(real: RealArl0, is_joint: bool) -> str:
    name = "joint ARL₀" if is_joint else "ARL₀"
    if real["low"] is None:
        return f"With the estimates' error, the real {name} is still likely too long to simulate."
    ends = f"above {_about(real['low'])}"
    if real["high"] is not None:
        ends = f"between {_about(real['low'])} and {_about(real['high'])}"
    chance = 90 if real["high"] is None else 80
    return (
        f"With the estimates' error, the real {name} is {ends} ({chance}% chance), and its median"
        f" is {_about(real['median'])}."
    )


def promise(guarantee: Guarantee) -> str:
    whose = "the chart"
    if len(guarantee["widening"]) > 1:
        whose = "the charts together" if guarantee["joint"] else "each chart"
    return (
        f"Guaranteed: {guarantee['share'] * 100:g}% of Phase-I samples give {whose} an ARL₀ of at"
        f" least {guarantee['arl0']:g}, if the counts are {guarantee['covers']}."
    )


def price_table(guarantee: Guarantee, charts: Sequence[str]) -> TableBlock:
    delays = guarantee["delays"]
    changes = list(dict.fromkeys(each["change"] for each in delays))
    widening = {c: f"{w - 1:+.0%}" for c, w in zip(charts, guarantee["widening"], strict=True)}
    by_chart: dict[str, dict[str, str]] = {chart: {} for chart in charts}
    for each in delays:
        name = each["chart"] if each["chart"] in widening else "together"
        text = f"{_about(each['plain'], 3)} → {_about(each['guaranteed'], 3)}"
        by_chart.setdefault(name, {})[each["change"]] = text
    rows = [
        [name, widening.get(name, ""), *(own.get(change, "") for change in changes)]
        for name, own in by_chart.items()
    ]
    title = "What it costs: the delay after a change, with plain → guaranteed limits"
    return TableBlock(title, ["chart", "limit", *changes], rows)


def _lam(found: Arl | Delay | Design) -> str:
    return f"λ = {number_label(found['lam'])}"


def _limits_block(
    found: Limits | Tuning, charts: list[str], title: str, **columns: list[str]
) -> TableBlock:
    numbers = [
        [limit_text(value) for value in each]
        for each in (found["limits"], found["lcl"], found["ucl"])
    ]
    rows = list(zip(charts, *numbers, *columns.values(), strict=True))
    return TableBlock(title, ["chart", "limit", "LCL", "UCL", *columns], rows)


def _estimate(found: Arl | Delay) -> str:
    if found["censored"]:
        return f"> {rounded_down(found['arl'], found['se'])} (capped)"
    return with_error(found["arl"], found["se"])


def _percent(share: float, runs: int) -> str:
    return f"{rounded(100 * share, 100 * math.sqrt(share * (1 - share) / runs))}%"


def _exact(found: Arl, name: str) -> str:
    error = found["error"]
    chain = f"Markov chain of {found['states']:,} states"
    if error:
        chain += f", error about {error:.1g}" if error < 1 else f", error about {error:.0f}"
    return f"{name} {rounded(found['arl'], error)} ({chain}), SDRL {rounded(found['sdrl'], error)}"


def _beyond_the_cap(found: Arl, name: str) -> str:
    tail, low, high = found["arl_tail"], found["arl_low"], found["arl_high"]
    text = f"{found['censored']:,} runs were censored at the cap of {found['cap']:,}: "
    if tail and low and high:
        estimate = with_interval(tail, low, high)
        return f"{text}the geometric tail gives, with its 95% interval, {estimate}"
    text += "too few late signals for an estimate"
    return f"{text}; the {name} is above {rounded_down(low, low / 20)}" if low else text


def _quantile(share: float, value: float, found: Arl) -> str:
    """Its error is that of a geometric law with this SDRL, but it never gets decimals."""
    error = found["se"] * math.sqrt(share / (1 - share))
    return f"{share:.0%}: {rounded(value, max(error, 2))}"


def _simulated(found: Arl, name: str) -> list[str]:
    runs = found["replications"]
    lines = [f"{name} {_estimate(found)} from {runs:,} replications"]
    if found["censored"]:
        lines.append(_beyond_the_cap(found, name))
    else:
        lines[0] += f", SDRL {rounded(found['sdrl'], math.sqrt(2) * found['se'])}"
    quantiles = [_quantile(float(p), at, found) for p, at in found["quantiles"].items() if at]
    early = [
        f"{time}: {_percent(chance, runs)}"
        for time, chance in found["early"].items()
        if chance is not None
    ]
    return [
        *lines,
        f"quantiles  {', '.join(quantiles) or 'beyond the cap'}",
        f"a signal within  {', '.join(early)}",
    ]


def _calibrated(found: Arl) -> list[str]:
    if "target" not in found:
        return []
    attained = with_error(found["arl0"], found["arl0_se"])
    if found["on_target"]:
        return [f"designed for ARL₀ {found['target']:g}, which is attained as {attained}"]
    return [f"ARL₀ {found['target']:g} cannot be attained; this nearest design has {attained}"]


def arl_parts(found: Arl) -> Document:
    name = "ARL" if found["tau"] == 1 else f"CED({found['tau']})"
    title = f"model {found['model']}, process {found['process']}, {_lam(found)}"
    if found["drift"]:
        title += f", drift {found['drift']:.12g}"
    is_exact = found["method"] == "exact"
    shares = {}
    if len(found["charts"]) > 1:
        shares = {
            key: [_percent(share, found["replications"]) for share in values]
            for key, values in (("first", found["first"]), ("alone", found["alone"]))
        }
    return [
        _limits_block(found, found["charts"], title, **shares),
        *_calibrated(found),
        *([_exact(found, name)] if is_exact else _simulated(found, name)),
    ]


def _design_arl0(found: Design) -> str:
    arl0, se = found["arl0"], found["se"]
    if "guarantee" in found:
        value = (
            f"{rounded_down(arl0, se)} or more" if found["lower_bound"] else with_error(arl0, se)
        )
        return f"{value} if the model is exactly true"
    if se:
        return f"{with_error(arl0, se)} on {found['replications']:,} fresh paths"
    return f"{arl0:.1f} (exact)"


def _own_arl0(value: float | None, found: Design) -> str:
    """On the paths that chose the limits; a Shewhart chart's is exact."""
    if value is None:
        return "inf"
    if not found["se"]:
        return f"{value:.1f}"
    return rounded(value, value / math.sqrt(found["replications"]))


def early_medians(early: list[EarlyAlarms]) -> str:
    medians = ", and ".join(f"{each['median']:,} for {each['chart']}" for each in early)
    return f"False alarms come early: the median run length is only {medians}."


def design_parts(found: Design) -> Document:
    several = len(found["charts"]) > 1
    alone = {}
    if several:
        alone = {"ARL₀ alone": [_own_arl0(value, found) for value in found["individual_arl0"]]}
    title = f"model {found['model']}, {_lam(found)}, target ARL₀ {found['target']:g}"
    parts: list[str | TableBlock] = [
        _limits_block(found, found["charts"], title, **alone),
        f"{'joint ARL₀' if several else 'ARL₀'} {_design_arl0(found)}",
    ]
    if early := found.get("early_alarms"):
        parts.append(early_medians(early))
    for chart, nearest in zip(found["charts"], found["nearest"], strict=True):
        if nearest:
            designs = " and ".join(
                f"limit {limit_text(each['limit'])} with ARL₀ {_own_arl0(each['arl0'], found)}"
                for each in nearest
            )
            parts.append(f"{chart} is discrete; the nearest attainable designs are {designs}")
    if not found["on_target"] and not any(found["nearest"]):
        parts.append("The target cannot be attained; this is the nearest design found.")
    if "real_arl0" in found:
        parts.append(real_range(found["real_arl0"], several))
    if guarantee := found.get("guarantee"):
        parts += [promise(guarantee), "", price_table(guarantee, found["charts"])]
    return parts


def lam_parts(found: LamChoice) -> Document:
    rows = [
        [
            (Strong if each["lam"] == found["lam"] else str)(number_label(each["lam"])),
            "+".join(map(limit_text, each["limits"])),
            f"{each['arl0']:.0f}",
            _estimate(each),
            "too close to call" if each["too_close"] else "",
        ]
        for each in found["candidates"]
    ]
    title = f"{found['chart']} for model {found['model']} and process {found['process']}"
    return [TableBlock(title, ["λ", "limit", "ARL₀", "delay", ""], rows), f"best: {_lam(found)}"]


def tuning_parts(found: Tuning) -> Document:
    """The tuned chart's label is long, so it has a line of its own."""
    title = f"model {found['model']}, process {found['process']}, {_lam(found)}"
    arl0 = with_error(found["arl0"], found["arl0_se"])
    return [
        _limits_block(found, ["tuned"], title),
        f"On fresh paths: ARL₀ {arl0}, ARL {_estimate(found)}",
        "The tuned chart:",
        found["chart"],
    ]
