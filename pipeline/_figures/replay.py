"""Draws one trial: what the BS saw over time, and where both ends pointed, against the truth."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from numpy.typing import NDArray

from pipeline._figures import style
from pipeline._results import replay_summary, service_order

_PHASES = {
    "discovery": ("discovery", style.COLOURS[4]),
    "bs_sweep": ("BS sweep", style.COLOURS[0]),
    "tag_sweep": ("tag sweep", style.COLOURS[2]),
    "other_dwells": ("other dwells", style.COLOURS[5]),
    "commands": ("command", style.COLOURS[7]),
    "feedback": ("feedback", style.COLOURS[3]),
}
_MARKS: dict[str, dict[str, Any]] = {
    "threshold": {"color": "black", "linestyle": ":"},
    "strongest receive beam": {"color": style.COLOURS[1]},
    "its threshold": {"color": style.COLOURS[1], "linestyle": ":"},
    "redrawn, given no trigger": {"color": "#999999", "linewidth": 0.8},
    "trigger": {"color": "black", "linestyle": "", "marker": "o", "mfc": "none", "markersize": 6},
    "missed command": {"color": "black", "linestyle": "", "marker": "x", "markersize": 5},
    "time limit": {"color": "black", "linestyle": "-."},
    "reference path": {"color": "red", "linestyle": "--", "linewidth": 1},
    "other paths": {"color": "red", "linewidth": 0.5, "alpha": 0.5},
    "locked beam": {"linestyle": "", "marker": "*", "markersize": 9, "color": "white", "mec": "k"},
}
_ENDINGS = {"success": "o", "not found by then": "|", "not locked by then": "x", "bad lock": "v"}
"""In an inventory, the marks of a tag's outcomes, in the order of their flags."""
_MARKS |= {
    name: {"color": "black", "linestyle": "", "marker": marker, "markersize": 5, "mfc": "white"}
    for name, marker in _ENDINGS.items()
}
_ENDS = {"bs": "BS", "tag": "Tag"}
_MOST_PATHS = 8
_MOST_SHAPES = 2000
"""More steps than this are drawn as an image, also in a PDF."""


def draw_replay(replay: xr.Dataset) -> Figure:
    """Draw a replay. The search and the alignment each get a column, with its own time scale."""
    if "tag" in replay.dims:
        return _draw_inventory(replay)
    is_search = replay["phase"].to_numpy() == "discovery"
    parts = [replay.isel(step=x) for x in (is_search, ~is_search) if x.any()] or [replay]
    rows = [(end, axis) for end in _ENDS for axis in "uv" if f"{end}_{axis}" in replay]
    levels = _decibels(replay["energy"])
    colours = ScalarMappable(Normalize(0, np.nanmax([*levels, 3])), style.HEAT)
    with style.styled():
        figure, grid = style.canvas(
            1 + len(rows),
            len(parts),
            2.4 + 1.3 * len(rows),
            sharex="col",
            sharey="row",
            width_ratios=(1, 2)[: len(parts)],
        )
        for column, steps in zip(grid.T, parts, strict=True):
            draw_energy(column[0], steps)
            for axes, (end, axis) in zip(column[1:], rows, strict=True):
                _draw_beams(axes, steps, end, axis, colours, is_last=steps is parts[-1])
            _set_time_axis(column, steps)
        grid[0, 0].set_ylabel("Level over noise (dB)")
        for axes, (end, axis) in zip(grid[1:, 0], rows, strict=True):
            axes.set_ylabel(f"{_ENDS[end]} direction, {axis}")
        figure.colorbar(colours, ax=grid[1:], label="Energy over noise (dB)", aspect=30, pad=0.02)
        point = style.legible(replay.attrs.get("point", ""))
        figure.suptitle(f"{replay_summary(replay)}\n{point}".strip())
        style.legend(figure, phase_keys(figure, set(replay["phase"].values)), 5)
    return figure


