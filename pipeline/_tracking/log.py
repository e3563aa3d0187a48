"""A saved run as MLflow's runs: a parent, and a child for each point. Logging twice adds none."""

import contextlib
import itertools
import json
import math
import posixpath
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from bsm_core import InputError
from pipeline._io import safe_uri
from pipeline._plan import spelled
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
from pipeline._tracking.description import description, links_to_points
from pipeline._tracking.entries import Entry, SavedRun
from pipeline._tracking.server import serving_port

_RUN_TAG, _POINT_TAG = "bsm.run", "bsm.point"
_PARENT_TAG, _DESCRIPTION_TAG = "mlflow.parentRunId", "mlflow.note.content"
_PARENT = ""
"""The parent run's place among the points, each of which is named by its index."""
_COMPLETE = ("FINISHED", "FAILED")
_VIEW_TAG = "mlflow.sharedViewState."


class TrackingError(InputError):
    """MLflow did not take the run. The folder is untouched."""


def log_folder(folder: Path, uri: str) -> str:
    """Log what MLflow does not yet have of a run's folder, and return a message with its link."""
    saved = SavedRun(folder)
    whole = saved.whole()
    try:
        with opened(uri) as client:
            page = _Logger(client, uri, saved).log(whole)
    except Exception as error:
        reason = failure_text(error, uri)
        raise TrackingError(f"MLflow at {shown_uri(uri)} did not take the run: {reason}") from None

    if is_server(uri):
        return f"Logged to MLflow:\n  {shown_uri(uri)}/{page}"
    if port := serving_port(uri):
        return f"Logged to MLflow:\n  http://127.0.0.1:{port}/{page}"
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


class _Logger:
    """Logs a saved run, and adds only what an earlier attempt left out."""

    def __init__(self, client: Any, uri: str, saved: SavedRun) -> None:
        self._client, self._database, self._saved = client, Database.at(uri), saved
        self._record = record = saved.record
        self._call = Retries().call
        self._end_ms = record["time_ms"]
        self._start_ms = self._end_ms - round(1000 * record.get("duration_s", 0))
        self._filter = f"tags.`{_RUN_TAG}` = '{record['id']}'"
        self._experiment = ""
        self._existing: dict[str, Any] = {}
        self._unfinished: list[str] = []

    def log(self, whole: Entry) -> str:
        """Log what is missing, and return the address of the parent's page, from its `#` on.

        `whole` is the parent's entry. A failure leaves no run RUNNING.
        """
        self._experiment = self._experiment_id(self._record["tracking"]["experiment"])
        self._existing = self._call(self._logged_runs)
        try:
            parent = self._log_runs(whole)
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

    def _log_runs(self, whole: Entry) -> str:
        """Log the children, and finish the parent last, once all is in. Return the parent's id."""
        saved, children = self._saved, []
        parent = self._find_or_create(_PARENT, whole.name, {})
        parent_id = str(parent.info.run_id)
        if saved.axes and self._record["tracking"]["point_runs"]:
            for index, entry in enumerate(saved.points()):
                child = self._find_or_create(str(index), entry.name, {_PARENT_TAG: parent_id})
                if child.info.status not in _COMPLETE:
                    self._complete(child, entry)
                children.append(child.info.run_id)
        if parent.info.status not in _COMPLETE:
            links = ""
            if len(children) > 1:
                self._save_view(parent_id)
                links = links_to_points(saved, self._experiment, parent_id, children)
            self._complete(parent, whole, links)
        return parent_id

    def _save_view(self, parent: str) -> None:
        """Save the table of a sweep's points. A filter in a link would stay in the browser."""
        view = {
            "searchFilter": f"tags.`{_PARENT_TAG}` = '{parent}'",
            "orderByKey": "tags.`mlflow.runName`",
            "orderByAsc": True,
            "selectedColumns": [f"metrics.`{x}`" for x in self._saved.columns()],
        }
        tag = _VIEW_TAG + parent
        self._call(self._client.set_experiment_tag, self._experiment, tag, json.dumps(view))

    def _find_or_create(self, point: str, name: str, tags: Mapping[str, str]) -> Any:
        """Return a point's run, with these tags. It is made if there is none."""
        run = self._existing.get(point) or self._create(point, name, tags)
        for key, value in tags.items():
            if run.data.tags.get(key) != value:  # its parent was deleted, and has been made anew
                self._call(self._client.set_tag, run.info.run_id, key, value)
        if run.info.status not in _COMPLETE:
            self._unfinished.append(run.info.run_id)
        return run

    def _create(self, point: str, name: str, tags: Mapping[str, str]) -> Any:
        """Make and return a point's run, only once even if a call that failed was carried out."""
        record, attempts = self._record, itertools.count()
        own = {_RUN_TAG: record["id"], _POINT_TAG: point}
        own |= {"mlflow.source.git.commit": record["git_commit"]}
        own |= {f"version.{library}": number for library, number in record["versions"].items()}
        known = {key: value for key, value in {**own, **tags}.items() if value}
        only_it = f" and tags.`{_POINT_TAG}` = '{point}'" if point else ""
        start_ms = self._start_ms - (int(point) + 1 if point else 0)  # MLflow lists newest first

        def attempt() -> Any:
            if next(attempts) and (made := self._logged_runs(only_it).get(point)):
                return made
            return self._client.create_run(self._experiment, start_ms, known, name[:250])

        return self._call(attempt)

    def _complete(self, run: Any, entry: Entry, links: str = "") -> None:
        """Give a run its entry's finite numbers, parameters, description and files, and end it."""
        from mlflow.entities import Metric, Param, RunTag

        run_id = run.info.run_id
        metrics = [
            Metric(_mlflow_key(key), float(value), self._end_ms, 0)
            for key, value in entry.metrics.items()
            if isinstance(value, int | float) and math.isfinite(value)
        ]
        chosen_first = sorted(entry.parameters.items(), key=lambda x: x[0] not in entry.chosen)
        parameters = [
            Param(_mlflow_key(key), spelled(value)[:5000])
            for key, value in chosen_first
            if _mlflow_key(key) not in run.data.params  # MLflow refuses to change one
        ]
        tags = [RunTag(_DESCRIPTION_TAG, description(self._saved, entry, links))]
        self._call(self._client.log_batch, run_id, metrics, parameters, tags)
        if self._database and entry.files:
            self._database.keep_artifacts_beside(run_id, run.info.artifact_uri)
        for name, path in entry.files.items():
            self._call(
                self._client.log_artifact, run_id, str(path), posixpath.dirname(name) or None
            )
        status = "FAILED" if entry.failed else "FINISHED"
        self._call(self._client.set_terminated, run_id, status, self._end_ms)
        self._unfinished.remove(run_id)


def _mlflow_key(name: str) -> str:
    """Return the name with `_` for each character that MLflow refuses in a key."""
    return re.sub(r"[^\w./ -]", "_", name)
