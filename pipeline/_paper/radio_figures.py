"""Draws what a real radio costs: imperfections, leakage, motion, chains, phase noise and tags."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsm_core import Estimate
from pipeline._config import flatten
from pipeline._figures import number_axis, style
from pipeline._paper import panels
from pipeline._paper.panels import p_req_of
from pipeline._results import config_of, interval

_COLUMNS = 4
_IMPERFECTIONS = {
    "hardware.bs_phase_error_deg": ("BS phase error", "RMS (degrees)"),
    "hardware.bs_gain_error_db": ("BS gain error", "RMS (dB)"),
    "hardware.tag_phase_error_deg": ("Tag phase error", "RMS (degrees)"),
    "hardware.tag_phase_bits": ("Tag phase shifters", "Bits"),
    "protocol.command_loss": ("Lost commands", "Share lost"),
    "hardware.tag_sensitivity_dbm": ("Tag sensitivity", "Least power heard (dBm)"),
    "hardware.dynamic_range_db": ("Strong clutter", "Dynamic range (dB)"),
    "array.tag_pattern": ("Element patterns", "At which end"),
}
"""The title and the axis of a panel, by the last key that its cases set."""


def _cases_by_key(data: xr.Dataset) -> dict[str, dict[str, Any]]:
    """Group the `imperfection` cases by the last key that each sets, as {key: {case: value}}."""
    families: dict[str, dict[str, Any]] = {}
    for case, changes in config_of(data)["sweep"]["imperfection"].items():
        key, value = list(flatten(changes).items())[-1]
        families.setdefault(key, {})[case] = value
    return families


def imperfections(data: xr.Dataset) -> Figure:
    """Draw success against each imperfection in its own panel, with a curve for each protocol."""
    families = _cases_by_key(data)
    rows = math.ceil(len(families) / _COLUMNS)
    figure, grid = style.canvas(rows, _COLUMNS, 0.6 + 2.3 * rows, sharey=True)
    looks = {name: style.look(n) for n, name in enumerate(panels.at_most_six(data, "protocol"))}
    for axes, (key, cases) in zip(grid.flat, families.items(), strict=False):
        named = any(isinstance(value, str) for value in cases.values())
        x = list(range(len(cases))) if named else list(cases.values())
        for name, look in looks.items():
            curve = data.sel(protocol=name, imperfection=list(cases))
            panels.plot_probability(
                axes, x, curve, "p_link", **look, linestyle="" if named else "-"
            )
        title, x_label = _IMPERFECTIONS.get(key, ("", key))
        axes.set(title=title, xlabel=x_label, ylim=(-0.02, 1.02))
        if named:
            axes.set_xticks(x, list(cases))
            axes.margins(x=0.15)
    for axes in grid.flat[len(families) :]:
        axes.set_visible(False)
    figure.supylabel(panels.QUANTITY_WORDS["p_link"])
    panels.add_letters(grid.flat)
    style.legend(
        figure,
        [style.key(panels.PROTOCOL_WORDS.get(name, name), **look) for name, look in looks.items()],
    )
    return figure


def _draw_by_protocol(
    data: xr.Dataset, x: str, x_label: str, by: str, label: Callable[[Any], str]
) -> Figure:
    """Draw success against `x`, with a panel for each protocol and a curve for each `by`."""
    protocols = data["protocol"].values
    figure, grid = style.canvas(1, len(protocols), 3.3, sharex=True, sharey=True)
    row: list[Axes] = list(grid[0])
    looks = {value: style.look(n) for n, value in enumerate(panels.at_most_six(data, by))}
    for axes, name in zip(row, protocols, strict=True):
        for value, look in looks.items():
            panels.plot_probability(
                axes, data[x].values, data.sel({"protocol": name, by: value}), "p_link", **look
            )
        axes.set(title=panels.PROTOCOL_WORDS.get(name, name), xlabel=x_label)
    panels.probability_axis(row[0], "p_link")
    panels.add_letters(row)
    style.legend(figure, [style.key(label(value), **look) for value, look in looks.items()], 5)
    return figure


def leakage(data: xr.Dataset) -> Figure:
    """Draw success against the transmit power, by the isolation."""
    return _draw_by_protocol(
        data, "tx_power_dbm", "Transmit power (dBm)", "isolation_db", "Isolation {:g} dB".format
    )


def speed(data: xr.Dataset) -> Figure:
    """Draw success against the tag's speed, by the reach of the Doppler search."""

    def search(reach_mps: float) -> str:
        return f"Doppler search up to {reach_mps:g} m/s" if reach_mps else "No Doppler search"

    return _draw_by_protocol(
        data, "speed_mps", "The tag's speed (m/s)", "doppler_search_mps", search
    )


