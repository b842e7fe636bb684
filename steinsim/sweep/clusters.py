"""From what the user names as the cluster to a connected Dask client."""

import os
import re
import shutil
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from dask.system import CPU_COUNT
from distributed import Client, Security, Status

from steinsim.errors import ClusterError, InputError
from steinsim.notation import whole_number
from steinsim.sweep.cluster_file import ClusterFile
from steinsim.sweep.local import local_cluster

ClusterLike = str | os.PathLike[str] | Client
CONNECT_SECONDS = 15


class Cluster(NamedTuple):
    client: Client
    cores: int = 0  # that it has or may grow to, if known
    maintain: Callable[[], None] = lambda: None  # called often while tasks run


Connect = Callable[[], AbstractContextManager[Cluster]]


@contextmanager
def _local(count: int) -> Iterator[Cluster]:
    with local_cluster(count) as (client, workers):
        yield Cluster(client, count, workers.replace_dead)


@contextmanager
def _remote(address: str, security: Security | None) -> Iterator[Cluster]:
    try:
        client = Client(address, security=security, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ClusterError(
            f"cannot connect to the scheduler at {address}: {error}. Check that it runs and, "
            "for tls://, that a cluster file names the right certificates"
        ) from error
    with client:
        yield Cluster(client)


def batch_cluster_class(file: ClusterFile) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise ClusterError(
            "batch systems need dask-jobqueue: install steinsim with its extra [cluster]"
        ) from None
    return getattr(dask_jobqueue, f"{file.type.upper()}Cluster")


def _submit_first_job(cluster: Any) -> None:
    """Waiting for it shows a refusal, which scale() and adapt() would only log."""
    cluster.worker_spec.update(cluster.new_worker_spec())
    try:
        cluster.sync(cluster._correct_state)
    except Exception:
        for job in cluster.workers.values():
            job.status = Status.failed  # or the cluster would refuse to close
        raise


@contextmanager
def _batch(file: ClusterFile) -> Iterator[Cluster]:
    with ExitStack() as stack:
        try:
            cluster = stack.enter_context(batch_cluster_class(file)(**file.jobqueue_options()))
            client = stack.enter_context(Client(cluster, set_as_default=False))
            _submit_first_job(cluster)
        except Exception as error:
            cause = str(error).strip().rpartition("stderr:\n")[2]
            raise ClusterError(f"cannot start workers through {file.type}: {cause}") from error
        # Few tasks are in flight at a time, so any backlog must count as a reason to grow.
        cluster.adapt(**file.adapt.model_dump(), target_duration="100ms", wait_count=30)
        yield Cluster(client, file.adapt.maximum_jobs * file.job.cores)


def connector(cluster: ClusterLike | None, workers: int | None) -> Connect:
    """Check the choice now; nothing starts until the result is called."""
    if cluster is None:
        return partial(
            _local, CPU_COUNT if workers is None else whole_number(workers, "workers", 1, 1024)
        )
    if workers is not None:
        raise InputError("workers sets the size of a local cluster; give it or cluster, not both")
    if isinstance(cluster, Client):
        return lambda: nullcontext(Cluster(cluster))
    if not isinstance(cluster, str | os.PathLike):
        raise InputError(
            f"cluster is an address, a cluster file or a distributed.Client, not {cluster!r}"
        )
    if re.fullmatch(r"\w+://.+|[\w.-]+:\d+", str(cluster)):
        return partial(_remote, str(cluster), None)
    file = ClusterFile(Path(cluster))
    if file.address is not None:
        return partial(_remote, file.address, file.security)
    command = batch_cluster_class(file).job_cls.submit_command
    if not shutil.which(command):
        raise ClusterError(
            f"{cluster} submits jobs with {command}, which is not installed here; run on a login"
            " node"
        )
    return partial(_batch, file)
