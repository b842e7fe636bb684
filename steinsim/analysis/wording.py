"""How axes and values are named in tables and figures."""

from collections.abc import Mapping

from steinsim.store.axes import AXES

AXIS_NAMES = AXES | {"index": "dispersion index I", "family": "family"}
_SYMBOLS = {
    "mu0": "μ₀",
    "rho": "ρ",
    "lam": "λ",
    "limit": "L",
    "arl0": "ARL₀",
    "shift": "shift",
    "tau": "τ",
    "index": "I",
}


def shown(label: str) -> str:
    return "∞" if label == "inf" else label


def setting(axis: str, label: str) -> str:
    return f"{_SYMBOLS[axis]} = {shown(label)}" if axis in _SYMBOLS else f"{axis} {label}"


def settings(labels: Mapping[str, str]) -> str:
    """Leaves out τ = 1, which is the usual ARL."""
    return ", ".join(
        setting(axis, label) for axis, label in labels.items() if (axis, label) != ("tau", "1")
    )
