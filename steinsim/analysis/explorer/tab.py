"""One browser tab: the Panel component that carries the page's requests and their answers.

The page owns the choices and has one request under way at most. Widgets and figures that both
sides may change at once lose choices, or refer to options and models that are gone.
"""

import json
from importlib.resources import files
from typing import Any

from panel.custom import JSComponent

from steinsim.analysis.explorer.answers import Explorer
from steinsim.store.io.location import StoreLike


def _text(name: str) -> str:
    return (files(__package__) / name).read_text(encoding="utf-8")


class Tab(JSComponent):
    # These names, `_handle_msg` and `_send_msg` are Panel's documented way to make a component.
    _esm = _text("page.js")
    _stylesheets = [_text("page.css")]  # noqa: RUF012

    def __init__(self, store: StoreLike) -> None:
        super().__init__()
        self._explorer = Explorer(store)

    def _handle_msg(self, data: Any) -> None:
        answer: dict[str, Any] = {
            "failure": "That failed; the terminal of `steinsim explore` says why."
        }
        try:
            request = json.loads(data)
            respond = self._explorer.file if "format" in request else self._explorer.view
            answer = respond(**request)
        finally:  # the page waits for an answer, whatever happens
            self._send_msg(json.dumps(answer))
