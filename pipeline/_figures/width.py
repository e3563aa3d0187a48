"""Lays out a finished figure again for a given width, with its text at the same size."""

import math
import re
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure
from matplotlib.text import Text
from matplotlib.ticker import FixedLocator, MaxNLocator

from bsm_core import InputError
from pipeline._figures.layout import broken_to_fit, inches_high, inches_wide

_INCHES_IN = {"": 1, "in": 1, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}
"""A `pt` is TeX's, in which it gives a column's width."""
_NARROWEST, _WIDEST = 2, 24
_LEAST_PANEL_INCHES = 0.9
_LOW_PANEL_INCHES = 1.1
_NAMES_SHARE = 0.42
"""Of the figure's width, the most that names down the side may take."""


class _Panel(NamedTuple):
    """A panel as it was first laid out: its size in inches, and the labels that applied to it."""

    axes: Axes
    width: float
    height: float
    xlabel: str
    ylabel: str


def inches_of(option: str, width: object) -> float:
    """Return a width such as "3.5in", "89mm" or 3.5 in inches, or refuse it for `option`.

    >>> inches_of("--width", "3.5in"), round(inches_of("--width", "8.89 cm"), 3)
    (3.5, 3.5)
    """
    found = re.fullmatch(r"(\d+\.?\d*) *(in|cm|mm|pt|)", str(width).strip())
    inches = float(found[1]) * _INCHES_IN[found[2]] if found else math.nan
    if not _NARROWEST <= inches <= _WIDEST:
        raise InputError(
            f"{option}: got {width}, expected {_NARROWEST} to {_WIDEST} inches, "
            "as in 3.5in, 8.9cm, 89mm or 252pt."
        )
    return inches


def fit_width(figure: Figure, inches: float) -> None:
    """Make the figure this wide, and as high as it then needs. Call it inside `styled()`.

    Panels that would get too narrow move to further rows. If even one to a row would, it raises an
    InputError.
    """
    _lay_out(figure)
    panels = _panels_of(figure)
    columns = math.ceil(len(panels) / len({round(panel.axes.bbox.y0) for panel in panels}))
    _fit_heading_and_legend(figure, inches)
    for panel in panels:
        _break_names(panel.axes.yaxis, _NAMES_SHARE * inches)
    if len(panels) > 1 and inches < 0.75 * figure.get_figwidth() and not figure.subfigs:
        _move_colour_bars_up(figure, [panel.axes for panel in panels])
    for fewer in [columns] if figure.subfigs else range(columns, 0, -1):
        if fewer < columns:
            _move_to_grid(figure, panels, fewer)
        if _fit_panels(figure, panels, inches, fewer):
            return
    raise InputError(
        f"A width of {inches:.3g} inches leaves this picture's panels no room beside their labels. "
        "Take a greater width, or shorter names."
    )


def _lay_out(figure: Figure) -> bool:
    """Place the panels, and tell whether their labels left any room for them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        if engine := figure.get_layout_engine():
            engine.execute(figure)
    return not any("collapsed" in str(warning.message) for warning in caught)


def _size(axes: Axes) -> tuple[float, float]:
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def _panels_of(figure: Figure) -> list[_Panel]:
    """List the panels. One without a label has that of its row's first or its column's last."""
    for hidden in [axes for axes in figure.axes if not axes.get_visible()]:
        hidden.remove()
    grid = [axes for axes in figure.axes if axes.get_subplotspec()]
    panels = []
    for axes in grid:
        column = [other for other in grid if abs(other.bbox.x0 - axes.bbox.x0) < 1]
        row = [other for other in grid if abs(other.bbox.y0 - axes.bbox.y0) < 1]
        labels = (
            axes.get_xlabel() or column[-1].get_xlabel(),
            axes.get_ylabel() or row[0].get_ylabel(),
        )
        panels.append(_Panel(axes, *_size(axes), *labels))
    return panels


def _fit_heading_and_legend(figure: Figure, inches: float) -> None:
    for text in figure.texts:
        if not text.get_rotation():
            _break_text(text, inches - 0.1)
    for legend in list(figure.legends):
        handles = [handle for handle in legend.legend_handles if handle]
        labels = [broken_to_fit(text.get_text(), inches - 0.6) for text in legend.get_texts()]
        options: dict[str, Any] = {"loc": "outside lower center", "columnspacing": 1}
        for columns in range(len(labels), 0, -1):
            legend.remove()
            legend = figure.legend(handles, labels, ncols=columns, handletextpad=0.5, **options)
            if legend.get_window_extent().width / figure.dpi < inches - 0.1:
                break


def _break_names(axis: Axis, inches: float) -> None:
    ticks, texts = _shown_ticks(axis)
    if _has_names(axis):
        axis.set_ticks(ticks, [broken_to_fit(text, inches) for text in texts])


def _move_colour_bars_up(figure: Figure, grid: list[Axes]) -> None:
    """Put each map's colour bar above the panels, where it takes none of their width."""
    for shown in [x for axes in grid for x in (*axes.images, *axes.collections)]:
        if bar := shown.colorbar:
            label = bar.ax.get_ylabel().replace("\n", " ")
            same: dict[str, Any] = {
                "extend": bar.extend,
                "ticks": bar.locator,
                "format": bar.formatter,
            }
            bar.remove()
            figure.colorbar(
                shown, ax=grid, location="top", aspect=25, pad=0.01, label=label, **same
            )


