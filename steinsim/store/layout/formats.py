"""Which format a grid needs. A store stays in format 2 while release 0.2.0 can read all of it."""

from steinsim.notation import Term, parse_terms
from steinsim.runlength.scenario import DEFAULT_SHIFT_UNIT
from steinsim.store.layout.manifest import BUILT_IN, Manifest

OLDEST_WRITTEN_FORMAT = 2
NEWEST_FORMAT = 3
# All that release 0.2.0 knows. These never grow, so whatever is added later needs a newer format.
_FORMAT_2_LIMIT_SOURCES = ("limit", "limits", "arl0")
_FORMAT_2_SIDES = ("both", "upper", "lower", "unbiased")
_FORMAT_2_OPTIONS = {
    "shewhart": {"side", "ratio"},
    "ewma": {"side", "ratio", "head_start", "given"},
    "stein": {"side", "ratio", "given"},
    "cusum": {"k", "side", "head_start"},
    "stein_cusum": {"k", "change", "shift", "side", "head_start", "given"},
    "lr_cusum": {"shift", "head_start"},
    "reflected_ewma": {"side", "head_start"},
}


def _is_format_2_chart(chart: Term) -> bool:
    options = dict(chart.keywords)
    if str(options.get("side", "both")) not in _FORMAT_2_SIDES:
        return False
    if chart.name in _FORMAT_2_OPTIONS:
        return options.keys() <= _FORMAT_2_OPTIONS[chart.name]
    return "lam" not in options  # of a plug-in


def needed_format(manifest: Manifest) -> int:
    """Return the oldest format that is still written and can hold this grid."""
    charts = (chart for label in manifest.axes["chart"] for chart in parse_terms(label))
    fits_format_2 = (
        manifest.limit_source in _FORMAT_2_LIMIT_SOURCES
        and manifest.shift_unit == DEFAULT_SHIFT_UNIT
        and not manifest.continuous
        and BUILT_IN not in manifest.provenance.code.values()  # a name that was built in later
        and all(_is_format_2_chart(chart) for chart in charts)
    )
    return OLDEST_WRITTEN_FORMAT if fits_format_2 else NEWEST_FORMAT
