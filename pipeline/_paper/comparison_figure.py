"""Draws all protocols on the same draws: at their best settings, and against the tag width."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from pipeline._figures import style
from pipeline._paper import panels
from pipeline._paper.ranking import (
    WITH_MAP,
    condition_curves,
    criterion_of,
    rank,
    rank_tuned,
    reference_conditions,
)

_LEAST_LOCKS = 0.02
"""Below this share of timely locks, their mean time is too uncertain to draw."""
_AXES = {
    "link.snr_db": ("SNR (dB)", 1),
    "channel.kappa_db": ("κ (dB)", 1),
    "protocol.mean_coherence_s": ("Coherence (ms)", 1e3),
}
_FAMILIES = {
    "Ours and the strongest": ("blind", "guided", "aoa_sweep", "van_atta", "van_atta_aoa"),
    "Other searches": (
        "hierarchical",
        "hierarchical_wide",
        "halving",
        "compressed_sensing",
        "random_scan",
        "no_beamforming",
    ),
    "No modulation": tuple(
        name + suffix
        for name in ("no_modulation", "rssi_feedback", "energy_detection")
        for suffix in ("", WITH_MAP)
    ),
}
_SAME_AS_BLIND = "fixed_narrow"
"""This scheme is not drawn: it equals `blind`, whose BS width is the narrowest by default."""
_CEILING: dict[str, Any] = {"color": "black", "linestyle": ":"}
_POINTS: dict[str, Any] = {"linestyle": ""}

Looks = dict[str, dict[str, Any]]


def _styles_by_family(schemes: Collection[str]) -> list[tuple[str, Looks]]:
    """Return (heading, {scheme: line style}) for each family that has any of the schemes."""
    known = {name for family in _FAMILIES.values() for name in family}
    others = [name for name in schemes if name not in {*known, _SAME_AS_BLIND}]
    most = panels.MOST_CURVES
    families = [
        *_FAMILIES.items(),
        *(("Others", others[at : at + most]) for at in range(0, len(others), most)),
    ]
    rows = []
    for heading, family in families:
        bare = list(dict.fromkeys(name.removesuffix(WITH_MAP) for name in family))
        mapped = {"linestyle": "--", "markerfacecolor": "white"}
        looks = {
            name: style.look(bare.index(name.removesuffix(WITH_MAP)))
            | (mapped if name.endswith(WITH_MAP) else {})
            for name in family
            if name in schemes
        }
        if looks:
            rows.append((heading, looks))
    return rows


def _legend_beside(axes: Axes, heading: str, looks: Looks) -> None:
    axes.legend(
        handles=[style.key(name, **look) for name, look in looks.items()],
        title=heading,
        alignment="left",
        loc="center left",
        bbox_to_anchor=(1.02, 0.5),
    )


def tuned_comparison(data: xr.Dataset) -> Figure:
    """Draw each scheme's tuned success in each condition, with a panel for each family."""
    ranking = rank(data)
    conditions = ranking.best["condition"].values
    families = _styles_by_family(ranking.best["scheme"].values)
    figure, (row,) = style.canvas(1, len(families), 1.8 + 0.4 * len(conditions), 9, sharey=True)
    y = np.arange(len(conditions))
    for axes, (heading, looks) in zip(row, families, strict=True):
        offsets = np.linspace(-0.5, 0.5, len(looks) + 2)[1:-1]
        for offset, (name, look) in zip(offsets, looks.items(), strict=True):
            one = ranking.best.sel(scheme=name)
            panels.plot_probability(axes, y + offset, one, "p_link", turned=True, **look | _POINTS)
        axes.vlines(ranking.ceiling, y - 0.5, y + 0.5, **_CEILING)
        axes.hlines(y[1:] - 0.5, -0.03, 1.03, color="#bbbbbb", linewidth=0.5)
        axes.set(title=heading, xlabel=panels.QUANTITY_WORDS["p_link"], xlim=(-0.03, 1.03))
        axes.grid(False, axis="y")
        keys = [style.key(name, **look | _POINTS) for name, look in looks.items()]
        keys.append(style.key("ceiling", **_CEILING))
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.5)
    row[0].set_yticks(y, conditions)
    row[0].set_ylim(len(conditions) - 0.5, -0.5)
    panels.add_letters(row)
    return figure


