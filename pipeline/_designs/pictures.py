"""The pictures of a design, of its beams, and of a sweep of designs."""

import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.ticker import LogLocator

from bsm_core import Design
from pipeline._designs.record import Entry, open_design, record_of
from pipeline._figures import broken_to_fit, style
from pipeline._plan import spelled
from pipeline._results import REQUIRED, SUCCESSES, coordinate_of, open_result, swept_dims

_Panel = Callable[[Axes, Entry], list[Any]]
"""Draws from the content of design.json, and returns its entries for the legend."""
_SUCCESS = "Probability of success"
_BS_WIDTH = "BS beamwidth Θa (direction cosine)"
_LABEL_INCHES = 2.0
_LOG_ABOVE = 30
"""A key whose values span a larger ratio than this gets a logarithmic axis."""
_DEPTH_DB = 25
_GAIN_WORDS = {"best": "the best codeword in each direction", "middle": "one codeword"}
_MOST_LINES = 8
_KINDS = "van_atta", "risk", "limit"
"""In the order of `style.COLOURS`: blue, red and green."""
_SLIDE_INCHES = 4.05, 7.2
"""16:9. Filling a slide, it shows its smallest text at 16 points."""


def design_picture(design: Design) -> Figure:
    return draw_design(record_of(design))


def design_pictures(path: Path) -> dict[str, Figure]:
    """Draw a design.json as `design` and, as `beams`, a beams.nc of the same config beside it."""
    record, beams = open_design(path), path.with_name("beams.nc")
    figures = {"design": draw_design(record)}
    if beams.is_file() and (patterns := open_result(beams)).config == record.get("config"):
        figures["beams"] = draw_beams(patterns)
    return figures


def draw_design(record: Entry) -> Figure:
    """Draw design.json: the answer as the title, a curve, and the greatest limits and risks.

    The curve is along the solved key, or else the paper's law if that applies.
    """
    curve: _Panel | None = _draw_solved_key if "limit" in record else None
    if not curve and (record["theory"].get("applies", True) or "verified" not in record):
        curve = _draw_law
    # Earlier releases stored no summary.
    summary = record.get("summary") or {"title": _verdict(record).capitalize(), "rows": []}
    rows = summary["rows"]
    if not (curve or rows):
        curve = _draw_law
    with style.styled():
        height, width = _SLIDE_INCHES
        figure, grid = style.canvas(1, bool(curve) + bool(rows), height, width)
        entries = [style.key(f"required: {record['p_req']:g}", linestyle=":")]
        if curve:
            entries += curve(grid[0, 0], record)
        if rows:
            _draw_rows(grid[0, -1], record, rows)
        title = broken_to_fit(summary["title"], 0.62 * width)  # measured in the smaller font
        figure.suptitle(title, fontsize=11, fontweight="bold")
        style.legend(figure, entries, 3 if curve is _draw_law else 4)
    return figure


def _draw_rows(axes: Axes, record: Entry, rows: list[Entry]) -> None:
    """Draw a bar from the design's success to each row's, with the row's result in words."""
    places = range(len(rows))
    for place, row in enumerate(rows):
        reached, colour = row["probability"], style.COLOURS[_KINDS.index(row["kind"])]
        axes.barh(place, row["success"], 0.6, left=reached - row["success"], color=colour)
    labels = (row["label"].replace("without ", "without\n") for row in rows)
    axes.set_yticks(places, [broken_to_fit(label, 2.0) for label in labels])
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(places, [broken_to_fit(row["result"], 0.9) for row in rows])
    beside.tick_params(length=0)
    beside.spines["right"].set_visible(False)
    axes.axvline(record["p_req"], color="black", linestyle=":")
    axes.set(xlim=(-0.02, 1.02), ylim=(len(rows) - 0.5, -0.5), xticks=(0, 0.5, 1))
    axes.set(xlabel=record["verified"]["criterion"], title="Limits and risks")
    axes.grid(axis="y", visible=False)


