"""A saved run as MLflow's runs: a parent, and a child for each point. Logging twice adds none."""

import contextlib
import itertools
import json
import math
import re
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import xarray as xr

from bsm_core import InputError
from pipeline._config import flatten
from pipeline._designs import design_metrics, open_design
from pipeline._io import read_bytes, safe_uri
from pipeline._plan import spelled
from pipeline._results import open_result
from pipeline._run import RECORD
from pipeline._tracking.backend import (
    DEFAULT_PORT,
    PAGE_MODE,
    Retries,
    failure_text,
    is_server,
    is_timeout,
    opened,
    shown_uri,
    tracking_uri,
)
from pipeline._tracking.database import Database

_RUN_TAG, _POINT_TAG = "bsm.run", "bsm.point"
_PARENT_TAG, _DESCRIPTION_TAG = "mlflow.parentRunId", "mlflow.note.content"
_PARENT = ""
"""The parent run's place among the points, each of which is named by its index."""
_COMPLETE = ("FINISHED", "FAILED")
_MOST_COMPARED = 20


class TrackingError(InputError):
    """MLflow did not take the run. The folder is untouched."""


def _read_record(folder: Path) -> dict[str, Any]:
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
    """Log what MLflow does not yet have of a run's folder, and return a message with its link."""
    record = _read_record(folder)
    metrics, points = _metrics(folder, record)
    try:
        with opened(uri) as client:
            page = _Logger(client, uri, record).log(folder, metrics, points)
    except Exception as error:
        reason = failure_text(error, uri)
        raise TrackingError(f"MLflow at {shown_uri(uri)} did not take the run: {reason}") from None

    if is_server(uri):
        return f"Logged to MLflow:\n  {shown_uri(uri)}/{page}"
    ui = "bsm ui" if uri == tracking_uri(None) else f"bsm ui --uri {shlex.quote(shown_uri(uri))}"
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
        return design_metrics(open_design(folder / "design.json")), []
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


