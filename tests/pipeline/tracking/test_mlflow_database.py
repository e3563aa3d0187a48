"""MLflow's SQLite database, as projects are moved and runs are repeated or deleted."""

import json
import shutil
from pathlib import Path

import pytest
from mlflow import MlflowClient
from support import FIXTURES

from pipeline._results import netcdf_bytes

SWEEP = ("run", "-m", "link.snr_db=-20,-10", "model=theory", "cluster=serial")
SWEEP += ("output.pictures=false",)
FILES = {"result.nc", "result.csv", "config.yaml", "run.json"}
pytestmark = pytest.mark.slow


@pytest.fixture
def project(tmp_path, monkeypatch, empty_database, bsm):
    """A working folder with `q.db`. Its URI is absolute, since MLflow caches stores by URI."""
    (home := tmp_path / "project").mkdir()
    monkeypatch.chdir(home)
    shutil.copy(empty_database, "q.db")
    return f"sqlite:///{home}/q.db"


def family(uri, experiment="bsm"):
    client = MlflowClient(uri)
    found = client.search_runs([client.get_experiment_by_name(experiment).experiment_id])
    children = [run for run in found if "mlflow.parentRunId" in run.data.tags]
    return [run for run in found if run not in children], children


def artifacts(uri, run):
    return {file.path for file in MlflowClient(uri).list_artifacts(run.info.run_id)}


def test_a_new_database_needs_no_locks_and_leaves_nothing_stray(
    bsm, no_locks, no_renaming_of_open_files
):
    words = "tracking.uri=sqlite:///q.db?timeout=30", "tracking.experiment=Default"
    assert "After `bsm ui --uri 'sqlite:///q.db?timeout=30'`" in bsm(*SWEEP, *words).out
    assert {path.name for path in Path().iterdir()} == {"q.db", "mlartifacts", "outputs"}
    assert {path.name for path in Path("mlartifacts").glob("*/artifacts/*")} == FILES


@pytest.mark.parametrize("carry", [shutil.move, shutil.copytree])
def test_a_moved_project_keeps_its_artifacts(project, bsm, tmp_path, monkeypatch, carry):
    old, new = Path.cwd(), tmp_path / "moved"
    chosen = MlflowClient(project).create_experiment("chosen", (tmp_path / "mlartifacts").as_uri())
    for name in "bsm", "Default", "chosen":
        bsm(*SWEEP, f"tracking.uri={project}", f"tracking.experiment={name}")
    monkeypatch.chdir(carry(old, new))
    before, uri = sorted(old.rglob("*")), f"sqlite:///{new}/q.db"
    for name in "bsm", "Default":
        bsm(*SWEEP, f"tracking.uri={uri}", f"tracking.experiment={name}")
        parents, _ = family(uri, name)
        assert [artifacts(uri, parent) for parent in parents] == [FILES, FILES]
        assert all(parent.info.artifact_uri.startswith(new.as_uri()) for parent in parents)
    assert sorted(old.rglob("*")) == before and old.exists() == (carry is shutil.copytree)
    location = MlflowClient(uri).get_experiment(chosen).artifact_location
    assert location == (tmp_path / "mlartifacts").as_uri()


def test_a_deleted_parent_is_made_anew_with_its_children(project, bsm):
    bsm(*SWEEP, f"tracking.uri={project}", "output.dir=r")
    (deleted,), before = family(project)
    MlflowClient(project).delete_run(deleted.info.run_id)
    bsm("log", "r", "--uri", project)
    (parent,), children = family(project)
    assert {run.info.run_id for run in children} == {run.info.run_id for run in before}
    assert {run.data.tags["mlflow.parentRunId"] for run in children} == {parent.info.run_id}
    assert parent.info.run_id != deleted.info.run_id and artifacts(project, parent) == FILES


def test_a_run_lasts_as_long_as_its_simulation_whenever_it_is_logged(project, bsm):
    bsm("run", "sampling.trials=2e4", "cluster=serial", "tracking=none", "output.dir=r")
    record = json.loads(Path("r/run.json").read_text())
    bsm("log", "r", str(FIXTURES / "format_1" / "site_sweep"), "--uri", project)
    (new, released), _ = family(project)
    assert new.info.end_time == record["time_ms"]
    assert new.info.end_time - new.info.start_time == round(1000 * record["duration_s"]) > 0
    assert released.info.end_time == released.info.start_time  # it recorded no duration


def test_the_same_result_over_its_folder_is_logged_once(project, bsm, monkeypatch):
    def logged_after(*more):
        words = f"tracking.uri={project}", "output.dir=r", "output.overwrite=true"
        bsm("run", "model=theory", "cluster=serial", "output.pictures=false", *words, *more)
        Path("r/result.nc").unlink()  # as DVC does before a stage
        return len(family(project)[0])

    assert logged_after() == logged_after() == 1
    assert logged_after("link.snr_db=0") == 2
    monkeypatch.setattr("pipeline._run.folder.physics_version", lambda: "edited")
    assert logged_after("link.snr_db=0") == logged_after("link.snr_db=0") == 3
    monkeypatch.setattr(
        "pipeline._run_files.netcdf_bytes", lambda x: netcdf_bytes(x.drop_vars("p_d"))
    )
    assert logged_after("link.snr_db=0") == 4
    assert logged_after("link.snr_db=0", "tracking.run_name=other") == 5


def test_a_failure_leaves_no_run_running(project, bsm):
    bsm(*SWEEP, "tracking=none", "output.dir=r")
    Path("r/result.csv").rename("aside")
    assert "did not take the run" in bsm("log", "r", "--uri", project, status=2).err
    assert family(project)[0][0].info.status == "KILLED"
    Path("aside").rename("r/result.csv")
    bsm("log", "r", "--uri", project)
    (parent,), children = family(project)
    assert parent.info.status == "FINISHED" and len(children) == 2


@pytest.mark.parametrize(
    ("uri", "cause"),
    [
        ("sqlite:///notes.txt", "not a database"),
        ("sqlite:///.", "unable to open"),
        ("sqlite://", "in memory"),
    ],
)
def test_a_database_that_cannot_be_opened_costs_no_result(bsm, uri, cause):
    Path("notes.txt").write_text("Some notes of the user's, long enough for a header.")
    said = bsm(*SWEEP, f"tracking.uri={uri}").err
    assert cause in said and "The results are safe" in said
