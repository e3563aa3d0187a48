"""Panels of a set size, ticks whose labels do not touch, and a figure that grows around them.

A picture starts as large as its panels alone. `finish` adds the room that its texts take, and
Matplotlib's constrained layout places them.
"""

import math
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path
from matplotlib.ticker import FixedLocator, Formatter, Locator, LogLocator, MaxNLocator, NullLocator

from pipeline._figures import style

PANEL_INCHES = {1: (4.7, 3.0), 2: (3.0, 2.1), 3: (2.0, 1.7), 4: (1.9, 1.5)}
"""By the number of columns: the least width and height of the area that holds the data."""
_LONGEST_INCHES = 24.0
_GAP_INCHES = 0.15
_KEY_INCHES = 0.55
_NAME_INCHES = 2.2
_HINTING = 1.1
"""On a coarse screen, text is up to this much wider than its outlines."""


def inches_wide(text: str) -> float:
    measure, font = text_to_path.get_text_width_height_descent, FontProperties()
    return max(measure(line, font, False)[0] for line in text.split("\n")) * _HINTING / 72


def inches_high(text: str) -> float:
    return (text.count("\n") + 1) * 1.35 * FontProperties().get_size() / 72


def broken_to_fit(text: str, inches: float) -> str:
    """Break the text into lines of at most this width: at spaces, and in a word if it must."""
    broken, paragraphs = text, text.split("\n")
    while (width := inches_wide(broken)) > inches:
        letters = int(max(map(len, broken.split("\n"))) * inches / width)
        broken = "\n".join(textwrap.fill(x, letters, break_on_hyphens=False) for x in paragraphs)
    return broken


def upright_names(names: Sequence[str], inches: float) -> list[str] | None:
    """Break the names to fit side by side in this width, or return None if they do not."""
    room = inches / len(names) - 0.1
    if any(inches_wide(word) > room for name in names for word in name.split(" ")):
        return None
    texts = [broken_to_fit(name, room) for name in names]
    return texts if all(text.count("\n") < 3 for text in texts) else None


def stacked_names(names: Sequence[str], pitch: float = 0) -> tuple[list[str], float]:
    """Break names that stand at right angles to an axis, at least `pitch` inches apart.

    Returns them, and the length in inches that the axis needs.
    """
    texts = [broken_to_fit(name, _NAME_INCHES) for name in names]
    return texts, len(texts) * max(pitch, max(map(inches_high, texts)) + 0.03)


