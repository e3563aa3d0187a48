"""Draws whole attempts: their success against κ, over both widths, and at the best widths."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from pipeline._figures import style
from pipeline._paper import panels
from pipeline._paper.panels import p_req_of
from pipeline._results import config_of

READING_WORDS = {
    "facing": "faces the BS",
    "hopping": "keeps the codeword that triggered",
    "kept": "keeps a random codeword, under a scheduled downlink",
}
_FORMULA: dict[str, Any] = {"color": "black", "linestyle": "--"}
_SUCCESS = ["p_e2e", "p_e2e_low", "p_e2e_high"]
_ALSO_NARROW = ("theory", "facing")
SCHEME_WORDS = {
    "theory": "Paper's scheme, formula",
    "statistical": "Its assumptions, drawn",
    "theory_narrow": "Fixed narrow, formula",
    "blind": "Paper's scheme",
    "facing": "With a tag facing the BS",
    "facing_narrow": "Fixed narrow, tag facing",
    "fixed_narrow": "Fixed narrow beams",
    "no_modulation": "No modulation",
    "no_beamforming": "No beamforming",
    "energy_detection": "B1: energy detection",
    "rssi_feedback": "B2: RSSI feedback",
    "random_scan": "B3: random scanning",
    "compressed_sensing": "B4: compressed sensing",
}
_GREY = "#dddddd"
_COLUMNS = 3
_SNR_SPAN_DB = 20
_LOWER: dict[str, Any] = style.OUTLINED | {"linestyle": "--"}
_UPPER: dict[str, Any] = style.OUTLINED | {"linestyle": "-"}
_STAR: dict[str, Any] = {
    "linestyle": "",
    "marker": "*",
    "markersize": 9,
    "color": "black",
    "markerfacecolor": "white",
}


def reliability(data: xr.Dataset) -> Figure:
    """Draw success and time to lock for the paper's formula, its protocol simulated, and ours."""
    protocol = config_of(data).get("protocol", {})
    own = protocol.get("_target_") or protocol.get("name", "blind")
    simulated = "The paper's protocol" if own == "blind" else own
    words = panels.MODEL_WORDS | {
        "geometric": f"{simulated}, simulated",
        "sampled": f"{simulated}, sample by sample",
        "guided": "Ours (guided), simulated",
    }
    figure, ((success, time),) = style.canvas(1, 2, 3.3, sharex=True, width_ratios=(3, 2))
    looks = {"theory": _FORMULA, "geometric": style.look(0), "guided": style.look(1)}
    entries = []
    for number, model in enumerate(data["model"].values):
        curve, look = data.sel(model=model), looks.get(model) or style.look(2 + number)
        style.series(success, data["kappa_db"].values, curve, "p_e2e", **look)
        style.series(time, data["kappa_db"].values, curve, "time_to_lock_s", 1e3, **look)
        entries.append(style.key(words[model], **look))
    panels.probability_axis(success, "p_e2e")
    success.set(title="How often the beams lock", xlabel="Line of sight over scattering, κ (dB)")
    time.set(title="How long it takes", xlabel="κ (dB)", ylabel="Mean time to lock (ms)")
    time.locator_params("x", nbins=5)
    time.set_ylim(0, 1.1 * time.get_ylim()[1])
    panels.add_letters([success, time])
    style.legend(figure, entries)
    return figure


def readings(data: xr.Dataset) -> Figure:
    """Draw what the design law promises and delivers, and the widths that it chooses."""
    figure, ((success, widths),) = style.canvas(1, 2, 3.8, sharex=True, width_ratios=(3, 2))
    kappa_db, p_req = data["kappa_db"].values, p_req_of(data)
    required = {"color": style.COLOURS[7], "linestyle": ":"}
    success.axhline(p_req, **required)
    success.plot(kappa_db, data["promised"], **_FORMULA)
    entries = [style.key(f"Required: {p_req:g}", **required), style.key("Promised", **_FORMULA)]
    for number, (reading, words) in enumerate(READING_WORDS.items()):
        look = style.look((2, 0, 1)[number])
        style.series(success, kappa_db, data.sel(reading=reading), "delivered", **look)
        entries.append(style.key(f"The tag {words}", **look))
    for number, (name, words) in enumerate({"bs_width": "BS, Θa", "tag_width": "Tag, Θd"}.items()):
        widths.plot(kappa_db, data[name], **style.look(3 + number))
        entries.append(style.key(words, **style.look(3 + number)))
    panels.probability_axis(success, "p_e2e")
    success.set(title="At the law's widths", xlabel=panels.KAPPA)
    widths.set(title="The law's widths", xlabel=panels.KAPPA, ylabel="Beamwidth (in sin θ)")
    style.log_axis(widths.yaxis, panels.WIDTH_TICKS)
    panels.add_letters([success, widths])
    style.legend(figure, [*entries[2:5], *entries[:2], *entries[5:]], 3)
    return figure


