"""Draws what is not a sweep: beam patterns, the tag's waveform, and one attempt's course."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from pipeline._figures import draw_energy, phase_keys, style
from pipeline._paper import panels

_MAPS = 3
_BOXES: dict[str, dict[str, Any]] = {
    "predicted": {"color": "white"},
    "measured": {"color": style.COLOURS[1], "linestyle": "--"},
}
_PULSES = {"triangle": "Triangle", "sinc": "Sinc", "rrc": "RRC"}
_TAPS = {"exact": "every tap", "two_tap": "the paper's two taps"}
_SPECTRA = {
    "raw": ("I: raw samples", {"color": style.COLOURS[7], "linestyle": ":"}),
    "tagged": ("I: after the tag's filter", {"color": style.COLOURS[4]}),
    "bs_sweep": ("II: BS sweep", {"color": style.COLOURS[0]}),
    "tag_sweep": ("III: tag sweep", {"color": style.COLOURS[2]}),
    "locked": ("IV: locked", {"color": style.COLOURS[3]}),
}
_PEAK: dict[str, Any] = {"linestyle": "", "marker": "o", "markerfacecolor": "white", "ms": 4.5}
_PANELS = (("raw", "tagged"), ("bs_sweep",), ("tag_sweep",), ("locked",))
_PHASES = "discovery", "bs_sweep", "tag_sweep", "feedback", "other_dwells", "commands"
"""A timeline numbers them from 1."""
_PAPER_PANEL = re.compile(r"^\(\w\) ")
"""A case's name may start with the letter of its panel in the paper."""


def patterns(data: xr.Dataset) -> Figure:
    """Draw the tag's reflection patterns at λ/2 and λ/4, and the BS beams of the same widths."""
    picks = np.unique(np.linspace(0, data.sizes["width"] - 1, _MAPS).round().astype(int))
    figure, grid = style.canvas(3, len(picks), 7.0)
    top = float(data["reflection_db"].max())
    for column, pick in enumerate(picks):
        one = data.isel(width=pick)
        for axes, spacing in zip(grid[:2, column], one["spacing"].values, strict=True):
            case = one.sel(spacing=spacing)
            image = axes.imshow(
                case["reflection_db"],
                style.HEAT,
                vmin=top - 30,
                vmax=top,
                origin="lower",
                extent=(-1, 1, -1, 1),
                aspect="auto",
            )
            for name, look in _BOXES.items():
                low, high = case[name].values
                axes.add_patch(
                    Rectangle((low, low), high - low, high - low, fill=False, linewidth=1.1, **look)
                )
            axes.grid(False)
            axes.set_title(f"d = λ/{1 / spacing:g}, ξ = {float(one['spoiling']):.3f} rad")
            axes.set(xlabel="Incident sin θ", ylabel="Reflected sin θ" if column == 0 else "")
            axes.set(xticks=[-1, 0, 1], yticks=[-1, 0, 1])

        axes, width = grid[2, column], float(one["width"])
        for colour, dash, codebook in zip(
            style.COLOURS[::2], ("-", "--"), one["codebook"].values, strict=False
        ):
            gain_db = one["bs_gain_db"].sel(codebook=codebook)
            axes.plot(one["offset"], gain_db, dash, color=colour, linewidth=1)
        gain = 10 * np.log10(2 / width)
        axes.plot(np.array([-1, -1, 1, 1]) * width / 2, [-20, gain, gain, -20], ":", color="black")
        reach = min(1, 2.5 * width)
        axes.set(xlim=(-reach, reach), ylim=(-20, 17), title=f"BS beam, Θ = {width:g}")
        axes.set(xlabel="sin θ from the centre", ylabel="BS gain (dB)" if column == 0 else "")
    panels.add_letters(grid.flat)
    figure.colorbar(image, ax=grid[:2], label="Tag gain (dB)", shrink=0.7)
    entries = [
        style.key("predicted range", **style.OUTLINED),
        style.key("measured 3 dB range", color=style.COLOURS[1], linestyle="--"),
        style.key("the paper's beam", color=style.COLOURS[0]),
        style.key("our flat top", color=style.COLOURS[2], linestyle="--"),
        style.key("assumed gain 2/Θ", linestyle=":"),
    ]
    style.legend(figure, entries, 5)
    return figure


