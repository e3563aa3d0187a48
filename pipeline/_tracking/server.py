"""MLflow's pages, served on this machine only."""

import contextlib
import os
import socket
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import psutil

from bsm_core import InputError
from pipeline._io import without_secrets
from pipeline._run import OUTPUTS
from pipeline._tracking.backend import NO_TELEMETRY, PAGE_MODE, failure_text, opened, shown_uri
from pipeline._tracking.database import Database

_START_S = 120
_NOTE = ".bsm-ui-port-"


def serve_pages(uri: str, port: int, on_start: Callable[[str], None]) -> int:
    """Serve until Ctrl-C, and return the exit status. `on_start` gets the pages' address."""
    if not 0 < port < 65536 or _is_listening(port):
        raise InputError(
            f"--port: got {port}, which is taken or no port. Is `bsm ui` already running?"
        )
    try:
        with opened(uri) as client:
            newest = client.search_experiments(order_by=["creation_time DESC"], max_results=1)
    except Exception as error:
        raise InputError(
            f"MLflow cannot open {shown_uri(uri)}: {failure_text(error, uri)}"
        ) from None

    command = [sys.executable, "-P", "-m", "mlflow", "server"]
    command += ["--host", "127.0.0.1", "--port", str(port), "--workers", "1"]
    if database := Database.at(uri):  # so that runs can be logged to an experiment made on a page
        folder = database.artifacts.as_uri()
        command += ["--default-artifact-root", folder, "--artifacts-destination", folder]
    environment = {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false", "PYTHONSAFEPATH": "1"}
    environment["MLFLOW_BACKEND_STORE_URI"] = uri  # anyone can read a command line
    with tempfile.TemporaryFile() as log:
        server = psutil.Popen(
            command,
            env=os.environ | NO_TELEMETRY | environment,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
        children: list[psutil.Process] = []
        folder_of_notes, store = _place_of_notes(uri)
        note = folder_of_notes / f"{_NOTE}{port}"
        try:
            deadline = time.monotonic() + _START_S
            while not _is_listening(port):
                if server.poll() is not None or time.monotonic() > deadline:
                    log.seek(0)
                    said = without_secrets(log.read().decode(errors="replace"), uri)
                    raise InputError(f"MLflow did not start:\n{said[-600:]}")
                time.sleep(0.2)
            children = server.children(recursive=True)  # they cannot be found once it is gone
            with contextlib.suppress(OSError):
                note.write_bytes(store)
            page = f"/#/experiments/{newest[0].experiment_id}/runs?{PAGE_MODE}" if newest else ""
            on_start(f"http://127.0.0.1:{port}{page}")
            return int(server.wait() or 0)
        except KeyboardInterrupt:
            return 0
        finally:
            with contextlib.suppress(OSError):
                note.unlink()
            _stop_server(server, children)


def serving_port(uri: str) -> int | None:
    """Return the port of a `bsm ui` that is now serving this store, if there is one."""
    folder, store = _place_of_notes(uri)
    for note in sorted(folder.glob(f"{_NOTE}*")):
        with contextlib.suppress(OSError, ValueError, OverflowError):
            port = int(note.name.removeprefix(_NOTE))
            if note.read_bytes() == store and _is_listening(port):
                return port
    return None


def _place_of_notes(uri: str) -> tuple[Path, bytes]:
    """Return the folder in which `bsm ui` notes its port, and what names the store in that note."""
    if database := Database.at(uri):
        return database.path.parent, os.fsencode(database.path.resolve())
    return OUTPUTS, shown_uri(uri).encode()


def _stop_server(server: psutil.Process, children: list[psutil.Process]) -> None:
    """End the server and all its descendants, which would outlive a signal to it alone."""
    with contextlib.suppress(psutil.NoSuchProcess):
        children = children + server.children(recursive=True)
    for process in {server, *children}:
        with contextlib.suppress(psutil.NoSuchProcess):
            process.terminate()
    server.wait()


def _is_listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
