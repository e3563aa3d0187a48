"""Which pictures a result gets."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr
from matplotlib.figure import Figure

from bsm_core import InputError
from pipeline._figures import View, draw_links, draw_replay, draw_sweep, style
from pipeline._paper import own_figure
from pipeline._results import (
    SHARE,
    TIME_TO_LOCK,
    Overlay,
    cdfs,
    has_links,
    headline,
    is_probability,
    is_replay,
    overlay,
    swept_dims,
    with_coverage,
)

_LONG_TAIL = 20


def draw_result(
    dataset: xr.Dataset, view: View | None = None, *, links: bool = True
) -> dict[str, Figure]:
    """Return a result's figures by name: `result` and, for a traced site with `links`, `links`.

    An experiment of the paper gets only its own figure, as `result`, unless `view` sets an option.
    """
    view = view or View()
    if is_replay(dataset):
        if view.given():
            raise InputError("A replay is drawn whole, and has no options.")
        return {"result": draw_replay(dataset)}
    if not view.given() and (figure := own_figure(dataset)):
        return {"result": figure}
    return _draw(with_coverage(dataset), {"": dataset} if links else {}, view)


def draw_overlay(
    results: Sequence[xr.Dataset], joined: Overlay, view: View, *, links: bool = True
) -> dict[str, Figure]:
    """Return the overlay's figures by name: `result` and, for traced sites with `links`, `links`.

    They show `view.quantity`, or else the main probability that most of the results give.
    """
    common = view.quantity or headline(*results)
    runs = dict(zip(joined.labels, results, strict=True)) if links else {}
    return _draw(joined.dataset, runs, replace(view, quantity=common))


def draw_cdf(
    runs: Sequence[xr.Dataset], view: View, names: Sequence[str], labels: Sequence[str]
) -> Figure:
    """Draw a CDF for each point of these runs' kept trials, named as in an `overlay`."""
    curves = cdfs(runs, view.quantity or TIME_TO_LOCK)
    dataset, steps = curves[0], swept_dims(curves[0])[-1]
    if len(curves) > 1:
        joined = overlay(curves, names, labels).dataset.transpose(..., steps)
        dataset = joined.assign_coords({steps: joined[steps].assign_attrs(dataset[steps].attrs)})
    has_long_tail = 0 < _LONG_TAIL * dataset[steps].min() < dataset[steps].max()
    scale = view.xscale or ("log" if has_long_tail else "linear")
    with style.styled():
        return draw_sweep(dataset, replace(view, quantity=SHARE, xscale=scale))


def _draw(dataset: xr.Dataset, runs: dict[str, xr.Dataset], view: View) -> dict[str, Figure]:
    with style.styled():
        figures = {"result": draw_sweep(dataset, view)}
        chosen = any(has_links(run, view.quantity) for run in runs.values())
        by_link = (
            view.quantity if chosen and is_probability(str(view.quantity)) else headline(dataset)
        )
        if by_link and view.kind != "outcomes" and (links := draw_links(runs, by_link)):
            figures["links"] = links
    return figures
