"""What the explorer's page asks for: a view with its menus, or a file of it."""

import base64
from collections.abc import Sequence
from typing import Any

import xarray as xr

from steinsim.analysis.attained import with_arl0
from steinsim.analysis.explorer import menus
from steinsim.analysis.explorer.contents import as_figure, as_table
from steinsim.analysis.explorer.menus import Choices, Menu
from steinsim.analysis.export import as_csv, tidy
from steinsim.analysis.plots import views
from steinsim.analysis.plots.base import View
from steinsim.analysis.plots.plot import describe, plot_command
from steinsim.analysis.select import open_grid
from steinsim.display.figures.save import figure_bytes
from steinsim.errors import InputError, SteinsimError
from steinsim.store.io.location import StoreLike
from steinsim.store.io.lock import current_writer
from steinsim.store.store import Store


def _status(store: Store, cells: xr.Dataset) -> str:
    done = int((cells.replications > 0).sum())
    sentences = [f"{done:,} of the {cells.arl.size:,} cells in view have results."]
    if writer := current_writer(store.location):
        sentences.append(f"The store is being written by {writer}.")
    if reasons := set(cells.reason.values.ravel()) - {""}:
        sentences.append(f"One that is marked ×: {min(reasons)}.")
    return " ".join(sentences)


def _offered(offers: list[Menu], choices: Choices) -> list[dict[str, Any]]:
    return [
        {"key": key, "label": label, "options": [*options.items()], "value": choices.get(key, "")}
        for key, label, options in offers
        if len(options) > 1
    ]


class Explorer:
    """Answers one tab. It keeps grids open, and nothing of what was chosen."""

    def __init__(self, store: StoreLike) -> None:
        self.path = store
        self._grids: dict[tuple[str, bool], xr.Dataset] = {}

    def _grid(self, store: Store, name: str, distribution: bool = False) -> xr.Dataset:
        if (name, distribution) not in self._grids:
            self._grids[name, distribution] = open_grid(store, name, distribution)
        return self._grids[name, distribution]

    def _chosen(self, store: Store, choices: Choices) -> tuple[str, xr.Dataset, View]:
        if not (names := store.grid_names()):
            raise InputError("The store has no grid yet. Refresh once a run has begun.")
        name = menus.among(choices.get("grid"), names) or names[0]
        view = menus.nearest_view(self._grid(store, name), choices)
        return name, self._grid(store, name, view.kind.needs_distribution), view

    def view(
        self,
        choices: Choices,
        picks: Sequence[tuple[str, str]] = (),
        reread: bool = False,
        width: int = 1000,
    ) -> dict[str, Any]:
        """Return the possible view nearest to `choices` after `picks`, for `width` pixels."""
        if reread:
            self._grids.clear()
        for key, value in picks:
            choices = menus.after_pick(choices, key, value)
        answer: dict[str, Any] = {"choices": choices, "heading": str(self.path), "menus": []}
        try:
            store = Store.open(self.path)
            # The grids' menu comes first, so that one can leave a grid that cannot be read.
            grids = Menu("grid", "grid", {name: name for name in store.grid_names()})
            answer["menus"] = _offered([grids], choices)
            name, grid, view = self._chosen(store, choices)
            is_table = choices.get("show") == "table"
            show = {"show": "table"} if is_table else {}
            choices = {"grid": name} | menus.choices_of(view) | show
            answer |= {
                "choices": choices,
                "heading": grid.attrs.get("title", name),
                "source": f"grid {name} of {self.path}",
                "menus": _offered([grids, *menus.menus_of(grid, view)], choices),
            }
            cells = views.cells_of(grid, view)
            answer |= (
                as_table(with_arl0(cells, grid), view)
                if is_table
                else as_figure(describe(grid, view, cells), width)
            )
            command = plot_command(self.path, name, view)
            return answer | {"command": command, "message": _status(store, cells)}
        except SteinsimError as error:
            return answer | {"message": str(error)}

    def file(self, choices: Choices, format: str) -> dict[str, str]:
        """Return the view as a pdf, svg or png file, or its cells as csv."""
        try:
            name, grid, view = self._chosen(Store.open(self.path), choices)
            if format == "csv":
                content = as_csv(tidy(views.cells_of(grid, view))).encode()
            else:
                content = figure_bytes(describe(grid, view), format)
        except SteinsimError as error:
            return {"failure": str(error)}
        encoded = base64.b64encode(content).decode()
        return {"name": f"{name}-{view.kind.name}.{format}", "base64": encoded}
