"""One writer at a time, with nothing but files, so that it works on NFS and S3 too.

A writer first writes a claim of its own and then looks for others. Of two that begin together at
least one sees the other: the later name gives way, and the earlier one waits for that. A lock is
void in a copy of its store, once its process is gone or, seen from another machine, once it has
not been renewed for LEASE seconds.
"""

import json
import os
import socket
import threading
import time
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from steinsim.errors import StoreError
from steinsim.store.io.location import Location, LostLock

PREFIX = ".lock-"
LEASE = 60.0
RENEWAL = 2.0
_DRAFTS = ".partial"  # after a lock's name: the folder through which its writer changes the store
_CLAIM_SECONDS = 20.0

_Holder = dict[str, Any]


def _machine() -> str:
    """Equal only where process ids mean the same. Host names alone are often shared."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {os.readlink('/proc/self/ns/pid')}"
    except OSError:
        return f"{socket.gethostname()} {uuid.getnode()} {psutil.boot_time():.0f}"


def _is_running(holder: _Holder) -> bool:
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


def _looks_copied(holder: _Holder, location: Location) -> bool:
    return "store" in holder and holder["store"] != location.identity()


def _lock_names(location: Location) -> list[str]:
    return [name for name in location.names() if name.startswith(PREFIX)]


def _running(location: Location, names: list[str]) -> dict[str, _Holder]:
    holders = {name: location.read_json(name) or {} for name in names if not name.endswith(_DRAFTS)}
    return {name: holder for name, holder in holders.items() if _is_running(holder)}


def _describe(holder: _Holder) -> str:
    return f"process {holder.get('pid')} on {str(holder['machine']).partition(' ')[0]}"


def current_writer(location: Location) -> str | None:
    """Name the process that is writing to a store, or give None if there is none."""
    holders = _running(location, _lock_names(location)).values()
    return next((_describe(each) for each in holders if not _looks_copied(each, location)), None)


class Lock:
    """While it is held, `location` writes to the store; once it is lost, that raises LostLock."""

    def __init__(self, location: Location) -> None:
        self.name = PREFIX + uuid.uuid4().hex
        self.location = location.for_writer(self.name + _DRAFTS, self.confirm)
        self._unconfirmed = location.for_writer(self.name + _DRAFTS, None)
        self._released = threading.Event()
        self._renewing = threading.Lock()
        self._heartbeat = threading.Thread(target=self._keep_renewing, daemon=True)
        self._renewed = 0.0

    def _write(self, is_claim: bool = False) -> None:
        now = time.time()
        holder = {
            "machine": _machine(),
            "pid": os.getpid(),
            "started": psutil.Process().create_time(),
            "store": self.location.identity(),
            "claim": is_claim,
            "renewed": now,
        }
        self._unconfirmed.write(self.name, json.dumps(holder).encode())
        self._renewed = now

    def _is_rival(self, name: str, holder: _Holder) -> bool:
        if not _looks_copied(holder, self.location):
            return True
        if holder["machine"] == _machine():
            return False
        # Some mounts, such as sshfs, give the same folder another identity. No one renews a copy.
        time.sleep(3 * RENEWAL)
        return self.location.read_json(name) not in (holder, None)

    def _refusal(self, writer: str) -> StoreError:
        return StoreError(
            f"{self.location.name} is being written by {writer}; wait for it or use another store."
            f" If that process has died, its lock ends within {LEASE:.0f} s"
        )

    def _void_locks(self) -> list[str]:
        """The other lock files, once none of them has a writer."""
        deadline = time.monotonic() + _CLAIM_SECONDS
        while True:
            names = [each for each in _lock_names(self.location) if not each.startswith(self.name)]
            running = _running(self.location, names)
            rivals = {name: each for name, each in running.items() if self._is_rival(name, each)}
            if not rivals:
                return names
            for name, holder in rivals.items():
                if not holder.get("claim") or name < self.name or time.monotonic() > deadline:
                    raise self._refusal(_describe(holder))
            time.sleep(0.05)

    def _acquire(self) -> None:
        self.location.make_folder(self.name + _DRAFTS)
        try:
            self._write(is_claim=True)
            # The drafts go first, so that a writer which wakes now cannot renew its lock.
            for name in sorted(self._void_locks(), reverse=True):
                self.location.delete(name)
            self.confirm()
            self._write()
        except LostLock:
            raise self._refusal("another process") from None

    def __enter__(self) -> "Lock":
        try:
            self._acquire()
        except BaseException:
            self._release()
            raise
        self._heartbeat.start()
        return self

    def confirm(self) -> None:
        """Make sure that the lock is still held, as after a long suspension it may not be."""
        with self._renewing:
            if abs(time.time() - self._renewed) > RENEWAL:
                if self.location.read_json(self.name) is None:
                    raise LostLock(self.location.name)
                self._write()

    def _keep_renewing(self) -> None:
        while not self._released.wait(RENEWAL / 4):
            with suppress(StoreError):  # the next write reports it
                self.confirm()

    def _release(self) -> None:
        for name in (self.name + _DRAFTS, self.name):
            with suppress(StoreError):  # it ends by itself, and must not hide an earlier error
                self.location.discard(name)

    def __exit__(self, *_: object) -> None:
        self._released.set()
        self._heartbeat.join()
        self._release()
