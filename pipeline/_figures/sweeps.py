"""A picture of any sweep, or of one point."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bsm_core import InputError
from bsm_core._for_pipeline import with_interval
from pipeline._figures import style
from pipeline._figures.curves import draw_curves
from pipeline._figures.layout import (
    broken_to_fit,
    finish,
    number_axis,
)
from pipeline._figures.maps import draw_map
from pipeline._figures.outcomes import draw_outcomes
from pipeline._figures.panels import axis_label, setting_texts
from pipeline._figures.view import View, assign_roles, is_numeric
from pipeline._results import (
    find_quantity,
    fixed_coordinates,
    headline,
    interval,
    quantities,
    swept_dims,
)


def draw_sweep(dataset: xr.Dataset, view: View) -> Figure:
    """Draw a result as `view.kind`, or as suits it. Call it inside `styled()`.

    With no value to draw, it warns and returns a figure that says why. It raises an InputError for
    a result that has no points, or a `view` that does not fit it.
    """
    if "failed" not in dataset:
        raise InputError("This result holds a study and no sweep, so it has only its own figure.")
    dims = swept_dims(dataset)
    name = headline(dataset)
    if view.quantity:
        numbers = dataset[[n for n, v in dataset.data_vars.items() if v.dtype.kind in "biuf"]]
        name = find_quantity("--quantity", view.quantity, numbers, dims)
    for_a_point = {"quantity", "kind"} if view.kind == "outcomes" else {"quantity"}
    if not dims and (unused := view.given().keys() - for_a_point):
        raise InputError(f"{min(unused)}: that is for a sweep, and this result is one point.")
    roles = assign_roles(dataset, view) if dims else None

    drawn = (roles.x, roles.y, roles.colour) if roles else ()
    single = [dim for dim in dims if dataset.sizes[dim] == 1 and dim not in drawn]
    fixed = ", ".join(setting_texts(dataset, d)[0] for d in (*fixed_coordinates(dataset), *single))
    state = dataset["failed"].astype(float)
    if view.kind == "cdf":  # its steps are no points of the sweep
        state = state.max(dims[-1])
    points, failed = int(state.notnull().sum()), int(state.sum())
    if name is None or not np.isfinite(dataset[name]).any():
        why = f"no point has a value of {name or 'a probability'}"
        why = "every point failed" if failed == points else why
        return _draw_message(f"{why[0].upper()}{why[1:]}.", [fixed])
    if roles is None and view.kind == "outcomes":
        return draw_outcomes(dataset, name, None, [fixed])
    if roles is None:
        return _draw_point(dataset, name, [fixed], alone=bool(view.quantity))

    has_value = (abs(dataset[name]) < np.inf).any([dim for dim in dims if dim not in state.dims])
    blank = int(((state == 0) & ~has_value).sum())
    counts = {"failed": failed, f"gave no {name}": blank}
    faults = " and ".join(f"{count:,} {fault}" for fault, count in counts.items() if count)
    notes = [fixed, f"Of {points:,} points, {faults}." if faults else ""]
    kept = [n for n, v in dataset.data_vars.items() if "link" not in v.dims]
    dataset = dataset[kept].sortby(
        [dim for dim in drawn if dim and dim in dataset.coords and is_numeric(dataset[dim])]
    )
    if view.kind == "outcomes":
        return draw_outcomes(dataset, name, roles, notes)
    return (draw_map if roles.y else draw_curves)(dataset, name, roles, view, notes)


def _draw_message(message: str, notes: Sequence[str]) -> Figure:
    """Make a picture that says why there is nothing to draw, and warn of that too."""
    warnings.warn(f"Nothing to draw: {message}", stacklevel=1)
    figure, ((axes,),) = style.canvas(1, 1, 0.8, 5.4)
    axes.set_axis_off()
    axes.text(0.5, 0.5, broken_to_fit(message, 5), ha="center", va="center")
    return finish(figure, notes)


def _draw_point(dataset: xr.Dataset, main: str, notes: Sequence[str], *, alone: bool) -> Figure:
    """Draw one point's `main` quantity and, unless that is `alone`, its other probabilities."""
    others = (n for n in quantities(dataset, []) if n.startswith("p_") and n != main)
    names = [main, *(() if alone else (n for n in others if dataset[n].notnull()))]
    figure, grid = style.canvas(1, 1, 0.42 * len(names), 3)
    axes, texts = grid[0, 0], []
    for row, name in enumerate(names):
        value, low, high = map(float, interval(dataset, name))
        had_no_event = style.had_no_event(name, value, high)
        axes.plot([low, high], [row, row], color=style.COLOURS[0])
        axes.plot(
            high if had_no_event else value,
            row,
            "<" if had_no_event else "o",
            color=style.COLOURS[0],
        )
        texts.append(with_interval(value, low, high))
    axes.set_yticks(range(len(names)), [broken_to_fit(axis_label(dataset, n), 3) for n in names])
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.secondary_yaxis("right").set_ticks(range(len(names)), texts)
    if main.startswith("p_"):
        axes.set(xlim=(-0.02, 1.02), xlabel="Probability, with its 95% interval")
    number_axis(axes.xaxis)
    return finish(figure, notes)
