"""One look for every picture: Okabe and Ito's colours, and markers that differ without colour."""

import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from contextvars import ContextVar
from functools import cache
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import NullLocator
from numpy.typing import ArrayLike, NDArray

from bsm_core import Estimate
from bsm_core._for_pipeline import printable
from pipeline._results import interval

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#777777")
MARKERS = ("o", "s", "D", "^", "P", "X", "*", "p", "h", "<", ">")
DASHES = ("-", "--", ":", "-.")
HEAT = "viridis"
PAGE_INCHES = 7.2
OUTLINED: dict[str, Any] = {
    "color": "white",
    "path_effects": [withStroke(linewidth=2.2, foreground="black")],
}
MODEL_STYLES: dict[str, dict[str, Any]] = {
    "theory": {"linestyle": "-", "marker": ""},
    "statistical": {"linestyle": "", "marker": "o", "markerfacecolor": "white"},
    "geometric": {"linestyle": "--", "marker": "s"},
    "sampled": {"linestyle": ":", "marker": "D"},
}
FORMATS: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None},
}
"""By suffix: the metadata to leave out, so that equal pictures give equal files."""

_FAMILIES = (
    *("DejaVu Sans", "STIXGeneral"),  # these two come with Matplotlib
    *("Noto Sans CJK JP", "Noto Sans CJK SC", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
    *("Noto Sans Devanagari", "Noto Sans Thai", "Arial Unicode MS"),
    *("Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
)
"""A letter comes from the first of these fonts that is installed and has it."""
_MOST_BARS = 60
_RC: Any = {
    "font.size": 8,
    "axes.prop_cycle": matplotlib.rcsetup.cycler(color=COLOURS),
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.2,
    "lines.markersize": 3.5,
    "savefig.dpi": 170,
    "svg.hashsalt": "bsm",
}
_TEXT_SIZES = {"axes.titlesize": 1.0625, "legend.fontsize": 0.9375, "figure.labelsize": 1}
"""As shares of font.size."""
_TRUETYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}
"""Matplotlib's default is Type 3, which publishers refuse."""
_PLAIN_TEXT: Any = {
    "text.usetex": False,
    "text.parse_math": False,
    "axes.formatter.use_mathtext": False,
}
_is_styled = ContextVar("is_styled", default=False)


@contextlib.contextmanager
def styled(*, keep_rc: bool = False) -> Iterator[None]:
    """Apply our style inside the block. If blocks are nested, the outermost decides.

    With `keep_rc`, the rcParams that differ from Matplotlib's defaults win over it. Without, they
    do not count, so that a command draws the same on every machine.
    """
    if _is_styled.get():
        yield
        return
    with matplotlib.rc_context():
        if not keep_rc:
            matplotlib.rcdefaults()
        _apply_style()
        token = _is_styled.set(True)
        try:
            yield
        finally:
            _is_styled.reset(token)


def _apply_style() -> None:
    rc: Any = matplotlib.rcParams
    defaults: Any = matplotlib.rcParamsDefault
    if rc["text.usetex"]:
        warnings.warn("text.usetex is left off: the labels are plain text, not TeX.", stacklevel=1)
    rc.update({key: value for key, value in _RC.items() if rc[key] == defaults[key]})
    for key, share in _TEXT_SIZES.items():
        if rc[key] == defaults[key]:
            rc[key] = share * rc["font.size"]
    has_font = any(rc[key] != defaults[key] for key in ("font.family", "font.sans-serif"))
    rc["font.family"] = [*(rc["font.family"] if has_font else ()), *_installed_fonts()]
    rc.update(_PLAIN_TEXT)


class Picture(Figure):
    """A figure that saves its text as TrueType, and shows in a notebook without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        # PdfPages embeds its fonts when it is closed, so its pages must go by the user's type.
        with matplotlib.rc_context({} if isinstance(fname, PdfPages) else _TRUETYPE):
            super().savefig(fname, **options)

    def _repr_png_(self) -> bytes:
        with styled(keep_rc=True):
            return figure_bytes(self, ".png")


@cache
def _installed_fonts() -> dict[str, FT2Font]:
    """Return our fonts that are installed, by family and in order of preference."""
    installed = set(font_manager.get_font_names())
    plain = (
        font_manager.FontProperties(family=[family], style="normal", weight="normal")
        for family in _FAMILIES
        if family in installed
    )
    return {font.get_family()[0]: FT2Font(font_manager.findfont(font)) for font in plain}


def legible(text: str) -> str:
    """Return the text on one line. A letter our fonts lack becomes [U+4E1C], with a warning."""
    text = printable(text)
    fonts = _installed_fonts().values()
    lacking = {char for char in text if not any(font.get_char_index(ord(char)) for font in fonts)}
    if lacking:
        warnings.warn(
            "The picture's fonts lack letters of some names, so it gives their numbers, as in "
            f"[U+4E1C]. Install one of {', '.join(_FAMILIES[2:])}, and delete Matplotlib's list "
            f"of fonts in {matplotlib.get_cachedir()}.",
            stacklevel=1,
        )
    return "".join(f"[U+{ord(char):04X}]" if char in lacking else char for char in text)


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """Return the figure as the content of a file whose `suffix` is ".png", ".pdf" or ".svg"."""
    buffer = io.BytesIO()
    with styled():
        figure.savefig(buffer, format=suffix[1:], metadata=FORMATS[suffix])
    return buffer.getvalue()


def canvas(
    rows: int, columns: int, height: float, width: float = PAGE_INCHES, **more: Any
) -> tuple[Figure, Any]:
    """Make a figure of this size in inches, and return it with its (rows, columns) of axes."""
    figure = Picture(figsize=(width, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **more)


def look(number: int) -> dict[str, Any]:
    colours = matplotlib.rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return {"color": colours[number % len(colours)], "marker": MARKERS[number % len(MARKERS)]}


def label_of(variable: xr.DataArray) -> str:
    """Return an axis label, "long name (unit)", without the unit if the variable has none."""
    name, units = variable.attrs.get("long_name", variable.name), variable.attrs.get("units", "1")
    return f"{name}" if units == "1" else f"{name} ({units})"


def log_axis(axis: Any, ticks: Any = None) -> None:
    """Make the axis logarithmic, with plain numbers at its ticks."""
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    if ticks is not None:
        axis.set_ticks(ticks)
    axis.set_major_formatter(lambda value, _: f"{value:.3g}")
    axis.set_minor_locator(NullLocator())


def had_no_event(name: str, value: ArrayLike, high: ArrayLike) -> NDArray[np.bool_]:
    """Return a mask of where a probability is 0 with `high` above 0, so only a bound is known.

    It is all False unless the variable's `name` starts with `p_` or `link_p_`.
    """
    is_rate = name.removeprefix("link_").startswith("p_")
    return np.asarray((np.asarray(value) == 0) & (np.asarray(high) > 0) & is_rate)


def series(
    axes: Axes, x: ArrayLike, data: xr.Dataset, name: str, scale: float = 1, **style: Any
) -> None:
    """Draw a dataset's variable times `scale` against `x`, with its 95% intervals."""
    ends = (scale * end.to_numpy().astype(float) for end in interval(data, name))
    estimates(axes, x, Estimate(*ends), name, **style)


def estimates(
    axes: Axes, x: ArrayLike, ends: Estimate, name: str = "", *, turned: bool = False, **style: Any
) -> None:
    """Draw values with their 95% intervals.

    If `name` is that of a probability, a ▽ marks the upper bound where no event was seen.
    `turned` puts `x` on the vertical axis. A long or stepped curve has a band in place of bars.
    """
    (value, low, high), at = ends, np.asarray(x)
    bounds = had_no_event(name, value, high)
    shown = np.where(bounds, np.nan, value)
    bars = np.nan_to_num(np.maximum([value - low, high - value], 0)) if (high > low).any() else None
    if turned:
        axes.errorbar(shown, at, xerr=bars, elinewidth=0.7, **style)
    elif "drawstyle" in style:
        axes.plot(at, shown, **style)
        axes.fill_between(at, low, high, step="post", color=style["color"], alpha=0.2, linewidth=0)
    elif len(at) > _MOST_BARS and style.get("linestyle") != "":
        style["markersize"] = 1.5
        axes.plot(at, shown, **style)
        axes.fill_between(at, low, high, color=style["color"], alpha=0.25, linewidth=0)
    else:
        axes.errorbar(at, shown, bars, elinewidth=0.7, **style)
    if bounds.any():
        bound = {"color": style["color"], "markerfacecolor": "none", "markersize": 5}
        place = (high[bounds], at[bounds], "<") if turned else (at[bounds], high[bounds], "v")
        axes.plot(*place, gid="bound", **bound)


def requirement_line(axes: Axes, p_req: float) -> list[Line2D]:
    """Draw a horizontal line at `p_req`, and return its legend entry in a list. NaN gives []."""
    if not np.isfinite(p_req):
        return []
    look: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1}
    axes.axhline(p_req, gid="p_req", **look)
    return [key("required probability", **look)]


def bound_keys(figure: Figure) -> list[Line2D]:
    """Return the legend's entry for points that are drawn as their upper bound, if any are."""
    if not any(line.get_gid() == "bound" for axes in figure.axes for line in axes.lines):
        return []
    return [key("no event: 97.5% bound", linestyle="", marker="v", markerfacecolor="none")]


def key(label: str, **style: Any) -> Line2D:
    style.setdefault("color", "black")
    return Line2D([], [], label=label, **style)


def legend(figure: Figure, entries: Sequence[Any], columns: int = 4) -> None:
    """Put a legend below the axes, with an entry for the upper bounds if any are drawn."""
    if handles := [*entries, *bound_keys(figure)]:
        figure.legend(handles=handles, loc="outside lower center", ncols=min(columns, len(handles)))