def tag_switching(data: xr.Dataset) -> Figure:
    """Draw each scheme's tuned success against the tag's switching time, by family.

    The best Van Atta scheme is repeated beside the families that lack it.
    """
    best = rank_tuned(data).best.sortby("tag_switch_s")
    times_us, families = 1e6 * best["tag_switch_s"].values, _styles_by_family(best["scheme"].values)
    mirrors = best["p_link"].sel(scheme=best["scheme"].str.startswith("van_atta"))
    figure, (row,) = style.canvas(1, len(families), 4.4, sharex=True, sharey=True)
    for axes, (heading, looks) in zip(row, families, strict=True):
        for name, look in looks.items():
            panels.plot_probability(axes, times_us, best.sel(scheme=name), "p_link", **look)
        keys = [style.key(name, **look) for name, look in looks.items()]
        if mirrors.size and not looks.keys() & set(mirrors["scheme"].values):
            keys += axes.plot(times_us, mirrors.max("scheme"), "k--", label="the best Van Atta")
        axes.set(title=heading, xlabel="The tag's switching time (µs)")
        axes.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, 0), borderaxespad=4.5)
    if times_us[0] > 0:
        style.log_axis(row[0].xaxis)
        row[0].xaxis.set_major_formatter("{x:g}")
    panels.probability_axis(row[0], "p_link")
    panels.add_letters(row)
    return figure


def protocols(data: xr.Dataset) -> Figure:
    """Draw success against each varied setting, with a row for each family and one of times."""
    ranking, curves = rank(data), condition_curves(data)
    rows = _styles_by_family(list(ranking.best["scheme"].values))
    size = 0.5 + 1.75 * (len(rows) + 1), 2 + 1.75 * len(curves)
    figure, grid = style.canvas(len(rows) + 1, len(curves), *size, sharex="col", sharey="row")
    for column, ((channel, key), cases) in zip(grid.T, curves.items(), strict=True):
        label, scale = _AXES.get(key, (key, 1))
        x = [scale * value for value in cases.values()]
        best = ranking.best.sel(condition=list(cases))
        for axes, (_, looks) in zip(column, rows, strict=False):
            for name, look in looks.items():
                panels.plot_probability(axes, x, best.sel(scheme=name), ranking.criterion, **look)
        if ranking.ceiling is not None:
            column[0].plot(x, ranking.ceiling.sel(condition=list(cases)), **_CEILING)
        often = best.where(best["p_trigger"] >= _LEAST_LOCKS)
        for name, look in rows[0][1].items():
            style.series(column[-1], x, often.sel(scheme=name), "time_to_lock_s", 1e3, **look)
        column[0].set_title(channel.replace("_", " ").capitalize())
        column[-1].set_xlabel(label)
        if key.endswith("_s"):
            style.log_axis(column[-1].xaxis, x)
    for number, (row, (heading, looks)) in enumerate(zip(grid, rows, strict=False)):
        panels.probability_axis(row[0], ranking.criterion)
        row[0].set_ylabel(row[0].get_ylabel().replace(" of ", " of\n"))
        shows_ceiling = number == 0 and ranking.ceiling is not None
        _legend_beside(row[-1], heading, looks | ({"ceiling": _CEILING} if shows_ceiling else {}))
    style.log_axis(grid[-1, 0].yaxis, [0.5, 1, 2, 5, 10, 20])
    grid[-1, 0].set(ylabel="Mean time\nto lock (ms)", ylim=(0.3, 30))
    _legend_beside(grid[-1, -1], *rows[0])
    panels.add_letters(grid.flat)
    return figure


def tag_widths(data: xr.Dataset) -> Figure:
    """Draw success against the tag width, in the reference and at each varied key's lowest."""
    curves, criterion = condition_curves(data), criterion_of(data)
    channel, reference = next(iter(reference_conditions(curves).items()))
    lowest = [next(iter(cases)) for (name, _), cases in curves.items() if name == channel]
    shown = list(dict.fromkeys([reference, *lowest]))
    rows = _styles_by_family(list(data["protocol"].values))
    size = 0.5 + 1.75 * len(rows), 2 + 1.75 * len(shown)
    figure, grid = style.canvas(len(rows), len(shown), *size, sharex=True, sharey=True)
    for row, (heading, looks) in zip(grid, rows, strict=True):
        for axes, case in zip(row, shown, strict=True):
            for name, look in looks.items():
                curve = data.sel(condition=case, protocol=name)
                panels.plot_probability(axes, data["tag_width"].values, curve, criterion, **look)
            axes.set_title(case.rpartition(", ")[2])
        _legend_beside(row[-1], heading, looks)
    grid[0, 0].set_ylim(-0.02, 1.02)
    panels.width_axis(grid[0, 0].xaxis, data["tag_width"])
    for axes in grid[-1]:
        axes.set_xlabel("Tag width Θd (in sin θ)")
    figure.supylabel(panels.QUANTITY_WORDS[criterion])
    panels.add_letters(grid.flat)
    return figure
