"""An MLflow database, `bsm analyze`, and stand-ins for the file systems of other machines."""

import errno
import fcntl
import os

import psutil
import pytest


@pytest.fixture(scope="session")
def empty_database(tmp_path_factory):
    """Making one takes seconds."""
    from pipeline._tracking.database import Database

    database = Database(tmp_path_factory.mktemp("first") / "mlflow.db")
    with database.locked():
        return database.path


@pytest.fixture(params=[errno.ENOLCK])
def no_locks(request, monkeypatch):
    """Every `flock` fails, as on some shared file systems."""

    def refuse(*_):
        raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", refuse)


@pytest.fixture
def no_renaming_of_open_files(monkeypatch):
    """A file that this process has open can be neither renamed nor replaced, as on Windows."""
    really_replace = os.replace

    def replace(source, target):
        opened = {file.path for file in psutil.Process().open_files()}
        if opened & {os.path.realpath(source), os.path.realpath(target)}:
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        really_replace(source, target)

    monkeypatch.setattr(os, "replace", replace)


@pytest.fixture
def analyze(bsm, monkeypatch):
    """`bsm analyze` on a file or on samples. One test draws the picture; the others skip it."""
    from made_up_recordings import save_npy

    from pipeline import _analysis

    monkeypatch.setattr(_analysis, "draw_noise", lambda *_, **__: None)
    monkeypatch.setattr(_analysis, "figure_bytes", lambda *_: b"")

    def invoke(source, *flags, status=0):
        if not isinstance(source, str):
            source, flags = save_npy(source), (*flags, "--sample-rate", "8MHz")
        return bsm("analyze", source, "-o", "out", *flags, status=status)

    return invoke