def _draw_inventory(replay: xr.Dataset) -> Figure:
    """Draw a row for each tag, in the order of service, on one time axis."""
    order = np.array(service_order(replay))
    rows, phases = order.argsort(), replay["phase"].to_numpy()
    x = 1e3 * np.stack([replay[name] for name in ("start_s", "end_s", "end_s", "start_s")], 1)
    y = rows[replay["step_tag"].to_numpy()][:, None] + [-0.4, -0.4, 0.4, 0.4]
    with style.styled():
        figure, grid = style.canvas(1, 1, 2.2 + 0.13 * min(len(rows), 40))
        axes = grid[0, 0]
        for phase, (_, colour) in _PHASES.items():
            shapes = np.stack([x, y], 2)[phases == phase]
            boxes = PolyCollection(list(shapes), color=colour, linewidths=0.2)
            boxes.set_rasterized(len(shapes) > _MOST_SHAPES)
            axes.add_collection(boxes)
        lock_ms, limit_ms = (1e3 * replay[n].to_numpy() for n in ("time_to_lock_s", "time_limit_s"))
        for flag, mark in enumerate(_ENDINGS):
            if (own := replay["outcome"].to_numpy() == flag).any():
                at = np.where(np.isnan(lock_ms), limit_ms, lock_ms)[own]
                _mark(axes, mark, at, rows[own], clip_on=False, zorder=5)
        every = -(-len(rows) // 40)
        axes.set_yticks(np.arange(len(rows))[::every], order[::every], fontsize="small")
        axes.set(xlabel="Time (ms)", ylabel="Tag", ylim=(len(rows) - 0.4, -0.6), xlim=(0, None))
        axes.grid(False, axis="y")
        point = style.legible(replay.attrs.get("point", ""))
        figure.suptitle(f"{replay_summary(replay)}\n{point}".strip())
        style.legend(figure, phase_keys(figure, set(phases)), 4)
    return figure


def phase_keys(figure: Figure, phases: Collection[str]) -> list[Any]:
    """Return the legend's entries for these phases, and for the marks that the figure has."""
    used = {line.get_gid() for axes in figure.axes for line in axes.lines}
    return [
        *(Patch(color=c, alpha=0.5, label=x) for n, (x, c) in _PHASES.items() if n in phases),
        *(style.key(name, **look) for name, look in _MARKS.items() if name in used),
    ]


def _decibels(values: xr.DataArray) -> NDArray[Any]:
    return np.asarray(10 * np.log10(np.maximum(values.to_numpy().astype(float), 1e-3)))


def _mark(axes: Axes, name: str, x: Any, y: Any, **more: Any) -> None:
    axes.plot(x, y, gid=name, **_MARKS[name] | more)


def draw_energy(axes: Axes, steps: xr.Dataset) -> None:
    """Draw the steps' levels and thresholds in dB against the time in ms, over their phases."""
    phases, edges = steps["phase"].to_numpy(), 1e3 * np.stack([steps["start_s"], steps["end_s"]], 1)
    redrawn = steps.get("redrawn", xr.zeros_like(steps["start_s"])).to_numpy() == 1

    def stairs(name: str, shown: Any) -> tuple[NDArray[Any], NDArray[Any]]:
        return edges.ravel(), np.where(shown, _decibels(steps[name]), np.nan).repeat(2)

    changes = np.flatnonzero(phases[1:] != phases[:-1]) + 1
    for run in np.split(np.arange(len(phases)), changes) if len(phases) else ():
        span = edges[run[0], 0], edges[run[-1], 1]
        axes.axvspan(*span, color=_PHASES[phases[run[0]]][1], alpha=0.18, linewidth=0.6)
    for phase, (_, colour) in _PHASES.items():
        axes.plot(*stairs("energy", (phases == phase) & ~redrawn), color=colour)
    for mark, name, shown in (
        ("redrawn, given no trigger", "energy", redrawn),
        ("redrawn, given no trigger", "beam_power", redrawn),
        ("strongest receive beam", "beam_power", ~redrawn),
        ("threshold", "threshold", phases == "discovery"),
        ("its threshold", "beam_threshold", phases == "discovery"),
    ):
        if name in steps and np.isfinite((line := stairs(name, shown))[1]).any():
            _mark(axes, mark, *line)
    for name, limit in ("energy", "threshold"), ("beam_power", "beam_threshold"):
        if limit in steps and (over := (steps[name] > steps[limit]).to_numpy()).any():
            over &= phases == "discovery"
            at, level = edges[over].mean(axis=1), _decibels(steps[name])[over]
            _mark(axes, "trigger", at, level, clip_on=False)
    if "heard" in steps and (missed := steps["heard"].to_numpy() == 0).any():
        at = edges[missed].mean(axis=1)
        _mark(
            axes, "missed command", at, np.full(len(at), 0.9), transform=axes.get_xaxis_transform()
        )


def _draw_beams(
    axes: Axes, steps: xr.Dataset, end: str, axis: str, colours: ScalarMappable, *, is_last: bool
) -> None:
    """Draw each step's beam at one end, coloured by its energy, under the paths and the lock."""
    across = {"transform": axes.get_yaxis_transform()}
    if f"{end}_beam_{axis}" in steps:
        seen = steps.isel(step=steps["energy"].notnull())
        centre = np.nan_to_num(seen[f"{end}_beam_{axis}"].to_numpy())  # a Van Atta tag spans all
        half = seen[f"{end}_beam_width"].to_numpy() / 2
        x = 1e3 * np.stack([seen[name] for name in ("start_s", "end_s", "end_s", "start_s")], 1)
        y = centre[:, None] + half[:, None] * [-1, -1, 1, 1]
        faces = colours.to_rgba(_decibels(seen["energy"]))
        boxes = PolyCollection(list(np.stack([x, y], 2)), facecolors=faces, linewidths=0)
        boxes.set_rasterized(len(x) > _MOST_SHAPES)
        axes.add_collection(boxes)
    directions, gains_db = steps[f"path_{end}_{axis}"].to_numpy(), steps["path_gain_db"].to_numpy()
    for path in 1 + np.argsort(-gains_db[1:])[:_MOST_PATHS] if is_last else ():
        length = max(0.12 + 0.004 * (gains_db[path] - gains_db.max()), 0.01)
        _mark(axes, "other paths", [0, length], [directions[path]] * 2, **across)
    _mark(axes, "reference path", [0, 1], [directions[0]] * 2, **across)
    if is_last and np.isfinite(locked := float(steps.get(f"locked_{end}_{axis}", np.nan))):
        _mark(axes, "locked beam", 1e3 * float(steps["end_s"][-1]), locked, clip_on=False, zorder=5)
    axes.set_ylim(-1, 1)
    axes.grid(False)


def _set_time_axis(column: Any, steps: xr.Dataset) -> None:
    column[-1].set_xlabel("Time (ms)")
    if not steps.sizes["step"]:
        return
    start, end = 1e3 * float(steps["start_s"][0]), 1e3 * float(steps["end_s"][-1])
    column[-1].set_xlim(start, end + 1e-9)
    if start <= (limit := 1e3 * float(steps.get("time_limit_s", np.nan))) <= end:
        for axes in column:
            _mark(axes, "time limit", [limit] * 2, [0, 1], transform=axes.get_xaxis_transform())
