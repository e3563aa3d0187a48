"""A traced site, link by link: where the tag is found and locked, and where it is not."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from pipeline._figures import style
from pipeline._plan import spelled

_MOST_POINTS = 4
_MOST_BARS = 300


def draw_links(dataset: xr.Dataset, quantity: str) -> Figure:
    """For each point, a map of the links and their probability against range."""
    name, dims = f"link_{quantity}", dataset["trials"].dims
    known = dataset[name].notnull().any("link").to_numpy()
    places = [place for place in np.ndindex(known.shape) if known[place]]
    chosen = np.unique(np.linspace(0, len(places) - 1, _MOST_POINTS).round().astype(int))
    figure, grid = style.canvas(len(chosen), 2, 0.9 + 2.3 * len(chosen))
    for (plan, profile), number in zip(grid, chosen, strict=True):
        point = dataset.isel(dict(zip(dims, places[number], strict=True)))
        point = point.isel(link=np.flatnonzero(point[name].notnull()))
        dots, entries = _one_site(plan, profile, point, name)
        where = (f"{d} = {spelled(point[d].item())}" for d in dims)
        plan.set_title(textwrap.fill(", ".join([quantity, *where]), 50), loc="left")
    figure.colorbar(dots, ax=grid[:, 0])
    if len(places) > len(chosen):
        figure.suptitle(f"{len(chosen)} of the sweep's {len(places)} points")
    style.legend(figure, entries)
    return figure


def _one_site(plan: Any, profile: Any, point: xr.Dataset, name: str) -> tuple[Any, list[Any]]:
    distance, angle = point["link_range_m"].to_numpy(), point["link_aod_deg"].to_numpy()
    if np.isfinite(distance).all():
        x, y = distance * np.cos(np.deg2rad(angle)), distance * np.sin(np.deg2rad(angle))
        plan.set(xlabel="Along the BS's broadside (m)", ylabel="Across (m)")
        plan.plot(0, 0, "k>", markersize=6)
        plan.annotate(
            "BS", (0, 0), (0, 7), textcoords="offset points", horizontalalignment="center"
        )
        profile.set_xlabel(style.label_of(point["link_range_m"]))
    else:  # without delays there are no ranges
        x, y, distance = angle, point["link_aoa_deg"].to_numpy(), point["link_gain_db"].to_numpy()
        plan.set(
            xlabel=style.label_of(point["link_aod_deg"]),
            ylabel=style.label_of(point["link_aoa_deg"]),
        )
        profile.set_xlabel(style.label_of(point["link_gain_db"]))
    profile.set(ylim=(-0.03, 1.03), ylabel=name.removeprefix("link_"))

    inside, blocked = point["link_in_sector"].to_numpy(), point["link_blocked"].to_numpy()
    kinds = {
        "in sight": inside & ~blocked,
        "no line of sight": inside & blocked,
        "outside the sector": ~inside,
    }
    few, entries = len(x) <= _MOST_BARS, []
    shown = point if few else point[[name]]
    for number, (label, which) in enumerate(kinds.items()):
        look: dict[str, Any] = style.look(number) | {
            "linestyle": "",
            "markersize": 3.5 if few else 1,
        }
        heat = {
            "cmap": style.HEAT,
            "vmin": 0,
            "vmax": 1,
            "edgecolors": "black",
            "linewidths": 0.3 * few,
        }
        dots = plan.scatter(
            x[which], y[which], 26 if few else 3, point[name][which], marker=look["marker"], **heat
        )
        style.series(profile, distance[which], shown.isel(link=which), name, **look)
        entries.append(style.key(label, **look | {"markersize": 4}))
    counts = (f"{which.sum()} {label}" for label, which in kinds.items() if which.any())
    profile.set_title(textwrap.fill(f"Links: {', '.join(counts)}", 50), loc="left")
    return dots, entries
