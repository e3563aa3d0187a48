"""Kept trials: their dataset, which is trials.nc, and what each adds to a result's quantities."""

import re
import shlex
from collections.abc import Sequence
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bsm_core import InputError, theory
from bsm_core._for_pipeline import Shards, check_types, nearest, warn
from pipeline._io import user_path
from pipeline._plan import Plan, Point, PointResult
from pipeline._results.dataset import attributes, first_links, open_result, sweep_coordinates

TRIALS_FILE = "trials.nc"
OUTCOMES = "success", "not_found", "too_late", "bad_lock"
"""The meanings of `outcome`, from 0. It is -1 where a point has no such trial."""
_PREFIX = "trial_"
"""What the variables of trials.nc start with in the dataset that `simulate` returns."""
_LABELS = {
    "outcome": ("How the trial ended", "1"),
    "time_to_lock_s": ("Time to lock", "s"),
    "inventory_time_s": ("Time to the last lock, if every tag succeeds", "s"),
    "locked_snr_db": ("Locked SNR per sample", "dB"),
    "angle_error_deg": ("Angle error of the locked BS beam", "degree"),
    "frames": ("Frames up to the trigger", "1"),
    "dwells": ("Dwells after the trigger", "1"),
    "commands": ("Billed commands to the tag", "1"),
    "time_limit_s": ("Coherence time, cut off at the deadline", "s"),
    "wrong_beam": ("The chosen BS beam is wrong", "1"),
    "usable": ("A timely lock within 3 dB of the right pair", "1"),
    "link": ("Place along the result's links", "1"),
    "leading": ("The probability by which a trial is a success", "1"),
} | {
    f"{kind}{end}_{axis}": (f"{words} direction cosine {axis} at the {place}", "1")
    for kind, words in (("", "True"), ("locked_", "Locked"))
    for end, place in (("bs", "BS"), ("tag", "tag"))
    for axis in "uv"
}
_BYTES_A_TRIAL = 320
"""A trial's record has at most half of this, and a sweep's dataset is a copy of its points'."""
_SURELY_FITS = 2**29


def check_kept(plan: Plan, points: Sequence[Point]) -> None:
    """Refuse to keep trials that cannot be held. Warn if these `points` of the plan keep none."""
    most = max((Shards(point.scenario, point.sampling).kept for point in points), default=0)
    if not most:
        warn("sampling.keep has no effect under model=theory, or on a study.", stacklevel=3)
    if taken := [dim for dim in plan.dims if dim in ("trial", "tag", *_LABELS)]:
        raise InputError(f"sweep.{taken[0]}: that is a name in {TRIALS_FILE}. Choose another.")
    tags = max((point.scenario.tags.count for point in points), default=1)
    if (needed := most * tags * len(points) * _BYTES_A_TRIAL) <= _SURELY_FITS:
        return
    from distributed.system import MEMORY_LIMIT  # it knows a container's limit, but loads slowly

    if needed > (room := MEMORY_LIMIT / 2):
        where = f" at each of {len(points):,} points" if len(points) > 1 else ""
        raise InputError(
            f"sampling.keep: got {most:,} trials{where}, which need {needed / 1e9:,.1f} GB. "
            f"Expected at most {int(most * room / needed):,}, for half of this machine's memory."
        )


