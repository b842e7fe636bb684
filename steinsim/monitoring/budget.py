"""A budget of false alarms for all groups together, which sets the ARL₀ of each."""

from steinsim.calibration.dynamic import MAX_ROW_ARL0
from steinsim.errors import InputError
from steinsim.monitoring.base import Settings
from steinsim.notation import counted, number
from steinsim.runlength.scenario import MAX_ARL0, MIN_ARL0
from steinsim.runlength.target import Target


def checked_budget(value: object, **other_targets: object) -> float | None:
    """Return a user's budget, or None. `other_targets` are the options that it would override."""
    if value is None:
        return None
    for name, other in other_targets.items():
        if other is not None:
            raise InputError(f"alarm_budget sets the limits of every group; leave out {name}")
    budget = number(value, "alarm_budget")
    if not 0 < budget < float("inf"):
        raise InputError(
            "alarm_budget is the number of false alarms to expect in each row over all groups,"
            f" such as 2 or 0.5, not {budget:g}"
        )
    return budget


def simulated_reach(has_limits_by_row: bool) -> float:
    """Return the largest ARL₀ that limits can be simulated for."""
    return MAX_ROW_ARL0 if has_limits_by_row else MAX_ARL0


def within_budget(settings: Settings, budget: float, groups: int, reach: float) -> Settings:
    """Return the settings under which so many groups share the budget equally.

    A group has one false alarm in ARL₀ rows only if that is the ARL₀ of its charts together, and
    they all begin again after each alarm. `reach` is the largest ARL₀ that its limits can have.
    """
    arl0 = groups / budget
    need = f"an alarm_budget of {budget:g} for {counted(groups, 'group')} needs an ARL₀ of"
    if arl0 < MIN_ARL0:
        raise InputError(
            f"{need} {arl0:.3g} in each, and the least is {MIN_ARL0}; lower it to"
            f" {groups / MIN_ARL0:g} or less"
        )
    if arl0 > reach:
        raise InputError(
            f"{need} {arl0:,.0f} in each, and these limits reach {reach:,}; raise it to"
            f" {groups / reach:g} or more. Those of --outbreaks reach any, unless n is given"
        )
    return settings._replace(target=Target(arl0), joint=True, restart=True)