def _move_to_grid(figure: Figure, panels: Sequence[_Panel], columns: int) -> None:
    """Put the panels in rows of `columns`. Labels that a neighbour repeats are left out."""
    grid = figure.add_gridspec(math.ceil(len(panels) / columns), columns)
    for number, panel in enumerate(panels):
        axes, left = panel.axes, panels[number - 1] if number % columns else None
        below = panels[number + columns] if number + columns < len(panels) else None
        axes.set_subplotspec(grid[number])
        axes.set_xlabel("" if below and below.xlabel == panel.xlabel else panel.xlabel)
        axes.set_ylabel("" if left and left.ylabel == panel.ylabel else panel.ylabel)
        axes.tick_params(
            labelbottom=not (below and axes.get_shared_x_axes().joined(axes, below.axes)),
            labelleft=not (left and axes.get_shared_y_axes().joined(axes, left.axes)),
        )


def _fit_panels(figure: Figure, panels: Sequence[_Panel], inches: float, columns: int) -> bool:
    """Size the figure for panels in so many columns, and tell whether they are wide enough."""
    rows, first = math.ceil(len(panels) / columns), panels[0]
    rows = len(figure.subfigs) or rows
    spare = sum(legend.get_window_extent().height for legend in figure.legends) / figure.dpi
    figure.set_size_inches(inches, rows * (first.height + 1.5) + spare + 1)
    if not _lay_out(figure):
        return False
    width = min(_size(panel.axes)[0] for panel in panels)
    if width < min(_LEAST_PANEL_INCHES, first.width):
        return False
    height = first.height
    if _has_names(first.axes.yaxis):
        names = _shown_ticks(first.axes.yaxis)[1]
        height = max(height, len(names) * max(map(inches_high, names)))
    elif not figure.subfigs:
        height = min(height, max(height * width / first.width, _LOW_PANEL_INCHES))
    for step in range(4):  # text and panels size each other, and settle in a few rounds
        figure.set_figheight(figure.get_figheight() + rows * (height - _size(first.axes)[1]))
        _lay_out(figure)
        if step == 1:
            for axes in figure.axes:
                _fit_texts(axes)
            _lay_out(figure)
    return True


def _break_text(text: Text, inches: float) -> None:
    text.set_text(broken_to_fit(text.get_text(), inches))


def _fit_texts(axes: Axes) -> None:
    """Break an axes' titles and labels to its size, and thin its ticks until they do not touch."""
    width, height = _size(axes)
    for place in "left", "center":
        if title := axes.get_title(place):
            (text, *_) = (x for x in axes.findobj(Text) if x.get_text() == title)
            _break_text(text, width + 0.1)
    _break_text(axes.xaxis.label, width)
    _break_text(axes.yaxis.label, height + 0.3)
    _thin_ticks(axes.xaxis, width)
    _thin_ticks(axes.yaxis, height)


def _shown_ticks(axis: Axis) -> tuple[list[float], list[str]]:
    low, high = sorted(axis.get_view_interval())
    ticks = [tick for tick in axis.get_majorticklocs() if low <= tick <= high]
    return ticks, axis.get_major_formatter().format_ticks(ticks)


def _has_names(axis: Axis) -> bool:
    return any(re.search(r"[^\W\de]", text) for text in _shown_ticks(axis)[1])


def _thin_ticks(axis: Axis, inches: float) -> None:
    """Take fewer numbers if their labels touch. Names are all needed, so they are turned."""
    labels = axis.get_majorticklabels()
    side_by_side = isinstance(axis, XAxis) and not (labels and labels[0].get_rotation())
    scale = axis.get_transform().transform

    def touch() -> bool:
        ticks, texts = _shown_ticks(axis)
        sizes = [inches_wide(x) + 0.03 if side_by_side else inches_high(x) for x in texts]
        gaps = np.diff(scale(np.array(ticks))) * inches / np.ptp(scale(axis.get_view_interval()))
        return bool((abs(gaps) < np.add(sizes[1:], sizes[:-1]) / 2).any())

    if _has_names(axis) and (not side_by_side or touch()):
        if side_by_side:
            axis.set_tick_params(labelrotation=90)
        return
    ticks, locator = _shown_ticks(axis)[0], axis.get_major_locator()
    for step in range(1, len(ticks)):
        if not touch():
            return
        if isinstance(locator, MaxNLocator):
            locator.set_params(nbins=len(ticks) - step + 1, min_n_ticks=1)
        else:
            axis.set_major_locator(FixedLocator(ticks[:: step + 1]))
