"""The labelled dataset of a run, and its netCDF file."""

import contextlib
import itertools
import re
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml
from numpy.typing import ArrayLike, NDArray

from bsm_core import Estimate, InputError, Site, __version__
from bsm_core._for_pipeline import QUANTITIES, in_sector
from pipeline._config import KEYS
from pipeline._io import read_bytes, writing
from pipeline._plan import Axis, Plan, PointResult, spelled, without_float_noise
from pipeline._results.contents import REQUIRED
from pipeline._results.links import link_coordinates, with_coverage

FORMAT_VERSION = 3
_WORDS_OF_END = {
    "": "",
    "_low": ", low end of the 95% interval",
    "_high": ", high end of the 95% interval",
}


def attributes(plan: Plan) -> dict[str, Any]:
    """Return a stored file's attributes: the format, bsm's version and the config.

    None depends on the time or the machine, so equal runs give equal files.
    """
    return {
        "format_version": FORMAT_VERSION,
        "bsm_version": __version__,
        "config": yaml.safe_dump(plan.config, sort_keys=False, allow_unicode=True),
    }


def sweep_coordinates(plan: Plan) -> dict[str, xr.Variable]:
    axes = zip(plan.dims, plan.axes, strict=True)
    return {dim: _axis_coordinate(dim, axis, plan) for dim, axis in axes}


def sweep_dataset(plan: Plan, results: Sequence[PointResult]) -> xr.Dataset:
    """Build a run's dataset. A failed point is NaN, and so is what its model does not give."""
    dataset = xr.Dataset(coords=sweep_coordinates(plan), attrs=attributes(plan))
    estimates = [result.estimates for result in results]
    if any("p_all" in own for own in estimates):
        estimates = list(map(_as_inventory, estimates))
    for name, label in QUANTITIES.items():
        if any(name in own for own in estimates):
            values = [own.get(name, (np.nan,) * 3) for own in estimates]
            dataset.update(_interval_variables(plan, name, np.array(values, float), *label))
    for name, states, words in (
        ("trials", [r.trials for r in results], "Trials drawn"),
        (
            "capped",
            [r.capped for r in results],
            "Reached sampling.trials before sampling.rel_error",
        ),
        ("failed", [r.failed for r in results], "The point failed"),
    ):
        dataset[name] = _sweep_variable(plan, states, words)
    if any(point.scenario.channel.site is not None for point in plan.points):
        dataset = with_coverage(_with_links(dataset, plan, results))
    return _with_text_as_characters(dataset)


def _as_inventory(estimates: Mapping[str, Estimate]) -> Mapping[str, Estimate]:
    """Give a single tag the quantities of several, so that a sweep of the count can start at 1."""
    if "p_all" in estimates or not {"p_e2e", "time_to_lock_s"} <= estimates.keys():
        return estimates
    success = estimates.get("p_link", estimates["p_e2e"])
    return {**estimates, "p_all": success, "inventory_time_s": estimates["time_to_lock_s"]}


def _sweep_variable(plan: Plan, values: ArrayLike, long_name: str, units: str = "1") -> xr.Variable:
    """Reshape values of shape (points,) or (points, links) onto the sweep's dimensions."""
    array, shape = np.asarray(values), [len(axis.labels) for axis in plan.axes]
    dims = plan.dims if array.ndim == 1 else [*plan.dims, "link"]
    attrs = {"long_name": long_name, "units": units}
    return xr.Variable(dims, array.reshape((*shape, *array.shape[1:])), attrs)


def _interval_variables(
    plan: Plan, name: str, values: NDArray[Any], long_name: str, units: str = "1"
) -> dict[str, xr.Variable]:
    """Make `name`, `name_low` and `name_high` from (points, 3) or (points, 3, links)."""
    return {
        name + end: _sweep_variable(plan, values[:, n], long_name + words, units)
        for n, (end, words) in enumerate(_WORDS_OF_END.items())
    }


def first_links(plan: Plan) -> dict[Site, int]:
    """Return the plan's sites, each with the place of its first link along the dimension `link`."""
    owners = (point.scenario.channel.site for point in plan.points)
    sites = list(dict.fromkeys(site for site in owners if site is not None))
    return dict(zip(sites, itertools.accumulate(map(len, sites), initial=0), strict=False))


def _with_links(dataset: xr.Dataset, plan: Plan, results: Sequence[PointResult]) -> xr.Dataset:
    """Return the dataset with a `link` dimension, the results by link and each point's `p_req`.

    The sites' links lie end to end, and each point fills the span of its own site.
    """
    scenarios = [point.scenario for point in plan.points]
    owners, first = [scenario.channel.site for scenario in scenarios], first_links(plan)
    spans = [slice(0) if s is None else slice(first[s], first[s] + len(s)) for s in owners]
    dataset = dataset.assign_coords(link_coordinates(list(first)))
    points, links = len(results), dataset.sizes["link"]

    for name in (n for n in QUANTITIES if any(n in result.by_link for result in results)):
        table = np.full((points, 3, links), np.nan)
        for row, span, result in zip(table, spans, results, strict=True):
            row[:, span] = result.by_link.get(name, np.nan)
        words = f"{QUANTITIES[name].long_name}, by link"
        dataset.update(_interval_variables(plan, f"link_{name}", table, words))

    trials, inside = np.zeros((points, links), np.int64), np.zeros((points, links), bool)
    for n, (result, span, site) in enumerate(zip(results, spans, owners, strict=True)):
        if site is not None:
            inside[n, span] = in_sector(site, scenarios[n].array)
            trials[n, span] = result.link_trials
    required = [scenario.protocol.p_req for scenario in scenarios]
    dataset["link_trials"] = _sweep_variable(plan, trials, "Trials drawn, by link")
    dataset["link_in_sector"] = _sweep_variable(plan, inside, "The reference path is in the sector")
    dataset[REQUIRED] = _sweep_variable(plan, required, "Required probability, protocol.p_req")
    return dataset