def trials_dataset(plan: Plan, results: Sequence[PointResult]) -> xr.Dataset | None:
    """Build the dataset of the points' kept trials, or return None if they have none."""
    records, first = [dict(result.kept) for result in results], first_links(plan)
    if not any(records):
        return None
    for record, point in zip(records, plan.points, strict=True):
        if record and (site := point.scenario.channel.site) is not None:
            record["link"] = record["link"] + first[site]
    sizes = {"trial": max(len(record["outcome"]) for record in records if record)}
    if tags := [x["outcome"].shape[1] for x in records if "inventory_time_s" in x]:
        sizes["tag"], records = max(tags), [_as_inventories(record) for record in records]
    shape = [len(axis.labels) for axis in plan.axes]
    numbers = {dim: numbered(dim, size) for dim, size in sizes.items()}
    dataset = xr.Dataset(coords=sweep_coordinates(plan) | numbers, attrs=attributes(plan))
    for name in dict.fromkeys(name for record in records for name in record):
        values = _stacked([record.get(name) for record in records], [*sizes.values()])
        dims = [*plan.dims, *list(sizes)[: values.ndim - 1]]
        dataset[name] = dims, values.reshape(*shape, *values.shape[1:]), labels_of(name)
    leading = [Shards(point.scenario, point.sampling).leading for point in plan.points]
    dataset["leading"] = plan.dims, np.array(leading, object).reshape(shape), labels_of("leading")
    failed = np.reshape([result.failed for result in results], shape)
    dataset["failed"] = plan.dims, failed, {"long_name": "The point failed", "units": "1"}
    return dataset


def numbered(dim: str, size: int) -> xr.Variable:
    return xr.Variable(dim, np.arange(size), {"long_name": dim.capitalize(), "units": "1"})


