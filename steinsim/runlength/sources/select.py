"""Which source serves a process. No other module tells the kinds of source apart."""

from functools import lru_cache

from steinsim.processes.process import Process
from steinsim.runlength.kernels.sampler import grid_sampler, sampler_for
from steinsim.runlength.sources.base import Source, TableSource
from steinsim.runlength.sources.drift import DriftSource
from steinsim.runlength.sources.long_memory import FollowedSource, MemorySource, has_same_state


def is_fixed_table(process: Process, drift: float) -> bool:
    """Return whether the process's source will have a sampler, without building it."""
    return process.has_table and not drift


@lru_cache(maxsize=16)
def _stepwise_source(process: Process, drift: float) -> Source:
    return DriftSource(process, drift) if process.has_table else MemorySource(process, drift)


def source_for(
    process: Process, drift: float = 0.0, size: int = 0, follower: Process | None = None
) -> Source:
    """Return the source of a process, which can go on from any previous count below `size`.

    With a `follower`, the source also builds up the state of that process, which takes over later.
    """
    if process.is_continuous:
        return TableSource(grid_sampler(), process)
    is_fixed = is_fixed_table(process, drift)
    own = TableSource(sampler_for(process, size)) if is_fixed else _stepwise_source(process, drift)
    return FollowedSource(own, follower) if follower else own


def follower_of(before: Process, after: Process) -> Process | None:
    """Return `after` if it has a state that it cannot take over from `before` at a change.

    Such a process builds a state of its own from the counts before the change.
    """
    return None if after.has_table or has_same_state(before, after) else after
