"""Logging a finished run's folder to MLflow. Doing it twice adds nothing."""

import json
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bsm_core import InputError
from pipeline._config import flatten
from pipeline._designs import open_design
from pipeline._io import read_bytes, safe_uri
from pipeline._results import open_result
from pipeline._run import RECORD
from pipeline._tracking.backend import (
    DEFAULT_PORT,
    failure_text,
    is_server,
    opened,
    shown_uri,
    tracking_uri,
)
from pipeline._tracking.logger import Logger

_DESIGN_METRICS = ("theory", "verified", "limit", "ceiling")


class TrackingError(InputError):
    """MLflow did not take the run. The folder is untouched."""


def read_record(folder: Path) -> dict[str, Any]:
    """Return the content of a run's `run.json`, or refuse a file that is something else."""
    content = read_bytes(folder / RECORD)
    try:
        record = dict(json.loads(content))
        record["id"], record["files"], record["tracking"]
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{folder / RECORD}: got something else, expected a run's record."
        ) from None
    return record


def log_folder(folder: Path, uri: str) -> str:
    """Log what MLflow does not yet have of a run's folder.

    Args:
        folder: Holds `run.json` and the files that it lists.
        uri: MLflow's tracking URI.

    Returns:
        A message with the link to the run's page.

    Raises:
        TrackingError: If MLflow cannot be reached, or refuses the run.
    """
    record = read_record(folder)
    metrics, points = _metrics(folder, record)
    try:
        with opened(uri) as client:
            page = Logger(client, uri, record).log(folder, metrics, points)
    except Exception as error:
        reason = failure_text(error, uri)
        raise TrackingError(f"MLflow at {shown_uri(uri)} did not take the run: {reason}") from None

    if is_server(uri):
        return f"Logged to MLflow:\n  {shown_uri(uri)}/{page}"
    ui = shlex.join(["bsm", "ui", *["--uri", shown_uri(uri)] * (uri != tracking_uri(None))])
    return f"Logged to MLflow. After `{ui}`, open:\n  http://127.0.0.1:{DEFAULT_PORT}/{page}"


def how_to_log_later(folder: Path, configured: str | None) -> str:
    """Return the hint after a failure. `configured` is `tracking.uri`, shown without secrets."""
    command, missing = ["bsm", "log", str(folder)], ""
    if configured:
        command += ["--uri", shown_uri(configured)]
        if safe_uri(configured) != configured:
            missing = "\nPut your credentials and options back into that URI."
    return f"The results are safe. To log them later: {shlex.join(command)}{missing}"


def _metrics(
    folder: Path, record: Mapping[str, Any]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Return the metrics of the parent run, and a list of those of each point's child run.

    A sweep's parent gets totals. The list is empty unless a run's sweep has `tracking.point_runs`.
    """
    if "design.json" in record["files"]:
        design = open_design(folder / "design.json")
        return flatten({name: design[name] for name in _DESIGN_METRICS if design.get(name)}), []
    dataset = open_result(folder / "result.nc")
    if "failed" not in dataset:
        return {}, []
    points = list(_point_metrics(dataset))
    if not dataset["failed"].dims:
        return points[0], []
    counted = (name for name in ("trials", "failed", "capped") if name in dataset)
    totals = {name: float(dataset[name].sum()) for name in counted}
    return totals | {"points": len(points)}, points if record["tracking"]["point_runs"] else []


def _point_metrics(dataset: xr.Dataset) -> Iterator[dict[str, float]]:
    """Yield each point's numbers by name, in row-major order.

    Each probability `p_NAME` also comes as `log10_p_NAME`, since MLflow's UI shows five decimals.
    """
    dims = dataset["failed"].dims
    columns = {
        str(name): variable.to_numpy().ravel()
        for name, variable in dataset.data_vars.items()
        if variable.dims == dims and variable.dtype.kind in "biuf"
    }
    with np.errstate(divide="ignore"):
        columns |= {f"log10_{n}": np.log10(v) for n, v in columns.items() if n.startswith("p_")}
    for index in range(dataset["failed"].size):
        yield {name: float(values[index]) for name, values in columns.items()}