def _as_inventories(record: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return the record of a single tag as that of a count of 1, to go beside larger counts."""
    if "inventory_time_s" in record or not record:
        return record
    by_tag = {name: values[:, None] for name, values in record.items()}
    if (time_s := record.get("time_to_lock_s")) is None:
        return by_tag
    succeeds = record["outcome"] == OUTCOMES.index("success")
    return by_tag | {"inventory_time_s": np.where(succeeds, time_s, np.nan)}


def labels_of(name: str) -> dict[str, Any]:
    """Return the attributes of a variable of trials.nc."""
    if phase := re.fullmatch("time_in_(.+)_s", name):
        words = phase[1].replace("_", " ").replace("bs ", "BS ")
        return {"long_name": f"Time in {words}", "units": "s"}
    labels: dict[str, Any] = dict(zip(("long_name", "units"), _LABELS[name], strict=True))
    if name == "outcome":
        flags = np.arange(len(OUTCOMES), dtype=np.int8)
        labels |= {"flag_values": flags, "flag_meanings": " ".join(OUTCOMES)}
        labels["valid_range"] = flags[[0, -1]]
    return labels


def _stacked(rows: list[NDArray[Any] | None], sizes: list[int]) -> NDArray[Any]:
    """Return the points' values as (points, trials) or with tags too, padded with NaN or -1."""
    some = next(row for row in rows if row is not None)
    if len(rows) == 1:
        return some[None]
    blank = np.nan if some.dtype.kind == "f" else -1
    table = np.full((len(rows), *sizes[: some.ndim]), blank, some.dtype)
    for place, row in zip(table, rows, strict=True):
        if row is not None:
            place[tuple(map(slice, row.shape))] = row
    return table


def with_trials(result: xr.Dataset, trials: xr.Dataset | None) -> xr.Dataset:
    """Return the result with the variables of its kept trials, if any, named `trial_NAME`."""
    if trials is None:
        return result
    own = {f"{_PREFIX}{name}": x.variable for name, x in trials.items() if name != "failed"}
    numbers = {dim: trials[dim].variable for dim in ("trial", "tag") if dim in trials.dims}
    return result.assign_coords(numbers).assign(own)


def without_trials(result: xr.Dataset) -> xr.Dataset:
    """Return a result of `simulate` as result.nc has it."""
    own = _kept_names(result)
    return result.drop_vars([*own, "trial", "tag"], errors="ignore") if own else result


def _kept_names(result: xr.Dataset) -> dict[str, str]:
    """Map the variables that `with_trials` added to their names in trials.nc."""
    names = map(str, result.data_vars if f"{_PREFIX}outcome" in result else ())
    return {name: name.removeprefix(_PREFIX) for name in names if name.startswith(_PREFIX)}


def kept_trials(source: xr.Dataset | str | PathLike[str]) -> xr.Dataset:
    """Return the single trials that a run kept, as its trials.nc has them.

    Args:
        source: A result of `simulate`, or a run's folder, its result.nc or its trials.nc.

    Returns:
        A dataset along the swept keys, `trial` and, with several tags, `tag`. It has each trial's
        `outcome`, its time to lock, SNR and angle error, its time in each phase, and the true and
        locked directions.

    Raises:
        InputError: The run kept no trials, or its file cannot be read.

    >>> from bsm_core import Sampling
    >>> from pipeline import simulate
    >>> trials = kept_trials(simulate(sampling=Sampling(trials=100, keep=20)))
    >>> trials.outcome.shape, trials.outcome.flag_meanings
    ((20,), 'success not_found too_late bad_lock')
    """
    if isinstance(source, str | PathLike):
        path = user_path(source)
        folder = path if path.is_dir() else path.parent
        if path == folder or path.name == "result.nc":
            path = folder / TRIALS_FILE if (folder / TRIALS_FILE).exists() else path
        dataset = open_result(path)
        config = shlex.quote(str(folder / "config.yaml"))
        remedy = f"To add them, run: bsm run {config} sampling.keep=10000"
        subject = f"{source} has"
    else:
        check_types(source=(source, xr.Dataset))
        dataset, subject = source, "The result has"
        remedy = "Simulate it with Sampling(keep=10_000), or load a run's trials.nc."
    if "outcome" in dataset.data_vars:
        return dataset
    if not (names := _kept_names(dataset)):
        raise InputError(f"{subject} no kept trials. {remedy}")
    return dataset[[*names, "failed"]].rename_vars(names)


def trial_values(trials: xr.Dataset, name: str) -> xr.DataArray:
    """Return what each trial adds to the result's quantity `name`, or NaN where it does not count.

    So its mean along `trial` is that quantity, and for the angle error its root mean square.
    `name` may also be any other variable along `trial`. What belongs to a tag keeps `tag`.
    """
    outcome, leading = trials["outcome"], trials["leading"]
    is_timely = outcome.isin([OUTCOMES.index("success"), OUTCOMES.index("bad_lock")])
    is_whole, success = leading.isin(["p_e2e", "p_link"]), outcome == OUTCOMES.index("success")
    absent = xr.full_like(outcome, np.nan, float)
    held = {str(n): x for n, x in trials.items() if "trial" in x.dims and n != "outcome"}
    frames, wrong = held.get("frames", absent), held.get("wrong_beam", absent)
    derived = {
        "p_d": lambda: (frames == 1).where(is_whole | (leading == "p_d")),
        "p_out": lambda: wrong,
        "p_trigger": lambda: is_timely.where(is_whole),
        "p_not_found": lambda: (outcome == OUTCOMES.index("not_found")).where(is_whole),
        "p_late": lambda: (outcome == OUTCOMES.index("too_late")).where(is_whole),
        "p_e2e": lambda: (is_timely & (wrong == 0)).where(is_whole),
        "p_usable": lambda: held.get("usable", absent),
        "p_link": lambda: success.where(leading == "p_link"),
        "p_ceiling": lambda: success.where(leading == "p_ceiling"),
        "frames": lambda: frames.where(is_timely & is_whole),
        "switching_s": lambda: held.get("time_in_switching_s", absent).where(is_timely),
        "spectral_efficiency": lambda: absent.copy(
            data=theory.spectral_efficiency(10 ** (held.get("locked_snr_db", absent).values / 10))
        ),
    }
    if "inventory_time_s" in held:
        derived["p_all"] = lambda: held["inventory_time_s"].notnull().where(is_whole)
    if name not in derived and name not in held:
        known = list(derived | held)
        raise InputError(
            f"Got {name}, expected a quantity of single trials: {', '.join(known)}."
            + nearest(name, known)
        )
    values = derived[name]() if name in derived else held[name]
    if name in ("p_all", "inventory_time_s"):
        outcome = outcome.isel(tag=0, drop=True, missing_dims="ignore")
    values = values.astype(float).where(outcome >= 0).transpose(*outcome.dims).rename(name)
    values.attrs = dict(held[name].attrs) if name in held else {}
    return values
