import os
from typing import NamedTuple

import pytest
from hypothesis import HealthCheck, settings
from support import ROOT, call, load
from sweep_under_stress import SWEEP
from threadpoolctl import threadpool_limits

from pipeline._cli import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
os.environ.pop("MLFLOW_TRACKING_URI", None)
# Copies of the checkout, and the installed package, take its kernels instead of compiling them.
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "bsm_core" / "_numerics" / "__pycache__"))
os.environ |= {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "DO_NOT_TRACK": "true",
    "MLFLOW_MODEL_CATALOG_URI": "",
}


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture(scope="session", autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """A new working folder, with an awkward name."""
    path = tmp_path / "my café (2) 100%20?"
    path.mkdir()
    monkeypatch.chdir(path)
    return path


@pytest.fixture
def bsm(folder, capsys):
    """The command in this process. It must end with `status`."""

    def invoke(*words, status=0):
        outcome = Outcome(main(words), *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return invoke


@pytest.fixture(scope="session")
def quiet(tmp_path_factory):
    """The sweep of `sweep_under_stress` on `serial`, with nothing going wrong."""
    home = tmp_path_factory.mktemp("quiet")
    assert call(*SWEEP, "cluster=serial", "output.dir=r", cwd=home).returncode == 0
    assert 0 < load(home / "r").capped.sum() < 4
    return home / "r"
