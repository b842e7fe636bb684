"""`explore`: serving the explorer, on loopback only."""

import logging
import socket
import time
from collections.abc import Callable

import panel as pn
from tornado.websocket import WebSocketClosedError

from steinsim.analysis.explorer.tab import Tab
from steinsim.display.figures.style import load_plotting
from steinsim.errors import InputError
from steinsim.notation import whole_number
from steinsim.store.io.location import StoreLike
from steinsim.store.store import Store

ADDRESS = "127.0.0.1"
_LOGGERS = ("asyncio", "bokeh.server.views.ws")


def _is_news(record: logging.LogRecord) -> bool:
    """A tab that is closed or reloaded while it waits for a figure is none."""
    is_closed = record.exc_info and isinstance(record.exc_info[1], WebSocketClosedError)
    return not (is_closed or "connection was closed" in record.getMessage())


def explore(
    store: StoreLike, *, port: int = 0, show: bool = True, on_ready: Callable[[str], None] = print
) -> None:
    """Serve the explorer on 127.0.0.1 until interrupted.

    Parameters
    ----------
    store
        A folder or an ``s3://`` address.
    port
        By default a free one. Give the same one each time to keep shared URLs working.
    show
        Open it in a browser.
    on_ready
        Called with its URL.
    """
    Store.open(store)
    load_plotting()
    try:
        with socket.create_server((ADDRESS, whole_number(port, "port", 0, 65535))) as probe:
            port = probe.getsockname()[1]
    except OSError as error:
        raise InputError(
            f"cannot listen on port {port}: {error.strerror}; choose another"
        ) from None
    for name in _LOGGERS:
        logging.getLogger(name).addFilter(_is_news)
    # In a thread of its own, so that it also works under a notebook's event loop.
    server = pn.serve(
        lambda: Tab(store),
        address=ADDRESS,
        port=port,
        websocket_origin=[f"{ADDRESS}:{port}", f"localhost:{port}"],
        title="steinsim explorer",
        location=False,  # the page keeps its address itself
        show=show,
        verbose=False,
        threaded=True,
    )
    try:
        while server.is_alive() and not _is_listening(port):
            server.join(0.05)
        on_ready(f"http://{ADDRESS}:{port}/")
        while server.is_alive():
            time.sleep(0.2)
    finally:
        server.stop()
        for name in _LOGGERS:
            logging.getLogger(name).removeFilter(_is_news)


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((ADDRESS, port)) == 0
