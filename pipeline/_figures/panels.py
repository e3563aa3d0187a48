"""A quantity cut into the panels of its picture."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._figures import style
from pipeline._figures.view import MOST_PANELS, is_numeric
from pipeline._plan import spelled
from pipeline._results import interval, key_of_dim, requirement, setting_in_words

Floats = NDArray[np.float64]
_MOST_LETTERS = 90
_FLOOR = 1e-12
"""Closed forms go far below what any link could show, and logarithmic scales stop here."""


@dataclass(frozen=True)
class Panel:
    """One panel's arrays, over the dimensions inside it.

    `ends` has a first axis more: the value, and the low and high ends of its interval.

    A point is not `present` where joined runs leave a hole in the grid.
    """

    title: str
    ends: Floats
    failed: NDArray[np.bool_]
    present: NDArray[np.bool_]
    required: Floats


@dataclass(frozen=True)
class Panels:
    """The panels that are shown, their number of columns, and notes on those left out."""

    shown: list[Panel]
    columns: int
    notes: list[str]

    @property
    def titles(self) -> list[str]:
        return [panel.title for panel in self.shown]

    @property
    def ends(self) -> Floats:
        """The values, low ends and high ends of all panels' points, with shape (3, points)."""
        return np.concatenate([panel.ends.reshape(3, -1) for panel in self.shown], axis=1)


def value_texts(coordinate: xr.DataArray) -> list[str]:
    """Format a coordinate's values as typed. Long ones lose their middle, but stay distinct."""
    texts = [style.legible(spelled(value)) for value in coordinate.values.ravel().tolist()]
    half = _MOST_LETTERS // 2
    short = [t if len(t) <= _MOST_LETTERS else f"{t[:half]}…{t[-half:]}" for t in texts]
    uses = Counter(short)
    return [t if uses[t] == 1 or t in texts else f"{t} #{n + 1}" for n, t in enumerate(short)]


def setting_texts(dataset: xr.Dataset, dim: str) -> list[str]:
    """Return a legend's text for each value of a key, such as "SNR = −20 dB"."""
    texts, units = value_texts(dataset[dim]), dataset[dim].attrs.get("units", "1")
    if key_of_dim(dataset, dim) == "run":  # overlaid runs have whole labels already
        return texts
    return [style.legible(setting_in_words(dim, units, text)) for text in texts]


def axis_label(dataset: xr.Dataset, name: str) -> str:
    """Return a variable's long name with its unit, in letters that our fonts have."""
    return style.legible(style.label_of(dataset[name]))


def split_into_panels(
    dataset: xr.Dataset, name: str, outer: Sequence[str], inner: Sequence[str | None]
) -> Panels:
    """Split the variable `name` into a panel for each combination of `outer` that has points.

    A panel's arrays lie over the dimensions `inner`, in which a None has length 1. Panels beyond
    `MOST_PANELS` are left out with a note, and infinite values become NaN.
    """
    order = [*outer, *(dim for dim in inner if dim)]
    shape = (-1, *(dataset.sizes[dim] if dim else 1 for dim in inner))

    def array(variable: xr.DataArray) -> Floats:
        """Reshape a variable to (panels, *inner)."""
        whole = variable.broadcast_like(dataset["failed"]).transpose(*order, ...)
        return whole.to_numpy().astype(float).reshape(shape)

    ends = np.stack([array(end) for end in interval(dataset, name)], axis=1)
    ends[~np.isfinite(ends)] = np.nan
    state, required = array(dataset["failed"]), array(requirement(dataset))
    titles = list(map("\n".join, itertools.product(*(setting_texts(dataset, d) for d in outer))))
    filled = np.flatnonzero((~np.isnan(state)).reshape(len(titles), -1).any(axis=1))
    shown = [
        Panel(titles[n], ends[n], state[n] == 1, ~np.isnan(state[n]), required[n])
        for n in filled[:MOST_PANELS]
    ]
    notes = []
    if len(filled) > len(shown):
        notes = [f"The first {len(shown)} of {len(filled):,} panels. Choose others with --select."]
    return Panels(shown, _columns_for(len(shown), dataset.sizes[outer[-1]] if outer else 1), notes)


def _columns_for(panels: int, last_key: int) -> int:
    """Return how many columns, at most 4, to lay out this number of `panels` in.

    `last_key` is the number of values of the key that changes fastest from panel to panel. If those
    are few, each gets a column.
    """
    if 2 <= last_key <= 4 and panels % last_key == 0 and panels <= 6 * last_key:
        return last_key
    return min(panels, 3 if panels <= 12 else 4)


def say_if_empty(axes: Axes, panel: Panel) -> None:
    if np.isnan(panel.ends[0]).all():
        words = "every point failed" if panel.failed[panel.present].all() else "no values"
        centred: dict[str, Any] = {"horizontalalignment": "center", "verticalalignment": "center"}
        axes.text(0.5, 0.5, words, transform=axes.transAxes, backgroundcolor="white", **centred)


def check_scale(option: str, scale: str | None, coordinate: xr.DataArray) -> None:
    """Raise an InputError for `option` if names are given a scale, or values ≤ 0 a log scale."""
    if scale and not is_numeric(coordinate):
        raise InputError(f"{option}: got {scale}, but the values of {coordinate.name} are names.")
    if scale == "log" and (least := float(coordinate.min())) <= 0:
        raise InputError(
            f"{option}: got log, but {coordinate.name} has the value {least:g}, "
            "expected only positive ones."
        )


def log_range(option: str, name: str, values: Floats) -> tuple[float, float]:
    """Return the least and the greatest value that a logarithmic scale shows of `values`.

    It stops at `_FLOOR`, or three decades below the greatest if that is lower. If no value is
    positive, an InputError names the command's `option` and the variable `name`.
    """
    positive = values[values > 0]
    if not positive.size:
        raise InputError(f"{option}: got log, but {name} has no positive value.")
    most = float(positive.max())
    return max(float(positive.min()), min(_FLOOR, most / 1e3)), most