def tag_energy(data: xr.Dataset) -> Figure:
    """Draw each waveform's energy against the timing offset, with a panel for each pulse."""
    figure, grid = style.canvas(2, 3, 4.6, sharex=True, sharey=True)
    looks = {
        name: style.look(n) | {"markevery": (2 * n, 8)}
        for n, name in enumerate(panels.WAVEFORM_WORDS)
    }
    for row, (taps, how) in zip(grid, _TAPS.items(), strict=True):
        for axes, (pulse, title) in zip(row, _PULSES.items(), strict=True):
            for name, look in looks.items():
                energy = data["energy"].sel(taps=taps, pulse=pulse, waveform=name)
                axes.plot(data["offset"], energy, **look)
            axes.set_title(f"{title}, {how}")
        row[0].set_ylabel("Tag energy per chip")
    for axes in grid[1]:
        axes.set_xlabel("Fractional offset Δτ (samples)")
    panels.add_letters(grid.flat)
    style.legend(
        figure, [style.key(panels.WAVEFORM_WORDS[name], **look) for name, look in looks.items()]
    )
    return figure


def _decibels(values: xr.DataArray) -> Any:
    return 10 * np.log10(values.to_numpy())


def spectra(data: xr.Dataset) -> Figure:
    """Draw one trial's angular spectra, with a row for each case and a column for each phase."""
    cases = data["case"].values
    figure, grid = style.canvas(len(cases), 4, 0.9 + 1.65 * len(cases), sharex=True)
    for row, case in zip(grid, cases, strict=True):
        one = data.sel(case=case)
        for axes, names in zip(row, _PANELS, strict=True):
            for name in names:
                level, look = _decibels(one[name]), _SPECTRA[name][1]
                axes.plot(data["direction"], level, linewidth=0.9, **look)
                peak = data["direction"].values[level == np.nanmax(level)].mean()
                axes.plot(peak, np.nanmax(level), color=look["color"], **_PEAK)
            truth = one["tag_direction" if "tag_sweep" in names else "bs_direction"]
            axes.axvline(float(truth), color="black", linestyle="--", linewidth=0.7)
            shares = " → ".join(f"{float(one[f'{name}_right']):.0%}" for name in names)
            axes.set_title(f"Right: {shares}")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], -12))
        row[0].set_ylabel(f"{case}\nLevel over noise (dB)")
    for axes, names in zip(grid[-1], _PANELS, strict=True):
        axes.set_xlabel("sin θ at the " + ("tag" if "tag_sweep" in names else "BS"))
    panels.add_letters(grid.flat)
    entries = [style.key(label, **look) for label, look in _SPECTRA.values()]
    entries += [style.key("true direction", linestyle="--"), style.key("peak", **_PEAK)]
    style.legend(figure, entries)
    return figure


def timeline(data: xr.Dataset) -> Figure:
    """Draw the detector's energy over one attempt's time, with a row for each case."""
    cases = data["case"].values
    figure, grid = style.canvas(len(cases), 1, 0.9 + 1.2 * len(cases), sharex=True, sharey=True)
    shown: set[str] = set()
    for axes, case in zip(grid[:, 0], cases, strict=True):
        one = data.sel(case=case).dropna("step", subset=["phase"]).rename(level="energy")
        one["phase"] = "step", np.array(_PHASES)[one["phase"].to_numpy().astype(int) - 1]
        if "start_s" not in one:  # as earlier releases stored it
            one["start_s"] = one["end_s"].shift(step=1, fill_value=0)
        for name in one.keys() & {"threshold", "beam_threshold"}:
            one[name] = one[name].where(one["phase"] == "discovery")
        draw_energy(axes, one)
        shown.update(one["phase"].values[one["end_s"] > one["start_s"]])
        axes.set_title(
            f"{_PAPER_PANEL.sub('', case)}.  Means: {float(one['frames']):.1f} frames, lock after "
            f"{1e3 * float(one['time_to_lock_s']):.2f} ms at {float(one['locked_snr_db']):.1f} dB"
        )
    panels.add_letters(grid.flat)
    figure.supylabel("Level over noise (dB)")
    grid[-1, 0].set(xlabel="Time (ms)", xlim=(0, None))
    style.legend(figure, phase_keys(figure, shown), 5)
    return figure
