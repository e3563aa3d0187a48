"""A quantity as colour over two keys."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pipeline._figures import style
from pipeline._figures.layout import (
    PANEL_INCHES,
    broken_to_fit,
    finish,
    name_axis,
    number_axis,
    number_texts,
    panel_grid,
    stacked_names,
    upright_names,
)
from pipeline._figures.panels import (
    Floats,
    Panels,
    axis_label,
    check_scale,
    log_range,
    say_if_empty,
    split_into_panels,
    value_texts,
)
from pipeline._figures.view import Roles, View, is_numeric
from pipeline._results import is_probability

_BLANK = "#d9d9d9"
_FAILED: dict[str, Any] = {"linestyle": "", "marker": "x", "color": "black", "markersize": 4}


def draw_map(
    dataset: xr.Dataset, name: str, roles: Roles, view: View, notes: Sequence[str]
) -> Figure:
    """Draw the variable `name` as colour over `roles.x` and `roles.y`, with `notes` above.

    Every point gets a cell of the same size, unless the user asks for a true scale.
    """
    x, y = dataset[roles.x], dataset[roles.y]
    check_scale("--xscale", view.xscale, x)
    check_scale("--yscale", view.yscale, y)
    panels = split_into_panels(dataset, name, roles.panels, [roles.y, roles.x])
    x_texts, y_texts, upright, width, height = _tick_labels(x), _tick_labels(y), True, 0.0, 0.0
    if not is_numeric(y):
        y_texts, height = stacked_names(y_texts)
    if not is_numeric(x):
        if fitting := upright_names(x_texts, PANEL_INCHES[panels.columns][0]):
            x_texts = fitting
        else:
            (x_texts, width), upright = stacked_names(x_texts), False
    labels = axis_label(dataset, roles.x), axis_label(dataset, str(y.name))
    figure, grid = panel_grid(panels.titles, panels.columns, labels, (width, height))

    values = panels.ends[0][~np.isnan(panels.ends[0])]
    norm = _colour_scale(name, values, view.cscale)
    least = float(norm.vmin or 0)
    shades = matplotlib.colormaps[matplotlib.rcParams["image.cmap"]]
    shades = shades.with_extremes(under="black", bad=_BLANK)
    x_at, x_edges = _cell_positions(x, view.xscale)
    y_at, y_edges = _cell_positions(y, view.yscale)
    for axes, panel in zip(grid, panels.shown, strict=True):
        axes.grid(False)
        cells = np.where(panel.ends[0] < least, least / 2, panel.ends[0])  # a log has no zero
        mesh = axes.pcolormesh(x_edges, y_edges, cells, cmap=shades, norm=norm, rasterized=True)
        if panel.failed.any():
            rows, columns = np.nonzero(panel.failed)
            axes.plot(x_at[columns], y_at[rows], gid="failed", **_FAILED)
        say_if_empty(axes, panel)
    grid[0].set(xlim=x_edges[[0, -1]], ylim=y_edges[[0, -1] if is_numeric(y) else [-1, 0]])
    for axis, scale, texts in (
        (grid[0].xaxis, view.xscale, x_texts),
        (grid[0].yaxis, view.yscale, y_texts),
    ):
        if scale:
            number_axis(axis, log=scale == "log")
        else:
            name_axis(axis, texts, upright=upright)

    rows_high = figure.get_figheight()
    label = broken_to_fit(axis_label(dataset, name), rows_high)
    extend = "min" if (values < least).any() else None
    aspect = 20 * max(rows_high / 3, 1)
    bar = figure.colorbar(mesh, ax=grid, label=label, aspect=aspect, extend=extend)
    number_axis(bar.ax.yaxis)
    same = f"Every value is {values[0]:.4g}." if values.size and np.ptp(values) == 0 else ""
    return finish(figure, [*notes, *panels.notes, same], _legend_entries(panels))


def _tick_labels(coordinate: xr.DataArray) -> list[str]:
    if is_numeric(coordinate):
        return number_texts(coordinate.values.tolist())
    return value_texts(coordinate)


def _cell_positions(coordinate: xr.DataArray, scale: str | None) -> tuple[Floats, Floats]:
    """Return the n centres and the n + 1 edges of the map's cells along one axis.

    The centres are the coordinate's values if `scale` is "linear" or "log", and else 0, 1, 2, ...
    """
    centres = coordinate.to_numpy().astype(float) if scale else np.arange(float(coordinate.size))
    even = np.log(centres) if scale == "log" else centres
    halves = np.diff(even) / 2 if len(even) > 1 else np.array([0.5])
    edges = np.concatenate(
        [[even[0] - halves[0]], even + np.append(halves, halves[-1])[: len(even)]]
    )
    return centres, np.exp(edges) if scale == "log" else edges


def _colour_scale(name: str, values: Floats, scale: str | None) -> Normalize:
    """Return the colours' scale, never with an empty range. `scale` is "linear", "log" or None.

    With None, outages that span over two decades are logarithmic. On a linear scale, probabilities
    go from 0 to 1, unless they lie too close together for that.
    """
    positive = values[values > 0]
    decades = name.endswith("p_out") and positive.size and positive.max() > 100 * positive.min()
    if scale == "log" or (not scale and decades):
        least, most = log_range("--cscale", name, values)
        return LogNorm(least if least < most else most / 10, most)
    least, most = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    if is_probability(name) and not 0 < most - least < 0.25:
        return Normalize(0, 1)
    if least == most:
        return Normalize(min(least, 0), max(most, 0) if most else 1)
    return Normalize(least, most)


def _legend_entries(panels: Panels) -> list[Artist]:
    entries: list[Artist] = []
    if any((np.isnan(panel.ends[0]) & ~panel.failed).any() for panel in panels.shown):
        entries.append(Patch(facecolor=_BLANK, label="no value"))
    if any(panel.failed.any() for panel in panels.shown):
        entries.append(style.key("failed", **_FAILED))
    return entries
