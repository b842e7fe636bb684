"""What a batch job runs: `dask worker`, on one address and with a scratch folder of its own."""

import argparse
import ipaddress
import os
import socket
import sys
import tempfile
from urllib.parse import urlsplit

import dask
from distributed.cli import dask_worker

from steinsim.sweep.cluster.scheduler import ANY_LOOPBACK_PORT, DASK_SETTINGS, private_folder


def _listening_options(scheduler: str, interface: str | None) -> list[str]:
    """Loopback if the scheduler is there; else the interface, or the address that leads to it."""
    parts = urlsplit(scheduler)
    found = socket.getaddrinfo(parts.hostname, parts.port, type=socket.SOCK_DGRAM)
    family, kind, _, _, target = min(found, key=lambda each: each[0] != socket.AF_INET)
    with socket.socket(family, kind) as probe:
        probe.connect(target)  # picks the route, and sends nothing
        host = probe.getsockname()[0]
    if interface and not ipaddress.ip_address(host).is_loopback:
        return ["--interface", interface]
    return ["--host", host if family == socket.AF_INET else f"[{host}]"]


def _scratch(local_directory: str | None) -> tempfile.TemporaryDirectory[str]:
    parent = local_directory or dask.config.get("temporary-directory", None)
    if parent:
        try:
            os.makedirs(parent, exist_ok=True)
            return private_folder(parent)
        except OSError as error:
            setting = "local_directory" if local_directory else "Dask's temporary-directory"
            print(f"{setting} is passed over: {error}", file=sys.stderr)
    return private_folder()


def main() -> None:
    parser = argparse.ArgumentParser(allow_abbrev=False)
    parser.add_argument("scheduler")
    parser.add_argument("--interface")
    parser.add_argument("--local-directory")
    own, for_dask = parser.parse_known_args()
    try:
        for_dask += _listening_options(own.scheduler, own.interface)
    except OSError as error:
        sys.exit(f"this node cannot reach the scheduler at {own.scheduler}: {error}")
    for_dask += ["--no-dashboard", "--dashboard-address", ANY_LOOPBACK_PORT]
    dask.config.set(DASK_SETTINGS)
    with _scratch(own.local_directory) as folder:
        dask_worker.main([own.scheduler, *for_dask, "--local-directory", folder])


if __name__ == "__main__":
    main()
