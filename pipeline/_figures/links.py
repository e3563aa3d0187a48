"""A traced site, link by link: where the tag is found and locked, and where it is not."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from bsm_core import Estimate
from bsm_core._for_pipeline import Coverage
from pipeline._figures import style
from pipeline._figures.layout import (
    broken_to_fit,
    finish,
    number_axis,
)
from pipeline._figures.panels import Floats, setting_texts
from pipeline._results import (
    SUCCESSES,
    fixed_coordinates,
    has_links,
    interval,
    name_in_words,
    requirement,
    swept_dims,
)

_MOST_POINTS = 4
_MOST_BARS = 300
_PANEL_INCHES = 2.6


def draw_links(runs: Mapping[str, xr.Dataset], quantity: str) -> Figure | None:
    """Draw a map of the links, and `quantity` against range, for a few points of each run.

    `runs` are keyed by their labels. Returns None if no run has the quantity by link.
    """
    name = f"link_{quantity}"
    known = {
        label: np.argwhere(run[name].notnull().any("link").transpose(*swept_dims(run)).to_numpy())
        for label, run in runs.items()
        if has_links(run, quantity)
    }
    points = []
    for label, places in known.items():
        run, dims = runs[label], swept_dims(runs[label])
        count = min(len(places), max(_MOST_POINTS // len(known), 1))
        for place in np.linspace(0, len(places) - 1, count).round().astype(int):
            at = dict(zip(dims, places[place], strict=True))
            where = [setting_texts(run, dim)[index] for dim, index in at.items()]
            where += [setting_texts(run, dim)[0] for dim in fixed_coordinates(run)]
            title = ", ".join(filter(None, [name_in_words(quantity), style.legible(label), *where]))
            points.append((broken_to_fit(title, _PANEL_INCHES), run.isel(at)))
    if not points:
        return None

    figure, grid = style.canvas(len(points), 2, 2.0 * len(points), 2 * _PANEL_INCHES)
    entries: dict[Any, Artist] = {}
    for (map_axes, range_axes), (title, point) in zip(grid, points, strict=True):
        map_axes.set_title(title, loc="left", fontsize="medium")
        dots, keys = _draw_site(map_axes, range_axes, point, quantity)
        entries |= {key.get_label(): key for key in keys}
    figure.colorbar(dots, ax=grid[:, 0], aspect=20 * len(points))
    total = sum(map(len, known.values()))
    note = f"{len(points)} of {total:,} points. Choose others with --select."
    return finish(figure, [note] if total > len(points) else [], list(entries.values()))


def _link_positions(
    map_axes: Axes, range_axes: Axes, point: xr.Dataset
) -> tuple[Floats, Floats, Floats]:
    """Label both panels, and return each link's x and y on the map and its x on `range_axes`.

    These are metres ahead of the BS, metres to its left, and the range. If a range is unknown, they
    are the angles at the BS and at the tag in degrees, and the gain in dB.
    """
    azimuth, elevation = point["link_aod_deg"], 0.0
    arrival, distance = point["link_aoa_deg"], point["link_range_m"]
    if "link_aod_az_deg" in point.coords and point["link_aod_az_deg"].notnull().all():
        azimuth, arrival = point["link_aod_az_deg"], point["link_aoa_az_deg"]
        elevation = np.deg2rad(point["link_aod_el_deg"].to_numpy())
    if distance.isnull().any():  # without delays there are no ranges
        map_axes.set(xlabel=style.label_of(azimuth), ylabel=style.label_of(arrival))
        range_axes.set_xlabel(style.label_of(point["link_gain_db"]))
        return azimuth.to_numpy(), arrival.to_numpy(), point["link_gain_db"].to_numpy()

    # Seen from above, with the BS facing along x. A positive angle is to its right, so down.
    flat, angle = distance.to_numpy() * np.cos(elevation), np.deg2rad(azimuth.to_numpy())
    map_axes.set(xlabel="Along the BS's broadside (m)", ylabel="To its left (m)")
    map_axes.plot(0, 0, "k>", markersize=6)
    map_axes.annotate(
        "BS", (0, 0), (0, 7), textcoords="offset points", horizontalalignment="center"
    )
    map_axes.margins(0.08, 0.12)
    range_axes.set_xlabel(style.label_of(distance))
    return flat * np.cos(angle), -flat * np.sin(angle), distance.to_numpy()


def _draw_site(
    map_axes: Axes, range_axes: Axes, point: xr.Dataset, quantity: str
) -> tuple[PathCollection, list[Artist]]:
    """Draw one point's links on `map_axes`, and against their range on `range_axes`.

    Returns the map's dots, for a colour bar, and the legend's entries.
    """
    name = f"link_{quantity}"
    point = point.isel(link=np.flatnonzero(point[f"{name}_high"].notnull()))
    x, y, distance = _link_positions(map_axes, range_axes, point)
    ends = np.array(interval(point, name))
    tried, few = ~np.isnan(ends[0]), len(x) <= _MOST_BARS
    inside, blocked = (point[f"link_{n}"].to_numpy().astype(bool) for n in ("in_sector", "blocked"))
    kinds = {
        "in sight": tried & inside & ~blocked,
        "no line of sight": tried & inside & blocked,
        "outside the sector": tried & ~inside,
    }
    entries: list[Artist] = []
    if not tried.all():
        look: dict[str, Any] = {"linestyle": "", "marker": ".", "color": "#bbbbbb"}
        map_axes.plot(x[~tried], y[~tried], markersize=4 if few else 1, zorder=0.9, **look)
        entries.append(style.key("no trial", **look))
    heat: dict[str, Any] = {"cmap": style.HEAT, "vmin": 0, "vmax": 1, "edgecolors": "black"}
    for number, (label, which) in enumerate(kinds.items()):
        look = style.look(number) | {"linestyle": "", "markersize": 3.5 if few else 1}
        dots = map_axes.scatter(
            x[which],
            y[which],
            26 if few else 3,
            ends[0, which],
            marker=look["marker"],
            linewidths=0.3 if few else 0,
            **heat,
        )
        shown = ends[:, which] if few else ends[[0, 0, 0]][:, which]
        style.estimates(range_axes, distance[which], Estimate(*shown), name, **look)
        if which.any():
            entries.append(style.key(label, **look | {"markersize": 4}))

    counts = (
        f"{w.sum():,} {label}" for label, w in (kinds | {"no trial": ~tried}).items() if w.any()
    )
    title = f"Links: {', '.join(counts)}"
    if quantity in SUCCESSES and np.isfinite(p_req := float(requirement(point))):
        found = Coverage.of(Estimate(*ends), p_req)
        title += f"\n{found.met:,} meet the requirement, {found.surely:,} of them surely"
        entries += style.requirement_line(range_axes, p_req)
    range_axes.set_title(broken_to_fit(title, _PANEL_INCHES), loc="left", fontsize="medium")
    range_axes.set(ylim=(-0.03, 1.03), ylabel=name_in_words(quantity))
    for axis in map_axes.xaxis, map_axes.yaxis, range_axes.xaxis:
        number_axis(axis)
    return dots, entries
