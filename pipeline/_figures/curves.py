"""A quantity with its intervals, along one key, for each value of up to two more."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bsm_core import Estimate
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
    Panel,
    Panels,
    axis_label,
    check_scale,
    log_range,
    say_if_empty,
    setting_texts,
    split_into_panels,
    value_texts,
)
from pipeline._figures.view import MOST_CURVES, Roles, View, is_numeric
from pipeline._results import SUCCESSES, is_probability, key_of_dim

LineStyle = dict[str, Any]
_FAILED: LineStyle = {"linestyle": "", "marker": "x", "markersize": 5}


def draw_curves(
    dataset: xr.Dataset, name: str, roles: Roles, view: View, notes: Sequence[str]
) -> Figure:
    """Draw the variable `name` as curves along `roles.x`, with `notes` above the panels.

    Names that do not fit along x go down the side, unless the user has set the axes.
    """
    check_scale("--xscale", view.xscale, dataset[roles.x])
    panels = split_into_panels(dataset, name, roles.panels, [roles.colour, roles.dashes, roles.x])
    colours, dashes = _colour_styles(dataset, roles), _dash_styles(dataset, roles)
    if view.kind == "cdf":
        colours = [
            look | {"drawstyle": "steps-post", "markevery": (0.03 * (1 + n % 6), 0.2)}
            for n, look in enumerate(colours)
        ]
    has_bar = len(colours) > MOST_CURVES and is_numeric(dataset[roles.colour])
    numeric = is_numeric(dataset[roles.x])

    names, length, upright, turned = [], 0.0, True, False
    if not numeric:
        names = value_texts(dataset[roles.x])
        pitch = min(0.06 * len(colours) * len(dashes) + 0.06, 0.7)
        width, _ = PANEL_INCHES[panels.columns]
        if pitch * len(names) <= width and (fitting := upright_names(names, width)):
            names = fitting
        else:
            names, length = stacked_names(names, pitch)
            upright, turned = False, not (view.x or view.xscale or view.yscale)
    order = -1 if turned else 1
    labels = axis_label(dataset, roles.x), axis_label(dataset, name)
    figure, grid = panel_grid(panels.titles, panels.columns, labels[::order], (length, 0)[::order])

    x: NDArray[Any] = dataset[roles.x].to_numpy() if numeric else np.arange(len(names))
    is_range = key_of_dim(dataset, roles.x) == "link.distance_m" and name in SUCCESSES
    entries = _legend_entries(dataset, roles, panels, [] if has_bar else colours, dashes)
    required: dict[Any, Artist] = {}
    for axes, panel in zip(grid, panels.shown, strict=True):
        _draw_panel(axes, panel, x, name, colours, dashes, numeric=numeric, turned=turned)
        if is_range and len(levels := np.unique(panel.required[panel.present])) == 1:
            required |= {e.get_label(): e for e in style.requirement_line(axes, levels[0])}
    if not numeric or len(x) == 1:
        for entry in entries:
            entry.set(**_markers_only({"marker": entry.get_marker()}))

    key_axis, value_axis = (grid[0].xaxis, grid[0].yaxis)[::order]
    if numeric:
        _set_key_axis(key_axis, x, view.xscale)
    else:
        limits = -0.5, len(names) - 0.5
        grid[0].set(**{"ylim": limits[::-1]} if turned else {"xlim": limits})
        name_axis(key_axis, names, upright=upright)
    hidden = _set_value_axis(value_axis, name, panels.ends, view.yscale)
    if has_bar:
        _add_colour_bar(figure, grid, dataset, str(roles.colour), colours)
    keys = [*entries, *required.values()]
    if any(panel.failed.any() for panel in panels.shown):
        keys.append(style.key("failed", **_FAILED))
    return finish(figure, [*notes, *panels.notes, hidden], keys)


def _colour_styles(dataset: xr.Dataset, roles: Roles) -> list[LineStyle]:
    """Return `plot`'s keywords for each value of `roles.colour`, or one set if that is None.

    Beyond the palette's colours, numbers get shades in their order, and names get other dashes.
    """
    count = dataset.sizes[roles.colour] if roles.colour else 1
    if count > len(style.COLOURS) and is_numeric(dataset[roles.colour]):
        shades = matplotlib.colormaps[style.HEAT](np.linspace(0, 0.92, count))
        return [style.look(n) | {"color": tuple(shade)} for n, shade in enumerate(shades)]
    rounds = (n // len(style.COLOURS) % len(style.DASHES) for n in range(count))
    looks = [style.look(n) | {"linestyle": style.DASHES[r]} for n, r in enumerate(rounds)]
    if roles.colour == "model":
        models = dataset["model"].values.tolist()
        return [x | style.MODEL_STYLES.get(m, {}) for x, m in zip(looks, models, strict=True)]
    return looks


def _dash_styles(dataset: xr.Dataset, roles: Roles) -> list[LineStyle]:
    if not roles.dashes:
        return [{}]
    looks = []
    for number, label in enumerate(dataset[roles.dashes].values.tolist()):
        own = {
            "linestyle": style.DASHES[number % len(style.DASHES)],
            "marker": style.MARKERS[number],
        }
        own |= {"markerfacecolor": "white"} if number % 2 else {}
        known = roles.dashes == "model" and set(dataset["model"].values) <= set(style.MODEL_STYLES)
        colour = {} if roles.colour else {"color": style.look(number)["color"]}
        looks.append((style.MODEL_STYLES[label] if known else own) | colour)
    return looks


def _markers_only(look: LineStyle) -> LineStyle:
    """Return the line style with markers and no line, for points that have no order."""
    return look | {"linestyle": "", "marker": look["marker"] or "*", "markersize": 4.5}


def _draw_panel(
    axes: Axes,
    panel: Panel,
    x: Floats,
    name: str,
    colours: Sequence[LineStyle],
    dashes: Sequence[LineStyle],
    *,
    numeric: bool,
    turned: bool,
) -> None:
    """Draw one panel's curves and failed points, from its arrays of (colours, dashes, x).

    Unless `numeric`, x stands for names, and the series are markers side by side. `turned` puts x
    on the vertical axis.
    """
    count = len(colours) * len(dashes)
    for number, (c, d) in enumerate(np.ndindex(len(colours), len(dashes))):
        look, own = colours[c] | dashes[d], panel.present[c, d]
        if not numeric or len(x) == 1:
            look = _markers_only(look)
        elif own.sum() == 1:
            look |= {"marker": look["marker"] or "*"}
        aside = 0 if numeric else (number - (count - 1) / 2) * min(0.8 / count, 0.15)
        at, ends = (x + aside)[own], panel.ends[:, c, d][:, own]
        if not np.isnan(ends[0]).all():
            style.estimates(axes, at, Estimate(*ends), name, turned=turned, **look)
        failed = at[panel.failed[c, d][own]][: 1 if "drawstyle" in look else None]
        if failed.size:  # on the edge: they have no value
            edge = np.zeros(len(failed))
            frame = axes.get_yaxis_transform() if turned else axes.get_xaxis_transform()
            place = (edge, failed) if turned else (failed, edge)
            cross: LineStyle = _FAILED | {"color": look["color"], "clip_on": False, "zorder": 3}
            axes.plot(*place, transform=frame, gid="failed", **cross)
    if numeric:
        axes.update_datalim(np.column_stack([x, np.ones(len(x))]), updatey=False)
    say_if_empty(axes, panel)


def _legend_entries(
    dataset: xr.Dataset,
    roles: Roles,
    panels: Panels,
    colours: list[LineStyle],
    dashes: list[LineStyle],
) -> list[Line2D]:
    drawn = np.any([~np.isnan(p.ends[0]) | p.failed for p in panels.shown], axis=(0, 3))
    entries = []
    for dim, looks, used in (
        (roles.colour, colours, drawn.any(axis=1)),
        (roles.dashes, dashes, drawn.any(axis=0)),
    ):
        if dim is None:
            continue
        labels = setting_texts(dataset, dim)
        bare = {"marker": "", "linestyle": "-"} if roles.dashes and dim == roles.colour else {}
        entries += [
            style.key(label, **look | bare | {"markevery": None})
            for label, look, is_used in zip(labels, looks, used, strict=False)
            if is_used
        ]
    return entries


def _set_key_axis(axis: Axis, x: Floats, scale: str | None) -> None:
    """Set the scale and ticks of the axis of a swept key with the ascending values `x`.

    `scale` is "linear" or "log". With None, the axis is logarithmic if the steps of `x` grow.
    """
    grows = len(x) > 2 and x[0] > 0 and x[-1] > 7 * x[0] and np.ptp(np.diff(x)) > x[0]
    log = scale == "log" or (not scale and grows and np.median(x) < 0.4 * (x[0] + x[-1]))
    few = len(x) == 1 or (log and len(x) <= 7)
    axis.axes.autoscale_view()
    number_axis(axis, log=bool(log), at=list(x) if few else (), whole=x.dtype.kind == "i")


def _set_value_axis(axis: Axis, name: str, ends: Floats, scale: str | None) -> str:
    """Set the scale and limits of the quantity's axis. Without `scale`, outages get a log scale.

    `ends` is [value, low end, high end] by point. Returns a note on the values that the scale
    cannot show, or an empty string.
    """
    limit = "xlim" if isinstance(axis, XAxis) else "ylim"
    value, _, high = ends
    shown = np.where(style.had_no_event(name, value, high), high, value)
    if scale == "log" or (not scale and name.endswith("p_out") and (value > 0).any()):
        least, most = log_range("--yscale", name, np.append(ends, shown))
        margin = max(most / least, 2) ** 0.06
        axis.axes.set(**{limit: (least / margin, most * margin)})
        number_axis(axis, log=True)
        below = np.count_nonzero(shown < least / margin)
        return f"{below:,} values lie below the logarithmic scale." if below else ""
    if is_probability(name) and np.isfinite(ends).any() and np.nanmin(ends) == np.nanmax(ends):
        axis.axes.set(**{limit: (-0.05, 1.05)})
    elif style.had_no_event(name, value, high).any():  # a bound stands for all down to zero
        axis.axes.set(**{limit: (-0.05 * np.nanmax(high), 1.05 * np.nanmax(high))})
    number_axis(axis)
    return ""


def _add_colour_bar(
    figure: Figure, grid: list[Axes], dataset: xr.Dataset, dim: str, colours: Sequence[LineStyle]
) -> None:
    """Add a colour bar for the values of `dim`, in place of a legend with too many entries."""
    shades = ListedColormap([look["color"] for look in colours])
    scale = ScalarMappable(Normalize(-0.5, len(colours) - 0.5), shades)
    bar = figure.colorbar(scale, ax=grid, label=broken_to_fit(axis_label(dataset, dim), 1.5))
    name_axis(bar.ax.yaxis, number_texts(dataset[dim].values.tolist()))