class _Logger:
    """Logs the run whose run.json is `record`, and adds only what an earlier attempt left out."""

    def __init__(self, client: Any, uri: str, record: Mapping[str, Any]) -> None:
        self._client, self._database, self._record = client, Database.at(uri), record
        self._call = Retries().call
        self._end_ms = record["time_ms"]
        self._start_ms = self._end_ms - round(1000 * record.get("duration_s", 0))
        self._filter = f"tags.`{_RUN_TAG}` = '{record['id']}'"
        self._experiment = ""
        self._existing: dict[str, Any] = {}
        self._unfinished: list[str] = []

    def log(self, folder: Path, metrics: Mapping[str, Any], points: list[dict[str, Any]]) -> str:
        """Log what is missing, and return the address of the parent's page, from its `#` on.

        `metrics` are the parent's, and `points` each child's. A failure leaves no run RUNNING.
        """
        self._experiment = self._experiment_id(self._record["tracking"]["experiment"])
        self._existing = self._call(self._logged_runs)
        try:
            parent = self._log_runs(folder, metrics, points)
        except BaseException as error:
            with contextlib.suppress(Exception):
                for run in [] if is_timeout(error) else self._unfinished:
                    self._client.set_terminated(run, "KILLED", self._end_ms)
            raise
        return f"#/experiments/{self._experiment}/runs/{parent}?{PAGE_MODE}"

    def _experiment_id(self, name: str) -> str:
        """Return the id of the experiment with this name, which is made if there is none."""
        from mlflow.exceptions import MlflowException

        if (found := self._call(self._client.get_experiment_by_name, name)) is None:
            artifacts = self._database.artifacts.as_uri() if self._database else None
            try:
                return str(self._call(self._client.create_experiment, name, artifacts))
            except MlflowException:  # another run may have made it meanwhile
                if (found := self._call(self._client.get_experiment_by_name, name)) is None:
                    raise
        if found.lifecycle_stage == "deleted":  # its name cannot be used again
            return self._experiment_id(f"{name}+")
        return str(found.experiment_id)

    def _logged_runs(self, also: str = "") -> dict[str, Any]:
        """Return this record's undeleted runs, by their point. `also` narrows the filter."""
        query, token = self._filter + also, None
        found: dict[str, Any] = {}
        while True:
            page = self._client.search_runs([self._experiment], query, page_token=token)
            found |= {run.data.tags.get(_POINT_TAG, _PARENT): run for run in page}
            if not (token := page.token):
                return found

    def _log_runs(
        self, folder: Path, metrics: Mapping[str, Any], points: list[dict[str, Any]]
    ) -> str:
        """Log the children, and finish the parent last, once all is in. Return the parent's id."""
        record, config = self._record, self._record["config"]
        shared = flatten({k: v for k, v in config.items() if k != "sweep"})
        swept = {
            f"sweep.{key}": ",".join(map(spelled, v)) for key, v in config.get("sweep", {}).items()
        }
        parent = self._find_or_create(_PARENT, record["name"], {})
        children = []
        for index, values in enumerate(points):
            point = record["points"][index]
            child = self._find_or_create(str(index), point["label"], {_PARENT_TAG: parent.run_id})
            if child.status not in _COMPLETE:
                self._log_values(child.run_id, shared | point["settings"], values)
                self._finish(child.run_id, failed=bool(values["failed"]))
            children.append(child.run_id)
        if parent.status not in _COMPLETE:
            self._log_values(parent.run_id, shared | swept, metrics)
            if len(children) > 1:
                links = self._links_to(children)
                self._call(self._client.set_tag, parent.run_id, _DESCRIPTION_TAG, links)
            if self._database:
                self._database.keep_artifacts_beside(parent.run_id, parent.artifact_uri)
            for file in record["files"]:
                self._call(self._client.log_artifact, parent.run_id, str(folder / file))
            self._finish(parent.run_id, failed=bool(record["failures"]))
        return str(parent.run_id)

    def _links_to(self, children: list[str]) -> str:
        """Return Markdown with links to the table of these runs, and to their comparison."""
        compared = children[:_MOST_COMPARED]
        runs, experiments = (quote(json.dumps(ids)) for ids in (compared, [self._experiment]))
        table = f"#/experiments/{self._experiment}/runs?searchFilter={quote(self._filter)}"
        comparison = f"#/compare-runs?runs={runs}&experiments={experiments}"
        which = "the" if compared == children else f"the first {len(compared)}"
        return (
            f"[List the points]({table}&{PAGE_MODE}), "
            f"or [compare {which} points]({comparison}&{PAGE_MODE})."
        )

    def _find_or_create(self, point: str, name: str, tags: Mapping[str, str]) -> Any:
        """Return the `RunInfo` of a point's run, with these tags. It is made if there is none."""
        run = self._existing.get(point) or self._create(point, name, tags)
        for key, value in tags.items():
            if run.data.tags.get(key) != value:  # its parent was deleted, and has been made anew
                self._call(self._client.set_tag, run.info.run_id, key, value)
        if run.info.status not in _COMPLETE:
            self._unfinished.append(run.info.run_id)
        return run.info

    def _create(self, point: str, name: str, tags: Mapping[str, str]) -> Any:
        """Make and return a point's run, only once even if a call that failed was carried out."""
        record, attempts = self._record, itertools.count()
        own = {_RUN_TAG: record["id"], _POINT_TAG: point}
        own |= {"mlflow.source.git.commit": record["git_commit"]}
        own |= {f"version.{library}": number for library, number in record["versions"].items()}
        known = {key: value for key, value in {**own, **tags}.items() if value}
        only_it = f" and tags.`{_POINT_TAG}` = '{point}'" if point else ""

        def attempt() -> Any:
            if next(attempts) and (made := self._logged_runs(only_it).get(point)):
                return made
            return self._client.create_run(self._experiment, self._start_ms, known, name[:250])

        return self._call(attempt)

    def _log_values(
        self, run: str, settings: Mapping[str, Any], metrics: Mapping[str, Any]
    ) -> None:
        """Log a run's settings as its parameters, and its finite numbers as its metrics."""
        from mlflow.entities import Metric, Param

        numbers = {k: float(v) for k, v in metrics.items() if isinstance(v, int | float)}
        self._call(
            self._client.log_batch,
            run,
            [
                Metric(_mlflow_key(k), v, self._end_ms, 0)
                for k, v in numbers.items()
                if math.isfinite(v)
            ],
            [Param(_mlflow_key(k), spelled(v)[:5000]) for k, v in settings.items()],
        )

    def _finish(self, run: str, *, failed: bool) -> None:
        status = "FAILED" if failed else "FINISHED"
        self._call(self._client.set_terminated, run, status, self._end_ms)
        self._unfinished.remove(run)


def _mlflow_key(name: str) -> str:
    """Return the name with `_` for each character that MLflow refuses in a key."""
    return re.sub(r"[^\w./ -]", "_", name)
