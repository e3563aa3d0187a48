"""Reaching MLflow: which store to use, and a client of it that sends no usage data."""

import contextlib
import logging
import os
import re
from collections.abc import Iterator
from typing import Any

import sqlalchemy

from pipeline._io import safe_uri, without_secrets
from pipeline._run import OUTPUTS
from pipeline._tracking.database import Database
from pipeline._tracking.retries import cause_of

# Relative, because the odd characters of a folder's name would be read as part of the URI.
LOCAL_URI = f"sqlite:///{OUTPUTS}/mlflow.db"
DEFAULT_PORT = 5000
NO_TELEMETRY = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_CLIENT_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # see retries.py
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "8",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}


def tracking_uri(configured: str | None) -> str:
    """Return `configured`, else MLFLOW_TRACKING_URI, else the SQLite URI of outputs/mlflow.db."""
    return configured or os.environ.get("MLFLOW_TRACKING_URI") or LOCAL_URI


def is_server(uri: str) -> bool:
    """Return whether the URI is that of an HTTP or HTTPS server, which has a UI of its own."""
    return uri.startswith(("http://", "https://"))


def is_database(uri: str) -> bool:
    """Return whether MLflow reaches the URI through SQLAlchemy, and not over HTTP."""
    return uri.startswith(_DATABASES)


def failure_text(error: BaseException, uri: str) -> str:
    """Return why a call failed, in one short line without the URI's credentials."""
    return without_secrets(cause_of(error), uri)[:200]


def shown_uri(uri: str) -> str:
    """Return the URI for a message or a link, with only the parts that are known to be safe."""
    return safe_uri(uri.rstrip("/") if is_server(uri) else uri)


@contextlib.contextmanager
def opened(uri: str) -> Iterator[Any]:
    """Yield an `MlflowClient` of the URI, with MLflow's telemetry switched off in `os.environ`.

    A SQLite database is made if it is missing, and locked within the block. Its artifact paths are
    corrected if the project has moved.
    """
    if is_server(uri) and re.search(r":.*[/?#].*@", uri.partition("://")[2]):
        # The password would be sent, as a path, to a host that has the user's name.
        raise ValueError("got /, ? or # before an @, expected %2F, %3F or %23 in a password")
    os.environ.update(NO_TELEMETRY | {k: os.environ.get(k, v) for k, v in _CLIENT_DEFAULTS.items()})
    from mlflow import MlflowClient

    for name in "mlflow", "alembic", "urllib3":
        logging.getLogger(name).setLevel(logging.ERROR)
    database = Database.at(uri)
    with database.locked() if database else contextlib.nullcontext():
        if is_database(uri):  # MLflow would keep trying a dead one for minutes
            engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
            sqlalchemy.inspect(engine).get_table_names()
        client = MlflowClient(uri)
        if database:
            database.follow_move()
        yield client
