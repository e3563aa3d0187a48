"""How the attempts end, as stacked shares along one key."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from bsm_core import InputError
from pipeline._figures import style
from pipeline._figures.layout import (
    PANEL_INCHES,
    finish,
    name_axis,
    number_axis,
    number_texts,
    panel_grid,
    stacked_names,
    upright_names,
)
from pipeline._figures.panels import axis_label, say_if_empty, split_into_panels, value_texts
from pipeline._figures.view import Roles, is_numeric

_SUCCESSES = "p_link", "p_e2e", "p_usable"
_LOOKS: tuple[dict[str, Any], ...] = (
    {"facecolor": style.COLOURS[5]},
    {"facecolor": style.COLOURS[1], "hatch": "////"},
    {"facecolor": style.COLOURS[4]},
    {"facecolor": "#444444"},
)


def draw_outcomes(
    dataset: xr.Dataset, name: str, roles: Roles | None, notes: Sequence[str]
) -> Figure:
    """Draw a bar of the four outcomes at each point, with success by the probability `name`."""
    if "p_late" not in dataset:
        raise InputError(
            "--kind outcomes: got a result without p_not_found and p_late. They need "
            "measure=end_to_end, and a run of an earlier release must be repeated: "
            "bsm run FOLDER/config.yaml"
        )
    if name not in _SUCCESSES:
        raise InputError(f"--kind outcomes: got {name}, expected {' or '.join(_SUCCESSES)}.")
    x, outer = (roles.x, roles.panels) if roles else (None, ())
    shares = {
        f"success ({name})": dataset[name],
        "bad lock": dataset["p_trigger"] - dataset[name],
        "too late": dataset["p_late"],
        "not found": dataset["p_not_found"],
    }
    layers = [
        split_into_panels(dataset.assign(share=share), "share", outer, [x])
        for share in shares.values()
    ]
    first, names, length, upright = layers[0], [""], 0.0, True
    if x and is_numeric(dataset[x]):
        names = number_texts(dataset[x].values.tolist())
    elif x:
        names = value_texts(dataset[x])
        if fitting := upright_names(names, PANEL_INCHES[first.columns][0]):
            names = fitting
        else:
            (names, length), upright = stacked_names(names), False
    labels = axis_label(dataset, x) if x else "", "Share of attempts"
    figure, grid = panel_grid(first.titles, first.columns, labels, (length, 0))
    for number, axes in enumerate(grid):
        heights = np.array([layer.shown[number].ends[0] for layer in layers])
        for height, top, look in zip(heights, heights.cumsum(axis=0), _LOOKS, strict=True):
            axes.bar(range(len(names)), height, 0.85, top - height, linewidth=0, **look)
        axes.grid(False, axis="x")
        say_if_empty(axes, first.shown[number])
    grid[0].set(xlim=(-0.6, len(names) - 0.4), ylim=(0, 1))
    name_axis(grid[0].xaxis, names, upright=upright)
    number_axis(grid[0].yaxis)
    keys = [Patch(label=x, linewidth=0, **look) for x, look in zip(shares, _LOOKS, strict=True)]
    return finish(figure, [*notes, *first.notes], keys)