def panel_grid(
    titles: Sequence[str], columns: int, labels: Sequence[str], lengths: Sequence[float]
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its panels, row by row: one for each title, on shared axes.

    `labels` and `lengths` are those of x and y. An axis is made as long as it needs, in inches.
    """
    rows, (width, height) = math.ceil(len(titles) / columns), PANEL_INCHES[columns]
    width = max(width, min(lengths[0], _LONGEST_INCHES / columns))
    height = max(height, min(lengths[1], _LONGEST_INCHES / rows))
    figure, grid = style.canvas(
        rows, columns, rows * height, columns * width, sharex=True, sharey=True
    )
    panels: list[Axes] = list(grid.flat[: len(titles)])
    for spare in grid.flat[len(titles) :]:
        spare.remove()
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(broken_to_fit(title, width), fontsize="medium")
    for axes in panels[::columns]:
        axes.set_ylabel(broken_to_fit(labels[1], height))
    for axes in panels[-columns:]:
        axes.set_xlabel(broken_to_fit(labels[0], width))
        axes.tick_params(labelbottom=True)
    return figure, panels


def finish(figure: Figure, notes: Sequence[str], entries: Sequence[Artist] = ()) -> Figure:
    """Add the notes above and the legend below, and enlarge the figure for all that is no panel."""
    renderer = RendererAgg(1, 1, figure.dpi)  # type: ignore[no-untyped-call]
    width, height = figure.get_size_inches() + _inches_around_panels(figure, renderer)
    if heading := broken_to_fit("\n".join(filter(None, notes)), width - 0.3):
        figure.suptitle(heading, fontsize="medium")
    for entry in entries:
        label = broken_to_fit(str(entry.get_label()), width - 2 * _KEY_INCHES)
        entry.set_label(f" {label}" if label.startswith("_") else label)  # or Matplotlib hides it
    labels = (str(entry.get_label()) for entry in (*entries, *style.bound_keys(figure)))
    widest = max(map(inches_wide, labels), default=0)
    style.legend(figure, entries, max(int((width - 0.2) / (widest + _KEY_INCHES)), 1))
    for outside in (*figure.texts, *figure.legends):
        height += outside.get_window_extent(renderer).height / figure.dpi + _GAP_INCHES
    figure.set_size_inches(width, height)
    return figure


def _inches_around_panels(figure: Figure, renderer: RendererAgg) -> tuple[float, float]:
    """Measure the width and the height that titles, labels, ticks and a colour bar add."""
    rows, columns = _grid_shape(figure.axes[0])
    margins, bars = np.zeros((rows, columns, 4)), 0.0  # left, bottom, right and top
    for axes in figure.axes:
        box = axes.get_tightbbox(renderer, for_layout_only=True) or axes.bbox
        if place := axes.get_subplotspec():
            beyond = np.subtract(box.extents, axes.bbox.extents)
            margins[place.rowspan[0], place.colspan[0]] = abs(beyond)
        else:
            bars += box.width + 0.06 * figure.bbox.width  # Matplotlib sets it off by a share
    across = (margins[..., ::2].max(axis=0).sum() + bars) / figure.dpi
    down = margins[..., 1::2].max(axis=1).sum() / figure.dpi
    return across + columns * _GAP_INCHES, down + rows * _GAP_INCHES


def _grid_shape(axes: Axes) -> tuple[int, int]:
    grid = axes.get_gridspec()
    return grid.get_geometry() if grid else (1, 1)


def number_axis(
    axis: Axis, *, log: bool = False, at: Sequence[float] = (), whole: bool = False
) -> None:
    """Put ticks `at` these numbers if they fit, and else at round ones, with no offset or factor.

    `whole` keeps them at integers. Call it once the axis has its limits.
    """
    if log:
        axis.axes.set(**{"xscale" if isinstance(axis, XAxis) else "yscale": "log"})
    low, high = sorted(axis.get_view_interval())
    locators: list[Locator] = [FixedLocator(at)] if at else []
    if axis.get_scale() == "log" and high > 5 * low:
        if high < 1000 * low:
            locators.append(LogLocator(subs=(1, 2, 5), numticks=99))
        locators += [LogLocator(numticks=count) for count in (20, 10, 7, 5, 4, 3)]
    else:
        counts = range(min(max(int(_inches_long(axis) / 0.33), 6), 9), 0, -1)
        locators += [MaxNLocator(count, steps=[1, 2, 5, 10], integer=whole) for count in counts]
    axis.set_major_formatter(_NumberFormatter())
    _use_first_that_fits(axis, locators, side_by_side=isinstance(axis, XAxis))


def name_axis(axis: Axis, names: Sequence[str], *, upright: bool = True) -> None:
    """Put the names at 0, 1, 2 and so on, or as many as fit. Along x they may be turned a quarter.

    Call it once the axis has its limits.
    """
    is_x = isinstance(axis, XAxis)
    if is_x and not upright:
        for axes in axis.axes.get_shared_x_axes().get_siblings(axis.axes):
            axes.tick_params("x", labelrotation=90)
    axis.set_major_formatter(lambda value, _: names[min(max(round(value), 0), len(names) - 1)])
    least_step = 1 + int(len(names) * inches_high("") / _inches_long(axis))
    steps = range(least_step, len(names) + 1)
    locators = (FixedLocator(range(0, len(names), step)) for step in steps)
    _use_first_that_fits(axis, locators, side_by_side=is_x and upright)


def _inches_long(axis: Axis) -> float:
    """Return the axis's length, while the figure is still as large as its panels alone."""
    (rows, columns), box = _grid_shape(axis.axes), axis.axes.figure.bbox
    pixels = box.width / columns if isinstance(axis, XAxis) else box.height / rows
    return float(pixels / axis.axes.figure.dpi)


def _use_first_that_fits(axis: Axis, locators: Iterable[Locator], *, side_by_side: bool) -> None:
    """Give the axis the first locator whose labels do not touch, or else the last."""
    axis.set_minor_locator(NullLocator())
    scale, (low, high) = axis.get_transform().transform, sorted(axis.get_view_interval())
    inches_per_unit = _inches_long(axis) / np.ptp(scale(np.array([low, high])))
    for locator in locators:
        axis.set_major_locator(locator)
        ticks = [tick for tick in locator() if low <= tick <= high]
        texts = axis.get_major_formatter().format_ticks(ticks)
        sizes = [inches_wide(x) + 0.06 if side_by_side else inches_high(x) for x in texts]
        if (np.diff(scale(np.array(ticks))) * inches_per_unit >= max(sizes, default=0)).all():
            return


def number_texts(values: Sequence[float]) -> list[str]:
    """Format numbers with as few digits as tell each from its neighbours.

    >>> number_texts([28e9, 28.001e9]), number_texts([-1000, 1e-17, 1000])
    (['2.8e10', '2.8001e10'], ['−1000', '0', '1000'])
    """
    numbers, texts = np.asarray(values, float), []
    steps = np.abs(np.diff(numbers))
    gaps = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))
    for value, gap in zip(numbers.tolist(), gaps.tolist(), strict=False):
        shown = 0.0
        if math.isinf(gap) or abs(value) > 1e-9 * gap:
            rounded = (float(f"{value:.{digits}g}") for digits in range(4, 18))
            shown = next((x for x in rounded if abs(x - value) <= gap / 1000), value)
        if shown == 0 or 1e-4 <= abs(shown) < 1e6:
            text = np.format_float_positional(shown, trim="-")
        else:
            text = np.format_float_scientific(shown, trim="-", exp_digits=1).replace("+", "")
        texts.append(text.replace("-", "−"))
    return texts


class _NumberFormatter(Formatter):
    def __call__(self, x: float, pos: int | None = None) -> str:
        return number_texts([x])[0]

    def format_ticks(self, values: list[float]) -> list[str]:
        return number_texts(values)
