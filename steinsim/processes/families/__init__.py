"""The built-in families, in the order in which they are listed."""

from importlib import import_module

from steinsim.processes.base import Family
from steinsim.processes.families import measurements

_NAMES = ("poi", "nb", "bin", "zip", "good", "bb", "zib", "zinb", "cmp")
FAMILIES: dict[str, Family] = {name: import_module(f"{__name__}.{name}").FAMILY for name in _NAMES}
FAMILIES |= {family.name: family for family in measurements.FAMILIES}
ROW_FAMILIES = {name: family for name, family in FAMILIES.items() if family.row_law}


def usual_family(is_bounded: bool, is_dispersed: bool) -> Family:
    """Return the simplest family with a law by row for such counts: poi, nb, bin or bb."""
    return next(
        family
        for family in ROW_FAMILIES.values()
        if (family.is_bounded, family.has_index) == (is_bounded, is_dispersed)
    )
