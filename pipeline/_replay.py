"""Replaying one trial of a scenario, or of a run's folder."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from bsm_core import InputError
from bsm_core._for_pipeline import replay_trial, warn
from pipeline._config import read_request
from pipeline._plan import Plan, spelled
from pipeline._results import (
    TRIALS_FILE,
    attributes,
    first_links,
    kept_trials,
    replay_dataset,
    selected,
    sweep_coordinates,
)
from pipeline._run import CONFIG, changes_since


def replay_point(plan: Plan, index: int, trial: int) -> xr.Dataset:
    """Return the replay of a trial of the plan's point number `index`."""
    point = plan.points[index]
    record, paths, steps = replay_trial(point.scenario, point.sampling, trial)
    if (site := point.scenario.channel.site) is not None:
        record = {**record, "link": record["link"] + first_links(plan)[site]}
    replay = replay_dataset(trial, record, paths, steps)
    return replay.assign_attrs(attributes(plan), point=point.label)


def replay_folder(path: Path, trial: int, choices: Sequence[str]) -> xr.Dataset:
    """Return the replay of a saved run's trial, at the point that the `KEY=VALUE` choices select.

    It warns if the trial may not be the run's, or differs from the one that the run kept.
    """
    folder = path.parent if path.is_file() else path
    if not (folder / CONFIG).is_file():
        raise InputError(f"{path}: found no {CONFIG}, expected the folder of a run.")
    request = read_request([str(folder / CONFIG)])
    place = _chosen_point(request.plan, choices)
    index = np.ravel_multi_index(list(place.values()), _shape(request.plan)) if place else 0
    replay = replay_point(request.plan, int(index), trial)
    if (differing := _differences(replay, folder, place)) is None:
        for note in changes_since(request):
            warn(note, stacklevel=3)
    elif differing:
        causes = " ".join(changes_since(request)) or f"Has {CONFIG} or a plug-in changed?"
        warn(f"This is not the trial that the run kept: {differing[0]} differs. {causes}", 3)
    return replay


def _shape(plan: Plan) -> list[int]:
    return [len(axis.labels) for axis in plan.axes]


def _chosen_point(plan: Plan, choices: Sequence[str]) -> dict[str, int]:
    """Return the one selected point's place along each of the plan's dimensions."""
    shape = _shape(plan)
    numbers = np.arange(math.prod(shape)).reshape(shape)
    points = xr.Dataset(
        {"failed": (plan.dims, numbers < 0), "number": (plan.dims, numbers)},
        sweep_coordinates(plan),
    )
    (points,) = selected([points], choices)
    if open_dims := [dim for dim in plan.dims if points.sizes[dim] > 1]:
        example = " ".join(f"-s {dim}={spelled(points[dim][0].item())}" for dim in open_dims)
        raise InputError(
            f"Got {points['number'].size:,} points, expected one to replay. Select it, as in "
            f"{example}."
        )
    place = np.unravel_index(points["number"].item(), shape)
    return dict(zip(plan.dims, map(int, place), strict=True))


def _differences(replay: xr.Dataset, folder: Path, place: dict[str, int]) -> list[str] | None:
    """List the values in which the replay is not the kept trial, or None if that was not kept."""
    if not (folder / TRIALS_FILE).exists():
        return None
    trials, at = kept_trials(folder), place | {"trial": int(replay["trial"])}
    if "tag" in trials.dims:
        trials = trials.isel(tag=slice(replay.sizes["tag"]) if "tag" in replay.dims else 0)
    if at.keys() != {*trials.dims} - {"tag"} or any(
        n >= trials.sizes[dim] for dim, n in at.items()
    ):
        return None
    if ((kept := trials.isel(at))["outcome"] < 0).any():
        return None
    return [
        str(name)
        for name in kept
        if name in replay and not np.allclose(kept[name], replay[name], 1e-4, 1e-9, equal_nan=True)
    ]
