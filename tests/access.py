"""What the ports of a test's own cluster let a visitor do."""

import asyncio
import http.client
from contextlib import suppress

import psutil
from distributed import Security
from distributed.core import rpc

from steinsim.sweep.cluster.tls import Credentials, security

DASKS_PAGES = ("/health", "/metrics", "/info/main/workers.html", "/json/identity.json", "/status")


def listeners(*pids):
    """The addresses on which these processes and their descendants listen."""
    found = set()
    for process in map(psutil.Process, pids):
        for each in (process, *process.children(True)):
            with suppress(psutil.NoSuchProcess):  # a passing command
                found |= {c.laddr for c in each.net_connections() if c.status == psutil.CONN_LISTEN}
    return found


def ways_in(key):
    cert = str(key.with_name("cert.pem"))
    stranger = Security.temporary()
    stranger.tls_ca_file = cert  # trusts the cluster, so that it is the cluster that refuses
    return {
        "plain": ("tcp", security(None)),
        "another key": ("tls", stranger),
        "the key": ("tls", security(Credentials(cert, cert, str(key)))),
    }


def answers(port, protocol, access, seconds):
    async def ask():
        arguments = access.get_connection_args("client")
        address = f"{protocol}://127.0.0.1:{port}"
        async with rpc(address, connection_args=arguments, timeout=seconds) as server:
            return bool(await server.identity())

    try:
        return asyncio.run(ask())
    except OSError:
        return False


def http_statuses(port):
    """Empty if the port does not speak HTTP."""
    statuses = set()
    for page in DASKS_PAGES:
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
        try:
            connection.request("GET", page)
            statuses.add(connection.getresponse().status)
        except (ConnectionError, http.client.HTTPException):
            break
        finally:
            connection.close()
    return statuses


def assert_only_the_key_gives_access(addresses, key, servers):
    assert {address.ip for address in addresses} == {"127.0.0.1"}
    ports = [address.port for address in addresses]
    assert (key.stat().st_mode & 0o777, key.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    statuses = {port: http_statuses(port) for port in ports}
    assert set().union(*statuses.values()) == {404}
    dask_ports = [port for port in ports if not statuses[port]]
    assert len(dask_ports) == servers
    for name, way in ways_in(key).items():
        is_welcome = name == "the key"
        for port in dask_ports:
            assert answers(port, *way, seconds=60 if is_welcome else 0.5) == is_welcome, name