def chains(data: xr.Dataset) -> Figure:
    """Draw success against the number of receive chains, for each of the named settings."""
    figure = _draw_by_protocol(data, "bs_chains", "Receive chains", "settings", str)
    style.log_axis(figure.axes[0].xaxis, data["bs_chains"].values)
    return figure


def inventory(data: xr.Dataset) -> Figure:
    """Draw the time to lock a share of the tags against their number, for each protocol."""
    figure, ((axes,),) = style.canvas(1, 1, 3.3, 5)
    looks = {name: style.look(n) for n, name in enumerate(panels.at_most_six(data, "protocol"))}
    deadline_s = config_of(data)["protocol"].get("deadline_s") or np.nan
    data = data.sortby("count")
    for name, look in looks.items():
        value, low, high = np.array(interval(data.sel(protocol=name), "time_to_share_s"))
        ends = np.where(np.isfinite(value), [value, low, np.minimum(high, deadline_s)], np.nan)
        style.estimates(axes, data["count"].values, Estimate(*1e3 * ends), **look)
    style.log_axis(axes.xaxis, data["count"].values)
    number_axis(axes.yaxis, log=bool(np.isfinite(data["time_to_share_s"]).any()))
    axes.set(xlabel="Tags in view", ylabel=f"Time to lock {float(data['share']):.0%} of them (ms)")
    words = panels.PROTOCOL_WORDS | {"van_atta": "Van Atta tags"}
    style.legend(figure, [style.key(words.get(x, x), **look) for x, look in looks.items()])
    return figure


def range_m(success: xr.DataArray, p_req: float) -> float:
    """Return the distance at which a success over `distance_m` falls below `p_req` for good.

    It is interpolated in the logarithm of the distance. It is NaN if `p_req` is never met, or is
    still met at the greatest distance.
    """
    success = success.sortby("distance_m")
    met = np.flatnonzero(success.values >= p_req)
    if not met.size or met[-1] == success.size - 1:
        return math.nan
    around = success[[met[-1] + 1, met[-1]]]
    return math.exp(np.interp(p_req, around.values, np.log(around["distance_m"].values)))


def phase_noise(data: xr.Dataset) -> Figure:
    """Draw the range against the phase noise: a curve for each receiver, by the oscillators."""
    cases, levels, p_req = data["oscillators"].values, data["phase_noise_dbc_hz"], p_req_of(data)
    figure, (row,) = style.canvas(1, len(cases), 3.3, sharex=True, sharey=True)
    looks = {name: style.look(n) for n, name in enumerate(panels.at_most_six(data, "receiver"))}
    for axes, case in zip(row, cases, strict=True):
        for name, look in looks.items():
            curves = [
                data.sel(oscillators=case, receiver=name, phase_noise_dbc_hz=x) for x in levels
            ]
            ends = [[range_m(end, p_req) for end in interval(one, "p_link")] for one in curves]
            style.estimates(axes, levels, Estimate(*np.transpose(ends)), **look)
        axes.set(title=case, xlabel="Phase noise at 1 MHz (dBc/Hz)")
    row[0].set(ylabel=f"Range (m) at {p_req:.0%} usable links", ylim=(0, None))
    panels.add_letters(row)
    style.legend(figure, [style.key(name, **look) for name, look in looks.items()])
    return figure
