"""A SQLite database of MLflow's, whose artifacts stay beside it wherever the project goes.

MLflow keeps absolute paths and has no call to change them, so this edits two columns itself.
"""

import contextlib
import re
import sqlite3
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

import filelock
import sqlalchemy

from pipeline._io import has_locks, write_files

_ARTIFACTS = "mlartifacts"
_BSM_LOCATION = re.compile(rf"(?:file:)?/.*/({_ARTIFACTS}(?:/\d+)?)/?")
_MLFLOW_LOCATION = re.compile(r"(?:file:)?/.*/(mlruns/\d+)/?")
"""Where MLflow puts artifacts if it is not told: under what was then the working folder."""
_WAIT_S = 30


@dataclass(frozen=True)
class Database:
    """The SQLite file at `path`, which is relative if the URI's was."""

    path: Path

    @classmethod
    def at(cls, uri: str) -> "Database | None":
        """Return the database that a URI names, or None if that is not SQLite."""
        if not re.match(r"sqlite(\+\w+)?:", uri):
            return None
        url = sqlalchemy.make_url(uri)
        name = url.database or ":memory:"
        if name.startswith("file:") and "uri" in url.query:
            name = unquote(urlsplit(name).path)
        if name == ":memory:":
            raise ValueError("got a database in memory, expected sqlite:///FILE")
        return cls(Path(name))

    @property
    def artifacts(self) -> Path:
        """The folder beside the database that holds its runs' files."""
        return self.path.resolve().parent / _ARTIFACTS

    @contextlib.contextmanager
    def locked(self) -> Iterator[None]:
        """Make the database if it is missing, and lock it: two migrations at once would crash."""
        self.path.parent.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(f"{self.path}.lock")
        with lock if has_locks(self.path.parent) else contextlib.nullcontext():
            if not self.path.exists():
                write_files({self.path: _new_database()})  # a half-made one could never be opened
            yield

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        """Give a connection whose changes are committed after the block."""
        with contextlib.closing(sqlite3.connect(self.path, _WAIT_S)) as connection, connection:
            yield connection

    def follow_move(self) -> None:
        """Rewrite the database's artifact paths, if the project's folder has been moved or copied.

        Runs point to where their files now are, and their experiments to the folder `artifacts`.
        """
        here = self.artifacts.parent
        with self._connected() as sql:
            experiments = "SELECT experiment_id, artifact_location FROM experiments"
            for experiment, location in sql.execute(experiments).fetchall():
                known = _BSM_LOCATION.fullmatch(location or "") or _MLFLOW_LOCATION.fullmatch(
                    location or ""
                )
                if not known or (old := _local_path(location)) == here / known[1]:
                    continue
                query = "SELECT run_uuid, artifact_uri FROM runs WHERE experiment_id = ?"
                runs = sql.execute(query, (experiment,)).fetchall()
                homes = [here / known[1], here.parent / known[1], self.artifacts]
                moved = False
                for run, artifacts in runs:
                    found = (f for home in homes if (f := home / run / "artifacts").is_dir())
                    if (new := next(found, None)) and new != _local_path(artifacts):
                        moved = True
                        _set_artifacts(sql, run, new)
                if moved or (runs and not old.exists()):
                    sql.execute(
                        "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?",
                        (self.artifacts.as_uri(), experiment),
                    )

    def keep_artifacts_beside(self, run: str, artifacts: str) -> None:
        """Point a run at the folder beside the database, unless a user chose its `artifacts` URI.

        No file is moved. Only a server can write to an experiment's `mlflow-artifacts:` location.
        """
        location = artifacts.removesuffix(f"/{run}/artifacts")
        if location.startswith("mlflow-artifacts:") or _MLFLOW_LOCATION.fullmatch(location):
            with self._connected() as sql:
                _set_artifacts(sql, run, self.artifacts / run / "artifacts")


def _new_database() -> bytes:
    """Return the bytes of a SQLite file with MLflow's tables and no runs.

    It is made elsewhere since MLflow keeps its file open, so Windows could not rename that.
    """
    from mlflow import MlflowClient

    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        file = Path(folder, "mlflow.db")
        url = sqlalchemy.URL.create("sqlite", database=str(file))
        MlflowClient(url.render_as_string()).search_experiments()
        return file.read_bytes()


def _set_artifacts(sql: sqlite3.Connection, run: str, folder: Path) -> None:
    sql.execute("UPDATE runs SET artifact_uri = ? WHERE run_uuid = ?", (folder.as_uri(), run))


def _local_path(location: str) -> Path:
    """Return the path of an artifact location, which is a `file:` URI or already a path."""
    return Path(url2pathname(urlsplit(location).path) if location.startswith("file:") else location)
