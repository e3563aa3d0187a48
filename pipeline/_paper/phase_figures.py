"""Draws single phases: discovery, the outage, and where a change raises or lowers it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsm_core import Estimate
from pipeline._figures import style
from pipeline._paper import panels
from pipeline._results import config_of

_LEAST_OUTAGE = 3e-6
_NEGLIGIBLE = 1e-4
"""Below this outage the formula's ratio is of no use to anyone, and only stretches the scale."""


class _Curves(NamedTuple):
    """What to plot: `quantity` against the dimension `x`, with a curve for each label of `by`."""

    quantity: str
    x: str
    x_label: str
    by: str
    label: Callable[[Any], str]


def _draw_models_and_simulation(
    data: xr.Dataset, curves: _Curves, columns: int = 2
) -> tuple[Figure, Any]:
    """Plot the paper's models in the first panel and the simulation in the last.

    Return the figure and its row of axes.
    """
    figure, (row,) = style.canvas(1, columns, 3.7, sharex=True, sharey=curves.quantity == "p_d")
    dim = "model" if "model" in data.dims else "source"
    models, entries = list(data[dim].values), []
    for colour, value in zip(style.COLOURS, panels.at_most_six(data, curves.by), strict=False):
        entries.append(style.key(curves.label(value), color=colour, linewidth=2.5))
        # The curve of the random waveform would be hidden under that of the basic one.
        thicker = {"linewidth": 3, "markersize": 6} if value == "random" else {}
        for model in models:
            style.series(
                row[0 if model in ("theory", "statistical") else -1],
                data[curves.x].values,
                data.sel({curves.by: value, dim: model}),
                curves.quantity,
                color=colour,
                **style.MODEL_STYLES[model] | thicker,
            )
    row[0].set(title="The paper's models", ylabel=panels.QUANTITY_WORDS[curves.quantity])
    row[-1].set_title("The simulated protocol")
    for axes in row:
        axes.set_xlabel(curves.x_label)
    style.legend(figure, entries + panels.model_keys(models), 4)
    return figure, row


def _draw_discovery(data: xr.Dataset, by: str, label: Callable[[Any], str]) -> Figure:
    figure, row = _draw_models_and_simulation(
        data, _Curves("p_d", "tag_width", panels.TAG_WIDTH, by, label)
    )
    panels.add_letters(row)
    return figure


def discovery_resource(data: xr.Dataset) -> Figure:
    """Draw discovery against the tag width, by the frame's energy N_s · SNR."""
    protocol = config_of(data)["protocol"]
    gain_db = 10 * np.log10(protocol["frame_s"] * protocol["sample_rate_hz"])
    return _draw_discovery(data, "snr_db", lambda snr_db: f"Ns·SNR = {snr_db + gain_db:.0f} dB")


def discovery_waveform(data: xr.Dataset) -> Figure:
    """Draw discovery against the tag width, by the tag's waveform."""
    return _draw_discovery(data, "waveform", panels.WAVEFORM_WORDS.__getitem__)


def _set_outage_axes(row: Any) -> None:
    """Give each panel its letter, and a logarithmic scale no lower than a simulation can see."""
    for axes in row:
        style.log_axis(axes.yaxis)
        low = max(axes.get_ylim()[0], _LEAST_OUTAGE)
        axes.set_ylim(low, (1 / low) ** 0.03)
        if low > 1e-3:
            ticks = np.outer([1e-3, 0.01, 0.1, 1], [1, 2, 5]).ravel()
            axes.set_yticks(ticks[(ticks >= low) & (ticks <= 1)])
    panels.add_letters(row)


def _kappa_label(kappa_db: float) -> str:
    return f"κ = {kappa_db:g} dB"


def outage_array(data: xr.Dataset) -> Figure:
    """Draw the outage against the number of BS antennas, by κ."""
    curves = _Curves("p_out", "bs_elements", "BS antennas M", "kappa_db", _kappa_label)
    figure, row = _draw_models_and_simulation(data, curves)
    style.log_axis(row[0].xaxis, data["bs_elements"].values)
    _set_outage_axes(row)
    return figure


def false_peaks(data: xr.Dataset) -> Figure:
    """Draw the outage against the width of the tag's beam, by κ."""
    curves = _Curves("p_out", "tag_width", panels.TAG_WIDTH, "kappa_db", _kappa_label)
    figure, row = _draw_models_and_simulation(data, curves)
    panels.width_axis(row[0].xaxis, data["tag_width"])
    _set_outage_axes(row)
    return figure


