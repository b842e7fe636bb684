"""One writer at a time, with nothing but files, so that it works on NFS and S3 too.

A writer first writes a lock of its own and then looks for others. Of two that begin together at
least one sees the other, and gives way. A lock is void once its process is gone or, seen from
another machine, once it has not been renewed for LEASE seconds.
"""

import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from typing import Any

import psutil

from steinsim.errors import StoreError
from steinsim.store.location import UNFINISHED, Location

PREFIX = ".lock-"
LEASE = 60.0


def _machine() -> str:
    """Equal only where process ids mean the same."""
    with suppress(OSError):
        return f"{socket.gethostname()} {os.readlink('/proc/self/ns/pid')}"
    return socket.gethostname()


def _is_live(holder: dict[str, Any]) -> bool:
    try:
        if holder["machine"] != _machine():
            return bool(time.time() - holder["renewed"] < LEASE)
        process = psutil.Process(holder["pid"])
        is_same = abs(process.create_time() - holder["started"]) < 2
        return bool(is_same and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.AccessDenied:
        return True
    except (KeyError, TypeError, psutil.NoSuchProcess):
        return False


def _locks(location: Location) -> dict[str, dict[str, Any]]:
    names = [n for n in location.names() if n.startswith(PREFIX) and not n.endswith(UNFINISHED)]
    return {name: location.read(name) or {} for name in names}


def _describe(holder: dict[str, Any]) -> str:
    return f"process {holder.get('pid')} on {str(holder['machine']).split()[0]}"


def current_writer(location: Location) -> str | None:
    return next((_describe(each) for each in _locks(location).values() if _is_live(each)), None)


class Lock:
    def __init__(self, location: Location) -> None:
        self.location, self.name = location, PREFIX + uuid.uuid4().hex
        self._released, self._renewing = threading.Event(), threading.Lock()
        self._heartbeat = threading.Thread(target=self._keep_renewing, daemon=True)
        self._renewed = 0.0

    def _write(self) -> None:
        now, started = time.time(), psutil.Process().create_time()
        holder = {"machine": _machine(), "pid": os.getpid(), "started": started, "renewed": now}
        self.location.write(self.name, holder)
        self._renewed = now

    def __enter__(self) -> "Lock":
        self._write()
        for name, holder in _locks(self.location).items():
            if name == self.name:
                continue
            if _is_live(holder):
                self.location.delete(self.name)
                raise StoreError(
                    f"{self.location.name} is being written by {_describe(holder)}; wait for it or"
                    " use another store. If that process has died, its lock ends within"
                    f" {LEASE:.0f} s"
                )
            self.location.delete(name)
        self._heartbeat.start()
        return self

    def confirm(self) -> None:
        """Make sure that the lock is still held, as after a long suspension it may not be."""
        with self._renewing:
            if time.time() - self._renewed > LEASE / 6:
                if self.location.read(self.name) is None:
                    raise StoreError(
                        f"another writer took over {self.location.name} while this one was stalled;"
                        " run again"
                    )
                self._write()

    def _keep_renewing(self) -> None:
        while not self._released.wait(LEASE / 12):
            with suppress(StoreError):  # the next write reports it
                self.confirm()

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heartbeat.join()
        with suppress(StoreError):  # it ends by itself, and must not hide an earlier error
            self.location.delete(self.name)
