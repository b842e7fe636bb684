"""The scheduler that a coordinator runs for its own workers, local or in batch jobs."""

import logging
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dask
from distributed import Client, Scheduler, SpecCluster

from steinsim.errors import ClusterError
from steinsim.sweep.cluster.tls import Credentials, protocol, security

LOOPBACK = "127.0.0.1"
ANY_LOOPBACK_PORT = f"{LOOPBACK}:0"
DASK_SETTINGS = {
    # Dask always opens an HTTP port, which asks for no credentials. So it serves nothing.
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask samples itself many times a second for a dashboard.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


def private_folder(parent: str | None = None) -> tempfile.TemporaryDirectory[str]:
    """Dask imports from its scratch folder, whose default any user of a machine could own."""
    return tempfile.TemporaryDirectory(prefix="steinsim-", dir=parent, ignore_cleanup_errors=True)


@contextmanager
def own_scheduler(credentials: Credentials | None, **listen_on: Any) -> Iterator[Client]:
    """A client of a new scheduler, which listens on a `host` or an `interface`, and a `port`."""
    # It reports the ended workers' connections, with a traceback, after the cluster has closed.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    access = security(credentials)
    options = {
        "port": 0,
        "protocol": protocol(credentials),
        "security": access,
        "dashboard": False,
        "dashboard_address": ANY_LOOPBACK_PORT,
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(DASK_SETTINGS))
        scratch = stack.enter_context(private_folder())
        try:
            with dask.config.set({"temporary-directory": scratch}):
                cluster = SpecCluster(
                    scheduler={"cls": Scheduler, "options": options | listen_on},
                    security=access,
                    silence_logs=logging.CRITICAL,
                )
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        except Exception as error:
            cause: BaseException = error
            while cause.__cause__:
                cause = cause.__cause__
            place = ", ".join(f"{key} {value}" for key, value in listen_on.items())
            raise ClusterError(f"cannot start the Dask scheduler ({place}): {cause}") from error
        yield client