def best_over_widths(data: xr.Dataset) -> xr.Dataset:
    """Return the best results over both widths, for each scheme, SCR and κ.

    They are `p_e2e` with its interval, and `feasible_snr_db`: the best locked SNR among the widths
    whose lower bound meets the requirement, or NaN. `statistical` draws no locked link, so it
    borrows the SNR of `theory`. `theory_narrow` and `facing_narrow` are added, held to the
    narrowest BS beams.
    """
    snr = data["locked_snr_db"]
    if "statistical" in data["scheme"]:
        snr = snr.where(data["scheme"] != "statistical", snr.sel(scheme="theory", drop=True))
    full = data[_SUCCESS].assign(feasible_snr_db=snr.where(data["p_e2e_low"] >= p_req_of(data)))
    parts = [full.max(["bs_width", "tag_width"])]
    narrow = full.sel(bs_width=data["bs_width"].min(), drop=True).max("tag_width")
    for scheme in _ALSO_NARROW:
        if scheme in data["scheme"]:
            parts.append(narrow.sel(scheme=[scheme]).assign_coords(scheme=[f"{scheme}_narrow"]))
    return xr.concat(parts, "scheme")


def repeats_along_clutter(cells: xr.Dataset) -> bool:
    """Tell whether one scheme's map has several SCRs, and the same row of results at each."""
    results = cells[["p_e2e", "feasible_snr_db"]].to_dataarray().fillna(-math.inf)
    return cells.sizes["scr_db"] > 1 and bool((results == results.isel(scr_db=0)).all())


def _draw_requirement(axes: Axes, x: Any, y: Any, data: xr.Dataset, p_req: float) -> None:
    """Draw where `p_e2e` equals `p_req`, and more thinly where its interval's ends do."""
    for name, width in ("p_e2e", 1.4), ("p_e2e_low", 0.4), ("p_e2e_high", 0.4):
        if data[name].min() < p_req < data[name].max():
            axes.contour(x, y, data[name], [p_req], colors="black", linewidths=width)


def _requirement_keys(p_req: float) -> list[Any]:
    return [
        style.key(f"required success, {p_req:g}", linewidth=1.4),
        style.key("its 95% interval", linewidth=0.4),
    ]


def _panel_grid(
    count: int, columns: int, row_inches: float
) -> tuple[Figure, list[Axes], list[Axes]]:
    """Return a figure of `count` panels on shared axes, those panels, and each column's lowest."""
    rows = math.ceil(count / columns)
    figure, grid = style.canvas(rows, columns, 0.9 + row_inches * rows, sharex=True, sharey=True)
    for axes in grid.flat[count:]:
        axes.set_visible(False)
    used = list(grid.flat[:count])
    for axes in used[-columns:]:
        axes.tick_params(labelbottom=True)
    return figure, used, used[-columns:]


