"""A Dask cluster on this machine, on loopback only.

Workers are plain subprocesses, not multiprocessing children, so a script needs no `__main__`
guard. Each ends when its standard input closes, so none outlives a killed coordinator.
"""

import asyncio
import logging
import os
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import dask
from distributed import Client, LocalCluster, Worker

from steinsim.collector import collect_rarely
from steinsim.errors import ClusterError

LOOPBACK, ANY_LOOPBACK_PORT = "127.0.0.1", "127.0.0.1:0"
_MAX_FAILED_STARTS = 5
# Dask samples itself many times a second for a dashboard that is not served here.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
}


class LocalWorkers:
    def __init__(self, address: str, count: int, folder: str) -> None:
        self.address, self.folder, self.failed_starts = address, folder, 0
        self.log = Path(folder, "workers.log")
        self.running = [self._start() for _ in range(count)]

    def _start(self) -> subprocess.Popen[bytes]:
        one_thread = dict.fromkeys(
            ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1"
        )
        # So that workers find the coordinator's steinsim, and the modules of its weights.
        path = {"PYTHONPATH": os.pathsep.join(entry or os.getcwd() for entry in sys.path)}
        with self.log.open("ab") as log:
            return subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, self.address, self.folder],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=os.environ | one_thread | path,
                start_new_session=True,  # Ctrl-C is for the coordinator
            )

    def replace_dead(self) -> None:
        for at, process in enumerate(self.running):
            if process.poll() is None:
                continue
            self.failed_starts += process.returncode > 0  # one that was killed is not at fault
            if self.failed_starts > _MAX_FAILED_STARTS * len(self.running):
                last_line = self.log.read_text(errors="replace").strip().rpartition("\n")[2]
                raise ClusterError(f"the local workers keep failing: {last_line}")
            process.communicate()
            self.running[at] = self._start()

    def stop(self) -> None:
        for process in self.running:
            process.kill()
        for process in self.running:
            process.communicate()


@contextmanager
def local_cluster(count: int) -> Iterator[tuple[Client, LocalWorkers]]:
    # It reports the killed workers' connections, with a traceback, after the cluster has closed.
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)
    with (
        dask.config.set(_UNWATCHED),
        tempfile.TemporaryDirectory(prefix="steinsim-", ignore_cleanup_errors=True) as folder,
        LocalCluster(
            n_workers=0,
            host=LOOPBACK,
            protocol="tcp://",
            scheduler_port=0,
            dashboard_address=ANY_LOOPBACK_PORT,
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers = LocalWorkers(cluster.scheduler_address, count, folder)
        try:
            yield client, workers
        finally:
            workers.stop()


def _end_with_parent() -> None:
    sys.stdin.buffer.read()
    os._exit(0)


async def _serve(address: str, folder: str) -> None:
    async with Worker(
        address,
        nthreads=1,
        host=LOOPBACK,
        dashboard_address=ANY_LOOPBACK_PORT,
        local_directory=folder,
        memory_limit=0,
    ) as worker:
        await worker.finished()


if __name__ == "__main__":
    collect_rarely()
    threading.Thread(target=_end_with_parent, daemon=True).start()
    dask.config.set(_UNWATCHED)
    asyncio.run(_serve(*sys.argv[1:]))
    os._exit(0)
