"""What the paper's figures share: the words on their axes, panel letters, axes and curves."""

import string
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from bsm_core import Estimate
from pipeline._figures import style
from pipeline._results import config_of, interval

MOST_CURVES = 6
KAPPA = "Rician factor κ (dB)"
BS_WIDTH = "BS beamwidth Θa (in sin θ)"
TAG_WIDTH = "Tag beamwidth Θd (in sin θ)"
WIDTH_TICKS = (0.0625, 0.125, 0.25, 0.5, 1, 2)
QUANTITY_WORDS = {
    "p_d": "Chance that one frame finds the tag",
    "p_out": "Outage: chance of a wrong BS beam",
    "p_e2e": "Chance of the right BS beam, in time",
    "p_link": "Chance of a usable link, in time",
}
MODEL_WORDS = {
    "theory": "The paper's formula",
    "statistical": "Its assumptions, drawn",
    "geometric": "Simulated",
    "sampled": "Simulated sample by sample",
    "facing": "Simulated, tag faces the BS",
}
PROTOCOL_WORDS = {"blind": "The paper's protocol (blind)", "guided": "Ours (guided)"}
WAVEFORM_WORDS = {"optimal": "Proposed", "random": "Random", "basic": "Basic", "eigen": "Eigen"}


def add_letters(panels: Iterable[Axes]) -> None:
    """Put (a), (b) and so on before the panels' titles, at the left."""
    for axes, mark in zip(panels, string.ascii_lowercase, strict=False):
        title = axes.get_title()
        axes.set_title("")
        axes.set_title(f"({mark}) {title}".rstrip(), loc="left")


def at_most_six(data: xr.Dataset, dim: str) -> list[Any]:
    """Return the labels along `dim`, thinned evenly if one panel could not hold their curves."""
    places = np.linspace(0, data.sizes[dim] - 1, min(data.sizes[dim], MOST_CURVES))
    return list(data[dim].values[places.round().astype(int)])


def model_keys(models: Iterable[str]) -> list[Any]:
    return [style.key(MODEL_WORDS[model], **style.MODEL_STYLES[model]) for model in models]


def width_axis(axis: Any, widths: xr.DataArray) -> None:
    """Make an axis of beamwidths logarithmic, with a fraction at each doubling."""
    low, high = float(widths.min()), float(widths.max())
    ticks = [tick for tick in WIDTH_TICKS if low <= tick <= high] or [low, high]
    style.log_axis(axis, ticks)
    axis.set_major_formatter(lambda width, _: str(Fraction(width).limit_denominator(1000)))


def probability_axis(axes: Axes, quantity: str) -> None:
    axes.set(ylabel=QUANTITY_WORDS[quantity], ylim=(-0.02, 1.02))


def plot_probability(axes: Axes, x: Any, data: xr.Dataset, quantity: str, **look: Any) -> None:
    """Plot a probability with its intervals, with a 0 as an ordinary point and not a bound."""
    style.estimates(axes, x, Estimate(*np.array(interval(data, quantity))), **look)


def p_req_of(data: xr.Dataset) -> float:
    return float(config_of(data)["protocol"]["p_req"])