def feasible_region(data: xr.Dataset) -> Figure:
    """Draw success over both widths for each model, with the bounds and the law's choice."""
    models, p_req = data["model"].values, p_req_of(data)
    columns = 2 if len(models) == 4 else len(models)
    figure, used, lowest = _panel_grid(len(models), columns, 2.6)
    x, y = data["tag_width"].values, data["bs_width"].values
    for axes, model in zip(used, models, strict=True):
        one = data[["p_e2e", "p_e2e_low", "p_e2e_high"]].sel(model=model)
        one = one.transpose("bs_width", "tag_width")
        image = axes.contourf(x, y, one["p_e2e"], np.linspace(0, 1, 21), cmap=style.HEAT)
        _draw_requirement(axes, x, y, one, p_req)
        axes.plot(data["lower_bound"], data["bound_bs_width"], **_LOWER)
        axes.plot(data["upper_bound"], data["bound_bs_width"], **_UPPER)
        axes.plot(data["chosen_tag_width"], data["chosen_bs_width"], markeredgewidth=0.7, **_STAR)
        axes.set_title(f"{panels.MODEL_WORDS[model]}\nThe best is {float(one['p_e2e'].max()):.2f}")
    panels.width_axis(used[0].xaxis, data["tag_width"])
    panels.width_axis(used[0].yaxis, data["bs_width"])
    used[0].set(xlim=(x.min(), x.max()), ylim=(y.min(), y.max()))
    for axes in lowest:
        axes.set_xlabel(panels.TAG_WIDTH)
    for axes in used[::columns]:
        axes.set_ylabel(panels.BS_WIDTH)
    panels.add_letters(used)
    figure.colorbar(
        image, ax=used, label=panels.QUANTITY_WORDS["p_e2e"], ticks=np.linspace(0, 1, 6)
    )
    entries = [
        style.key("lower bound", **_LOWER),
        style.key("upper bound", **_UPPER),
        style.key("the law's choice", **_STAR),
    ]
    style.legend(figure, _requirement_keys(p_req) + entries, 5)
    return figure


def _snr_colour_limits(data: xr.Dataset) -> dict[str, Any]:
    """Return `vmin` and `vmax` in dB, which span the 20 dB below a perfect lock's SNR.

    If the link is set by its transmit power, the top is the best locked SNR in the data instead.
    """
    config = config_of(data)
    gain = config["array"]["bs_elements"] * config["array"]["tag_elements"]
    top = config["link"]["snr_db"] + 10 * math.log10(gain)
    if any(config["link"].get(key) is not None for key in ("tx_power_dbm", "eirp_limit_dbm")):
        top = float(data["locked_snr_db"].max())
    return {"vmin": top - _SNR_SPAN_DB, "vmax": top}


def lock_quality(data: xr.Dataset) -> Figure:
    """Draw each scheme's best locked SNR over scattering and clutter, where it meets `p_req`."""
    best, p_req = best_over_widths(data).sortby("kappa_db", ascending=False), p_req_of(data)
    schemes = [s for s in SCHEME_WORDS if s in best["scheme"]]
    schemes += [s for s in best["scheme"].values if s not in SCHEME_WORDS]
    figure, used, lowest = _panel_grid(len(schemes), min(_COLUMNS, len(schemes)), 1.95)
    x, y = -best["kappa_db"].values, best["scr_db"].values
    for axes, scheme in zip(used, schemes, strict=True):
        one = best.sel(scheme=scheme).transpose("scr_db", "kappa_db")
        image = axes.pcolormesh(
            x, y, one["feasible_snr_db"], cmap=style.HEAT, **_snr_colour_limits(data)
        )
        _draw_requirement(axes, x, y, one, p_req)
        axes.set(
            facecolor=_GREY,
            title=f"{SCHEME_WORDS.get(scheme, scheme)}\n{_feasible_cells_title(one)}",
        )
        axes.grid(False)
    for axes in lowest:
        axes.set_xlabel("Scattering, 1/κ (dB)")
    figure.supylabel("Signal-to-clutter ratio, SCR (dB)")
    panels.add_letters(used)
    label = "Locked SNR where the requirement is met (dB)"
    figure.colorbar(image, ax=used, label=label, shrink=0.8, extend="min", aspect=30)
    unmet = Patch(color=_GREY, label="requirement not met")
    style.legend(figure, [*_requirement_keys(p_req), unmet])
    return figure


def _feasible_cells_title(cells: xr.Dataset) -> str:
    feasible = cells["feasible_snr_db"].notnull()
    if not feasible.any():
        return f"No cell; best success {float(cells['p_e2e'].max()):.2f}"
    same = "; rows repeat" if repeats_along_clutter(cells) else ""
    return f"{int(feasible.sum())} of {feasible.size} cells{same}"