def _axis_coordinate(dim: str, axis: Axis, plan: Plan) -> xr.Variable:
    """Make an axis's coordinate, with a null `bs_width` as the width that it stands for.

    The null stays if the points' narrowest widths differ, or if that width is swept too.
    """
    labels = axis.labels
    if axis.key == "codebook.bs_width" and None in labels:
        scenarios = (point.scenario for point in plan.points)
        narrowest = {
            without_float_noise(s.bs_width) for s in scenarios if s.codebook.bs_width is None
        }
        if len(narrowest) == 1 and narrowest.isdisjoint(labels):
            labels = [min(narrowest) if label is None else label for label in labels]
    return coordinate_of(dim, axis.key, labels)


def coordinate_of(dim: str, key: str, labels: Sequence[Any]) -> xr.Variable:
    """Return the coordinate `dim` for these values of the config `key`, with its name and unit.

    Unless all the values are numbers, all become text.
    """
    spec = KEYS.get(key) or KEYS.get(f"{key}.name")
    numeric = all(type(label) in (int, float) for label in labels)
    values = np.array(labels) if numeric else np.array(list(map(spelled, labels)), object)
    long_name = re.split(r", from|[;:]| \(null", spec.doc)[0] if spec else dim
    attrs = {"long_name": long_name, "units": spec.unit if spec else "1", "key": key}
    return xr.Variable(dim, values, attrs)


def _with_text_as_characters(dataset: xr.Dataset) -> xr.Dataset:
    """Return the dataset with its text marked to be saved as arrays of characters.

    Saved as strings, it is loaded with its longest length, to which xarray cuts the names that
    are joined to it later.
    """
    dataset = dataset.drop_encoding()
    for variable in dataset.variables.values():
        if variable.dtype.kind in "OU":
            variable.encoding = {"dtype": "S1"}
    return dataset


def with_table(dataset: xr.Dataset, table: Mapping[str, Any]) -> xr.Dataset:
    """Return the dataset with a study's columns added: each is (dims, values, long name, units)."""
    variables = {}
    for name, (dims, given, long_name, units) in table.items():
        values = np.asarray(given)
        values = values.astype(object) if values.dtype.kind == "U" else values
        variables[name] = dims, values, {"long_name": long_name, "units": units}
    return dataset.assign(variables)


def netcdf_bytes(dataset: xr.Dataset) -> bytes:
    """Return the dataset as the content of a netCDF file."""
    with _scratch_netcdf(dataset) as draft:
        return draft.read_bytes()


def save_netcdf(dataset: xr.Dataset, path: Path) -> None:
    """Write the dataset to a netCDF file, without holding the file's content in memory."""
    with _scratch_netcdf(dataset) as draft, writing(path.parent, "write in"):
        shutil.copyfile(draft, path)


@contextlib.contextmanager
def _scratch_netcdf(dataset: xr.Dataset) -> Iterator[Path]:
    """Yield a temporary netCDF file of the dataset.

    The netCDF library neither takes every file name nor reports a full disk as such, so it only
    writes to a scratch file.
    """
    with (
        writing(Path(tempfile.gettempdir()), "write in"),
        tempfile.TemporaryDirectory(prefix="bsm-") as scratch,
    ):
        try:
            _with_text_as_characters(dataset).to_netcdf(Path(scratch, "draft.nc"), engine="netcdf4")
        except RuntimeError as error:
            raise OSError(f"{error}. Is the disk full?") from None
        yield Path(scratch, "draft.nc")


def result_file(path: Path) -> Path:
    """Return a folder's result.nc, or its design.json if it has only that. Other paths stay.

    The file that is returned may not exist.
    """
    if not path.is_dir():
        return path
    is_design = (path / "design.json").is_file() and not (path / "result.nc").exists()
    return path / ("design.json" if is_design else "result.nc")


def open_result(path: Path) -> xr.Dataset:
    """Read a result file, or the result.nc in a run's folder, into memory.

    It raises an InputError if the file is unreadable, is not bsm's, or has a newer format.
    """
    path = path / "result.nc" if path.is_dir() else path
    content = read_bytes(path)
    try:
        dataset = xr.load_dataset(content, engine="netcdf4")
    except (OSError, ValueError):
        raise InputError(f"{path}: got something else, expected a netCDF result of bsm.") from None
    check_format(path, dataset.attrs.get("format_version"))
    if {"trials", "failed"} <= dataset.keys() and (holes := dataset["trials"] < 0).any():
        # xarray saved the NaN of an outer join in these integers and flags: there was no point.
        dataset["failed"] = dataset["failed"].where(~holes)
    return dataset


def check_format(path: Path, version: Any) -> None:
    """Raise an InputError if a file's `format_version` is no integer, or is newer than ours."""
    if not isinstance(version, int | np.integer):
        raise InputError(f"{path}: got no format_version, expected a file written by bsm.")
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path}: got format {version}, expected {FORMAT_VERSION} at most. Upgrade bsm."
        )