def _draw_solved_key(axes: Axes, record: Entry) -> list[Any]:
    key, limit = record["limit"]["key"], record["limit"]["value"]
    near, verified = record["near_limit"], record["verified"]
    design = "the design" if verified["feasible"] else "the best design found"
    entries = _draw_band(
        axes, near["curve"], f"{design} ({verified['criterion']})", style.COLOURS[2]
    )
    if near.get("ceiling"):
        entries += _draw_band(axes, near["ceiling"], _ceiling_label(record), style.COLOURS[-1])
    axes.axhline(record["p_req"], color="black", linestyle=":")
    if limit is not None:
        label = f"limit: {limit:g}"
        entries.append(axes.axvline(limit, color="black", linestyle="--", label=label))
    variable = xr.DataArray(coordinate_of("at", key, []))
    first, last = near["curve"][0]["at"], near["curve"][-1]["at"]
    if "dB" not in variable.attrs.get("units", "") and last > _LOG_ABOVE * first > 0:
        style.log_axis(axes.xaxis)
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if last < 1e3 * first else (1,)))
    axes.set(xlabel=broken_to_fit(style.label_of(variable), _LABEL_INCHES), ylabel=_SUCCESS)
    axes.set(ylim=(-0.02, 1.02))
    return entries


def _draw_band(axes: Axes, points: list[Entry], label: str, colour: str) -> list[Any]:
    at, value, low, high = ([p[k] for p in points] for k in ("at", "value", "low", "high"))
    axes.fill_between(at, low, high, color=colour, alpha=0.2, linewidth=0)
    return list(axes.plot(at, value, color=colour, label=label))


def _draw_law(axes: Axes, record: Entry) -> list[Any]:
    """Draw the law's best success at each BS width, its choice and the simulated designs."""
    law, verified = record["theory"], record.get("verified") or {}
    widths, heights = ([point[k] for point in law["envelope"]] for k in ("bs_width", "p_e2e"))
    entries: list[Any] = axes.plot(
        widths, heights, color=style.COLOURS[0], label="the law's envelope Ψ (p_e2e)"
    )
    axes.axhline(record["p_req"], color="black", linestyle=":")
    marked = {
        "the law's choice": law,
        "the law's widths, simulated": law.get("delivered"),
        "the design, verified" if verified.get("feasible") else "best found": verified,
        "best with two beams or more": verified.get("best_sweeping"),
    }
    for number, (label, entry) in enumerate(marked.items()):
        if entry:
            name = entry["criterion"]
            value, low, high = (entry[name + end] for end in ("", "_low", "_high"))
            look: dict[str, Any] = style.look(number) | {"linestyle": "", "markersize": 6}
            width = entry["bs_width"] or widths[-1] / entry["beams"]
            bars = [[value - low], [high - value]]
            entries.append(axes.errorbar(width, value, bars, label=f"{label} ({name})", **look))
    style.log_axis(axes.xaxis, sorted({widths[0], *widths[:-5:-3], *widths[-8::-8][:2]}))
    axes.set(xlabel=_BS_WIDTH, ylabel=_SUCCESS, title="Against the paper's law")
    return entries


def _ceiling_label(record: Entry) -> str:
    return f"ceiling at oversampling {record['ceiling']['oversampling']}"


def _verdict(record: Entry) -> str:
    """Return the design's verdict. The first releases stored only whether it is feasible."""
    if not (verified := record.get("verified")):
        return "unverified"
    return str(verified.get("verdict") or ("feasible" if verified["feasible"] else "not feasible"))


def draw_beams(patterns: xr.Dataset) -> Figure:
    """Draw each codebook's gain against direction, from `beam_patterns` or its file beams.nc."""
    books = [str(n).removesuffix("_best") for n in patterns.data_vars if str(n).endswith("_best")]
    are_maps = [patterns[f"{book}_best"].ndim == 2 for book in books]
    heights = [2.7 if is_map else 1.5 for is_map in are_maps]
    with style.styled():
        figure = style.Picture(
            figsize=(style.PAGE_INCHES, 0.4 + sum(heights)), layout="constrained"
        )
        rows = figure.subfigures(len(books), 1, squeeze=False, height_ratios=heights)[:, 0]
        for row, book, is_map in zip(rows, books, are_maps, strict=True):
            gains = {which: patterns[f"{book}_{which}"] for which in _GAIN_WORDS}
            count, top = int(gains["best"].attrs["codewords"]), float(gains["best"].max()) + 1
            row.suptitle(
                f"{book}: {count} {'codeword' if count == 1 else 'codewords'}", fontsize=8.5
            )
            if not is_map:
                _draw_line_gains(row.subplots(), gains, top, patterns.attrs["sector"])
                continue
            pair = row.subplots(1, 2, sharey=True)
            for axes, which in zip(pair, _GAIN_WORDS, strict=True):
                image = _draw_panel_gain(axes, gains[which], top, patterns)
                axes.set_title(_GAIN_WORDS[which], fontsize=7.5)
            pair[0].set_ylabel(style.label_of(gains["best"][gains["best"].dims[0]]))
            row.colorbar(image, ax=pair, label="Array gain (dB)")
        entries = [style.key("edge of the sector", linestyle="--", linewidth=0.8)]
        if not all(are_maps):
            colours = zip(_GAIN_WORDS.values(), style.COLOURS, strict=False)
            entries += [style.key(label, color=colour) for label, colour in colours]
        style.legend(figure, entries, 3)
    return figure


