"""Reaching MLflow: which store to use, a client that sends no usage data, and retries."""

import contextlib
import logging
import os
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import sqlalchemy
import urllib3

from pipeline._io import safe_uri, without_secrets
from pipeline._run import OUTPUTS
from pipeline._tracking.database import Database

# Relative, because the odd characters of a folder's name would be read as part of the URI.
LOCAL_URI = f"sqlite:///{OUTPUTS}/mlflow.db"
DEFAULT_PORT = 5000
PAGE_MODE = "workflowType=machine_learning"
"""Without this in its address, a page of MLflow's opens on the views for language models."""
NO_TELEMETRY = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_CLIENT_DEFAULTS = {
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # see `Retries`
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "8",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
}
_BUSY_S = 120.0
"""How long to repeat a call that gets an error status, from a server that has worked before."""
_DOWN_S = 8.0
"""How long to repeat a call if the server has not worked yet, or has dropped the connection."""
_FIRST_PAUSE_S = 0.5
_WORTH_SAYING_S = 4.0
_TEMPORARY_STATUSES = (408, 429, *range(500, 600))

T = TypeVar("T")


def tracking_uri(configured: str | None) -> str:
    """Return `configured`, else MLFLOW_TRACKING_URI, else the SQLite URI of outputs/mlflow.db."""
    return configured or os.environ.get("MLFLOW_TRACKING_URI") or LOCAL_URI


def is_server(uri: str) -> bool:
    """Return whether the URI is that of an HTTP or HTTPS server, which has a UI of its own."""
    return uri.startswith(("http://", "https://"))


def _is_database(uri: str) -> bool:
    """Return whether MLflow reaches the URI through SQLAlchemy, and not over HTTP."""
    return uri.startswith(_DATABASES)


def failure_text(error: BaseException, uri: str) -> str:
    """Return why a call failed, in one short line without the URI's credentials."""
    said = getattr(error, "json", {}).get("message")  # the server's own words
    text = f"{_cause_of(error)}: {said}" if said else _cause_of(error)
    return without_secrets(" ".join(text.split()), uri)[:200]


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
        if _is_database(uri):  # MLflow would keep trying a dead one for minutes
            engine = sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
            sqlalchemy.inspect(engine).get_table_names()
        client = MlflowClient(uri)
        if database:
            database.follow_move()
        yield client


class Retries:
    """Repeats calls that fail for a reason that may pass. Only those over HTTP can.

    MLflow's own retries are switched off. They wait as long for a dead server as for a busy one,
    obey any `Retry-After` in silence, and pass over a proxy's 52x. Some of its versions also repeat
    a call that was carried out, which makes a run twice.
    """

    def __init__(self) -> None:
        self._has_worked = False

    def call(self, function: Callable[..., T], *arguments: object) -> T:
        """Return `function(*arguments)`, which must be safe to repeat."""
        waited = 0.0
        while True:
            try:
                result = function(*arguments)
            except Exception as error:
                asked = _retry_after_s(error)
                left = self._longest_wait_s(error) - waited
                if left <= 0 or asked > left:
                    raise
                pause = max(asked, min(max(_FIRST_PAUSE_S, waited), left))
                if pause >= _WORTH_SAYING_S:
                    print(f"MLflow: {_cause_of(error)}. Waiting {pause:.0f} s.", file=sys.stderr)
                time.sleep(pause)
                waited += pause
            else:
                self._has_worked = True
                return result

    def _longest_wait_s(self, error: BaseException) -> float:
        """Return the seconds in all for which to retry after this error."""
        if (response := _response(error)) and response.status in _TEMPORARY_STATUSES:
            return _BUSY_S if self._has_worked or _retry_after_s(error) else _DOWN_S
        is_dropped = _cause(error, ConnectionError) is not None
        return _DOWN_S if self._has_worked and is_dropped else 0.0


def _response(error: BaseException | None) -> urllib3.HTTPResponse | None:
    """Return the HTTP response with an error status that led to this error, if one did.

    MLflow's errors keep no header, and report a status that they do not know as 500. So it is
    taken from the function that raised, where `requests`, urllib3 and MLflow all name it alike.
    """
    while error is not None:
        for frame, _ in traceback.walk_tb(error.__traceback__):
            found = frame.f_locals.get("response")
            found = getattr(found, "raw", found)
            if isinstance(found, urllib3.HTTPResponse) and found.status >= 400:
                return found
        error = error.__cause__ or error.__context__
    return None


def _retry_after_s(error: BaseException) -> float:
    """Return the pause that the server asked for with this error, or 0."""
    if response := _response(error):
        with contextlib.suppress(urllib3.exceptions.InvalidHeader):
            return urllib3.Retry().get_retry_after(response) or 0.0
    return 0.0


def is_timeout(error: BaseException) -> bool:
    """Return whether the server gave no answer in time, so that another call would hang too."""
    return _cause(error, urllib3.exceptions.TimeoutError) is not None


def _cause_of(error: BaseException) -> str:
    """Return what went wrong, in a few words. MLflow's own message buries it under the request."""
    if response := _response(error):
        status = f"it gave {response.status} {response.reason or ''}".rstrip()
        return status + (f" and asks for {s:.0f} s" if (s := _retry_after_s(error)) else "")
    if dropped := _cause(error, ConnectionError):
        return dropped.strerror or "it dropped the connection"
    if _cause(error, urllib3.exceptions.ReadTimeoutError):
        return "it does not answer"
    return (str(error).splitlines() or [type(error).__name__])[0]


def _cause(error: BaseException | None, kind: type[T]) -> T | None:
    """Return the first error of this kind among `error` and those that led to it, or None."""
    while error is not None and not isinstance(error, kind):
        error = error.__cause__ or error.__context__
    return error
