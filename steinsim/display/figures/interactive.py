"""A `FigureSpec` or a `Panel` as a HoloViews object, for a notebook, a page or the explorer."""

import html
from collections.abc import Sequence
from functools import partial
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import NumeralTickFormatter
from bokeh.models.annotations.legends import ColorBar, Legend, LegendItem

from steinsim.display.figures.elements import elements, plain, size_of
from steinsim.display.figures.spec import FigureSpec, Line, Mark, Panel, Tiles, wrapped_title
from steinsim.display.figures.style import MARKER_SIZE, load_plotting

# In pixels.
_WIDE, _NARROW = 960, 410  # frames on a sheet
_FRAMES = {1: 560, 2: 340, 3: 235}  # widths of frames, by the number of columns
_LEAST_ROOM = 440  # that a figure which stretches can count on
_MARGINS = 140  # around its frame
_LETTER, _KEY = 7, 60  # in a legend


def _finish(plot: Any, _: Any) -> None:
    figure = plot.state
    if figure.frame_width:
        figure.sizing_mode = None  # the frame has the size
    figure.output_backend = "canvas"  # WebGL takes longer to start than these figures to draw
    figure.toolbar.logo, figure.toolbar.autohide = None, True
    figure.axis.axis_label_text_font_style = "normal"
    figure.title.text_font_style = "normal"
    for legend in figure.legend:
        legend.update(border_line_color=None, title=None)
        if legend in figure.right:
            legend.update(location="top_left", margin=8)
        elif legend in figure.below:  # where HoloViews puts it, it is cut off
            legend.update(location="top_left", spacing=4, margin=0)


def _line_up(plot: Any, _: Any) -> None:
    plot.state.min_border_left = 80  # whatever the ticks of the frames on a sheet
    for legend in plot.state.legend:
        legend.update(click_policy="none", spacing=14)


def _key(figure: Any, mark: Mark) -> Any:
    """Add a glyph that is drawn nowhere but in the legend."""
    shape = "square" if isinstance(mark, Tiles) else mark.shape
    size = 18 if isinstance(mark, Tiles) else size_of(shape, MARKER_SIZE)
    fill = "white" if getattr(mark, "is_hollow", False) else mark.colour
    return figure.scatter(
        [np.nan], [np.nan], marker=shape, size=size, line_color=mark.colour, fill_color=fill
    )


def _complete_legend(marks: Sequence[Mark], room: int | None, plot: Any, _: Any) -> None:
    """Add the markers of lines to the legend, and the marks that only other panels have."""
    figure = plot.state
    if not (marks and plot.show_legend):
        return
    if not figure.legend:
        figure.add_layout(Legend(), "below" if room else "right")
    legend = figure.legend[0]
    known = {item.label.value: item.renderers for item in legend.items}
    items = []
    for mark in marks:
        renderers = list(known.pop(plain(mark.name), ()))
        if mark.shape if isinstance(mark, Line) else not renderers:
            renderers.append(_key(figure, mark))
        elif not renderers:
            renderers.append(figure.line([np.nan], [np.nan], color=mark.colour))
        items.append(LegendItem(label=plain(mark.name), renderers=renderers))
    # What is left is of elements that a user has laid over the figure.
    legend.items = [*items, *(item for item in legend.items if item.label.value in known)]
    if any(isinstance(mark, Line) for mark in marks):
        legend.glyph_width = 38
    if room:
        legend.orientation = "horizontal"
        fit_legend(legend, [mark.name for mark in marks], room)


def fit_legend(legend: Any, names: Sequence[str], room: int) -> None:
    """Give a Bokeh legend with these names as many columns as fit into `room` pixels."""
    longest = max(len(line) for name in names for line in name.split("\n"))
    legend.ncols = min(max(room // (_KEY + _LETTER * longest), 1), len(names))


def _hide_scale(plot: Any, _: Any) -> None:
    for bar in plot.state.select(ColorBar):
        bar.visible = False


def _title(text: str) -> str:
    return plain(text).replace("{", "{{").replace("}", "}}")  # it is a format string


def _options(panel: Panel) -> dict[str, Any]:
    options: dict[str, Any] = {
        "title": _title(panel.title),
        "xlabel": plain(panel.x_label),
        "ylabel": plain(panel.y_label),
        "xlim": panel.x_range,
        "ylim": panel.y_range,
        "logx": panel.is_log_x,
        "logy": panel.is_log_y,
        "show_grid": panel.has_grid,
        "fontsize": {"title": "11pt", "labels": "11pt", "ticks": "10pt", "legend": "10pt"},
        "active_tools": [],
        "shared_axes": False,
    }
    for option, ticks in (("xticks", panel.x_ticks), ("yticks", panel.y_ticks)):
        if ticks:
            options[option] = [(place, plain(text)) for place, text in ticks]
    if not panel.y_ticks:
        options["yformatter"] = NumeralTickFormatter(format="0,0.[000000]")
    return options


def as_holoviews(panel: Panel, *, wide: bool = False) -> Any:
    """Return one panel of a sheet as a HoloViews overlay."""
    load_plotting()
    return hv.Overlay(elements(panel, panel.legend())).opts(
        frame_width=_WIDE if wide or panel.is_large else _NARROW,
        frame_height=340 if panel.is_large else 170,
        show_legend=bool(panel.legend()),
        legend_position="bottom",
        hooks=[_finish, _line_up],
        **_options(panel),
    )


def _overlay(description: FigureSpec, at: int, stretch: bool) -> Any:
    panel = description.panels[at]
    count, column_count = len(description.panels), description.column_count
    frame = _FRAMES[min(column_count, 3)] if description.aspect < 1 else 400
    height = round(frame * description.aspect) if column_count == 1 else 260
    options = _options(panel)
    if stretch:
        frame = (_LEAST_ROOM - _MARGINS) // column_count
        options |= {"responsive": True, "min_height": 380 if count == 1 else 300}
    else:
        options |= {"frame_width": frame, "frame_height": height}
    letters = sum(max(map(len, text.split("\n"))) + 1 for _, text in panel.x_ticks)
    if letters * _LETTER > frame:
        options["xrotation"] = 35
    is_below = panel.scale is not None or stretch
    ends_first_row = at == column_count - 1
    has_legend = at == (count - 1) // column_count * column_count if is_below else ends_first_row
    hooks = [partial(_complete_legend, description.legend(), frame if is_below else None), _finish]
    if panel.scale and not ends_first_row:
        hooks.append(_hide_scale)
    if at % column_count:
        options["yaxis"] = "bare"
    layers = elements(panel, panel.named()) or [hv.Points([], list(panel.dimensions))]
    return hv.Overlay(layers).opts(
        show_legend=has_legend,
        legend_position="bottom" if is_below else "right",
        hooks=hooks,
        **options,
    )


def interactive(description: FigureSpec, *, stretch: bool = False, title: bool = True) -> Any:
    """Return a figure as a HoloViews overlay, or as a layout if it has several panels.

    With `stretch` it takes the size of its container.
    """
    load_plotting()
    overlays = [_overlay(description, at, stretch) for at in range(len(description.panels))]
    lines = wrapped_title(description.title(), 64 if stretch else 84) if title else []
    if len(overlays) == 1:
        return overlays[0].opts(title=_title("\n".join(lines)))
    heading = "<br>".join(map(html.escape, lines))  # that of a layout is HTML
    layout = hv.Layout(overlays).cols(description.column_count)
    return layout.opts(
        title=_title(heading),
        fontsize={"title": "11pt"},
        shared_axes=False,
        toolbar=None,
        sizing_mode="stretch_both" if stretch else None,
    )