def _draw_line_gains(axes: Axes, gains: dict[str, xr.DataArray], top: float, sector: float) -> None:
    """Draw a line's gains against u = sin θ, on an axis that ends at `top` dB."""
    u = gains["best"]["u"]
    for gain, colour in zip(gains.values(), style.COLOURS, strict=False):
        axes.plot(u, gain, color=colour, linewidth=0.9)
    for edge in -sector / 2, sector / 2:
        axes.axvline(edge, color="black", linestyle="--", linewidth=0.8)
    axes.set(xlim=(-1.01, 1.01), ylim=(top - _DEPTH_DB, top))
    axes.set(xlabel=style.label_of(u), ylabel="Array gain (dB)")


def _draw_panel_gain(axes: Axes, gain: xr.DataArray, top: float, patterns: xr.Dataset) -> AxesImage:
    """Draw a panel's gain over (u, v), in colours that end at `top` dB."""
    width, height = patterns.attrs["sector"], patterns.attrs["vertical_sector"]
    image = axes.imshow(gain, origin="lower", extent=(-1, 1, -1, 1), cmap=style.HEAT)
    image.set_clim(top - _DEPTH_DB, top)
    sector = Rectangle((-width / 2, -height / 2), width, height, fill=False, clip_on=False)
    axes.add_patch(sector).set(linestyle="--", linewidth=0.8, **style.OUTLINED)
    axes.grid(False)
    axes.set(xlabel=style.label_of(gain[gain.dims[1]]), xticks=np.linspace(-1, 1, 5))
    axes.set_yticks(np.linspace(-1, 1, 5))
    return image


def draw_designs(dataset: xr.Dataset) -> Figure:
    """Draw a sweep of designs along its longest numeric key, with a panel for each quantity.

    Each combination of the other keys gets a line, up to eight. Infeasible designs are hollow.
    """
    dims = swept_dims(dataset)
    x = min(dims, key=lambda dim: (dataset[dim].dtype.kind not in "iuf", -dataset.sizes[dim]))
    numeric = dataset[x].dtype.kind in "iuf"
    dataset, others = dataset.sortby(x) if numeric else dataset, [d for d in dims if d != x]
    position = dataset[x].to_numpy() if numeric else np.arange(dataset.sizes[x])
    successes = [name for name in SUCCESSES if f"{name}_low" in dataset]
    names = [n for n in ("limit", *successes, "beams", "tag_width") if n in dataset]
    places = list(np.ndindex(*(dataset.sizes[dim] for dim in others)))
    with style.styled():
        figure, grid = style.canvas(len(names), 1, 0.9 + 1.5 * len(names), 5.6, sharex=True)
        entries = [
            style.key("required", linestyle=":"),
            style.key("not feasible", linestyle="", marker="o", markerfacecolor="white"),
        ]
        for number, place in enumerate(places[:_MOST_LINES]):
            line = dataset.isel(dict(zip(others, place, strict=True)))
            look = style.look(number)
            look.update(linestyle="-" if numeric else "", markersize=5)
            hollow = look | {"linestyle": "", "markerfacecolor": "white", "zorder": 3}
            for axes, name in zip(grid[:, 0], names, strict=True):
                style.series(axes, position, line, name, **look)
                axes.plot(position, line[name].where(~line["feasible"]), **hollow)
                if name in successes:
                    axes.plot(position, line[REQUIRED], color="black", linestyle=":", marker="_")
            if others:
                label = ", ".join(f"{dim} = {spelled(line[dim].item())}" for dim in others)
                entries.append(style.key(label, **look))
        for axes, name in zip(grid[:, 0], names, strict=True):
            short = {"beams": "BS beams"} | {success: success for success in successes}
            axes.set_ylabel(textwrap.fill(short.get(name) or style.label_of(dataset[name]), 20))
        if not numeric:
            grid[-1, 0].set_xticks(position, dataset[x].values, rotation=30, ha="right")
        grid[-1, 0].set_xlabel(style.label_of(dataset[x]))
        if len(places) > _MOST_LINES:
            figure.suptitle(f"The first {_MOST_LINES} of {len(places)} lines")
        style.legend(figure, entries, 2 if len(others) > 1 else 3)
    return figure
