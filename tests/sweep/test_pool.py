"""Tasks whose workers die."""

import itertools
import time

import pytest

from steinsim import ClusterError
from steinsim.sweep.cluster.pool import Pool, Task
from tests.support import threaded_client

CALLS = itertools.count()


def works_only_once():
    if next(CALLS):
        raise MemoryError("the second time")


@pytest.mark.slow
def test_a_task_that_fails_after_its_result_was_lost_does_not_hang_the_run():
    with threaded_client() as client:
        client.cluster.scale(2)
        client.wait_for_workers(2)
        scheduler = client.cluster.scheduler
        gather = scheduler.handlers["gather"]

        async def lose_the_result(keys, **options):
            scheduler.handlers["gather"] = gather
            (holder,) = scheduler.get_who_has(keys)[keys[0]]
            await scheduler.remove_worker(holder, stimulus_id="test")
            return await gather(keys, **options)

        def not_for_ever():
            assert time.monotonic() < deadline, "the run hangs"

        scheduler.handlers["gather"] = lose_the_result
        deadline = time.monotonic() + 30
        tasks = iter([Task(works_only_once, (), print)])
        with pytest.raises(ClusterError, match="MemoryError: the second time"):
            Pool(client, 1, print).drain(lambda: next(tasks, None), not_for_ever)