def outage_width(data: xr.Dataset) -> Figure:
    """Draw the outage against the BS width. The middle panel is Lemma 2 with K unrounded."""
    continuous = data["continuous_p_out"].sel(model="theory")
    curves = _Curves("p_out", "bs_width", panels.BS_WIDTH, "regime", str)
    figure, row = _draw_models_and_simulation(data, curves, columns=3)
    for colour, regime in zip(style.COLOURS, panels.at_most_six(data, "regime"), strict=False):
        row[1].plot(data["bs_width"], continuous.sel(regime=regime), color=colour)
    row[1].set_title("The formula, K unrounded")
    row[1].sharey(row[0])
    panels.width_axis(row[0].xaxis, data["bs_width"])
    _set_outage_axes(row)
    return figure


def _plot_outage_ratio(axes: Axes, changed: xr.Dataset, base: xr.Dataset, **look: Any) -> None:
    """Plot the outage of `changed` over that of `base` against κ, with the widest bars possible.

    The bars pair opposite ends of the two intervals. Where both outages are below `_NEGLIGIBLE`,
    nothing is drawn.
    """
    base = base.where(np.maximum(base["p_out"], changed["p_out"]) > _NEGLIGIBLE)
    ends = ("p_out", "p_out"), ("p_out_low", "p_out_high"), ("p_out_high", "p_out_low")
    ratios = np.array([changed[above] / base[below] for above, below in ends])
    ratios[~np.isfinite(ratios)] = np.nan
    style.estimates(axes, base["kappa_db"].values, Estimate(*ratios), **look)


def _set_ratio_axis(axes: Axes) -> None:
    axes.axhline(1, color="black", linewidth=0.8)
    style.log_axis(axes.yaxis)
    low, high = axes.get_ylim()
    steps = [1] if high / low > 300 else [1, 2, 5] if high / low > 20 else [1, 1.5, 2, 3, 5, 7]
    ticks = np.outer(10.0 ** np.arange(-4, 6), steps).ravel()
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set_yticks(ticks[(ticks >= low) & (ticks <= high)])


def outage_paths(data: xr.Dataset) -> Figure:
    """Draw the largest array's outage over the smallest's, by the number of scattered paths."""
    figure, grid = style.canvas(1, 1, 3.6, 5.4)
    axes, (few, many) = grid[0, 0], data["bs_elements"].values[[0, -1]]
    small, large = (data.sel(bs_elements=size, drop=True) for size in (few, many))
    formula = {"model": "theory", "paths": data["paths"].values[0]}
    curves: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        panels.MODEL_WORDS["theory"]: (formula, {"color": "black", "linestyle": "--"})
    }
    for number, paths in enumerate(panels.at_most_six(data, "paths")[:5]):
        place = {"model": "geometric", "paths": paths}
        curves[f"Simulated, {paths} paths"] = place, style.look(number)
    for place, look in curves.values():
        _plot_outage_ratio(axes, large.sel(place), small.sel(place), **look)
    _set_ratio_axis(axes)
    axes.set(xlabel=panels.KAPPA, ylabel=f"Outage with {many} antennas over that with {few}")
    axes.set_title("Above 1, the larger array is worse", loc="left")
    style.legend(figure, [style.key(name, **look) for name, (_, look) in curves.items()], 3)
    return figure


def broadening(data: xr.Dataset) -> Figure:
    """Draw broad beams' outage over narrow ones', with a row for each way to spend the time."""
    narrow, broad = data.sel(bs_sweep="narrow", drop=True), data.drop_sel(bs_sweep="narrow")
    ways, models = broad["bs_sweep"].values, data["model"].values
    figure, grid = style.canvas(len(ways), len(models), 0.9 + 2.2 * len(ways), sharex=True)
    looks = {snr: style.look(n) for n, snr in enumerate(panels.at_most_six(data, "snr_db"))}
    for row, way in zip(grid, ways, strict=True):
        for axes, model in zip(row, models, strict=True):
            for snr_db, look in looks.items():
                place = {"model": model, "snr_db": snr_db}
                _plot_outage_ratio(
                    axes, broad.sel(place).sel(bs_sweep=way), narrow.sel(place), **look
                )
            _set_ratio_axis(axes)
            axes.set_title(f"{panels.MODEL_WORDS[model]}, {way}")
    figure.supylabel("Outage of broad beams over that of narrow ones")
    for axes in grid[-1]:
        axes.set_xlabel(panels.KAPPA)
    panels.add_letters(grid.flat)
    keys = [style.key(f"SNR {snr_db:g} dB", **look) for snr_db, look in looks.items()]
    style.legend(figure, keys, 6)
    return figure
