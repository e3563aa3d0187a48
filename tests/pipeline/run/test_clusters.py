"""Real processes: the numbers stay the same, bit for bit, whatever happens to them."""

import contextlib
import os
import re
import shutil
import signal
import time
from pathlib import Path

import distributed
import pytest
from support import (
    BIN,
    ROOT,
    assert_same_bits,
    call,
    free_port,
    is_gone,
    large_site,
    listens,
    load,
    scenario,
    started,
    stored_shards,
    wait_for,
)
from sweep_under_stress import SWEEP, finishes, interruptible, midway, workers_of

from bsm_core import InputError, Protocol, Sampling
from bsm_core._numerics.tally import Tally
from bsm_core._trials.shards import Shards, run_shard
from pipeline._plan import Point
from pipeline._run.dask_executor import ClientExecutor
from pipeline._run.dask_worker import pack
from pipeline._run.engine import run_points
from pipeline._run.progress import Progress
from pipeline._run.versions import processor_kind
from pipeline._run.worker import Piece, Task


@pytest.mark.slow
def test_a_killed_worker(folder, quiet):
    (folder / "pipeline.py").write_text("raise SystemExit('the user has a pipeline.py')")
    with midway("cluster.workers=2") as driver:
        workers = workers_of(driver)
        assert len(workers) == 2
        sockets = [
            c for p in (driver, *workers) for c in p.net_connections() if c.status == "LISTEN"
        ]
        assert {c.laddr.ip for c in sockets} == {"127.0.0.1"}
        workers[0].kill()
        finishes(driver)
    assert_same_bits("r", quiet)


@pytest.mark.slow
def test_ctrl_c_then_a_killed_driver_then_a_rerun_on_one_worker(folder, quiet):
    for stop in (lambda d: os.killpg(d.pid, signal.SIGINT)), (lambda d: d.kill()):
        with midway("cluster.workers=2", preexec_fn=interruptible) as driver:
            children = driver.children(recursive=True)
            stop(driver)
            status = driver.wait(60)
            wait_for(lambda gone=children: all(map(is_gone, gone)), "the workers to end")
        if status != -signal.SIGKILL:
            said = Path("log").read_text()
            assert status == 130 and "to resume" in said and "Traceback" not in said
    rerun = call(*SWEEP, "output.dir=r", "cluster.workers=1")
    assert rerun.returncode == 0 and " 0 reused" not in rerun.stderr
    assert_same_bits("r", quiet)


@contextlib.contextmanager
def remote(home, port, name, **options):
    """One worker of a remote cluster, in a folder of its own."""
    home.mkdir(exist_ok=True)
    command = [BIN / "dask", "worker", f"tcp://127.0.0.1:{port}", "--nthreads", "1", "--no-nanny"]
    command += ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    with started(*command, log=home / name, cwd=home, **options) as process:
        wait_for(lambda: "Registered to" in (home / name).read_text(), "the worker")
        yield process


@pytest.mark.slow
def test_remote_cluster(bsm, folder, tmp_path, quiet):
    port, far = free_port(), tmp_path / "far"
    there = "cluster=remote", f"cluster.address=tcp://127.0.0.1:{port}"
    listen = [
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
    ]
    with started(BIN / "dask", "scheduler", *listen, log=tmp_path / "scheduler", cwd=tmp_path):
        wait_for(lambda: listens(port), "the scheduler")
        assert "No worker for 1 s" in bsm(*SWEEP, *there, "cluster.wait_s=1", status=2).err
        with remote(far, port, "good"):
            bsm(*SWEEP, *there, "output.dir=r")
            assert_same_bits("r", quiet)

            shutil.copy(ROOT / "docs" / "examples" / "my_protocol.py", folder)
            own = (
                "run",
                "protocol._target_=my_protocol.SecondLook",
                "sampling.trials=500",
                "tracking=none",
                "output.pictures=false",
            )
            bsm(*own, *there, "output.dir=far")
            bsm(*own, "cluster=serial", "output.dir=near", "output.store=other")
            assert_same_bits("far", "near")

            edited = shutil.copytree(ROOT / "bsm_core", tmp_path / "edited" / "bsm_core")
            with (edited / "_numerics" / "lanes.py").open("a") as file:
                file.write("WIDTH = 8\n")
            with remote(far, port, "bad", env=os.environ | {"PYTHONPATH": str(edited.parent)}):
                assert "runs other code" in bsm("run", *there, "tracking=none", status=2).err


SLOW = """
import time
from bsm_core import Protocol

class Slow(Protocol):
    def discover(self, air):
        with open("batches", "a") as file:
            file.write(".")
        time.sleep(0.5)
        return super().discover(air)
"""
"""With 128 elements `sampled` has batches of one trial, so a shard of this takes minutes."""
SLOW_POINT = ("run", "model=sampled", "array.bs_elements=128", "array.tag_elements=4")
SLOW_POINT += ("protocol._target_=slow.Slow", "sampling.trials=1000", "tracking=none")


@pytest.mark.slow
@pytest.mark.parametrize("cluster", ["serial", "local"])
def test_a_slow_point_shows_an_estimate_and_stops_within_its_first_shard(folder, cluster):
    Path("slow.py").write_text(SLOW)
    words = *SLOW_POINT, f"cluster={cluster}", "cluster.workers=1"
    with started(BIN / "bsm", *words, log="log", preexec_fn=interruptible) as driver:
        wait_for(lambda: re.search(r"% of the trials, [\d:]+ left", Path("log").read_text()), "it")
        children = driver.children(recursive=True)
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(60) == 130
        wait_for(lambda: all(map(is_gone, children)), "the workers to end")
    assert len(Path("batches").read_text()) < 64 and not stored_shards()


@pytest.fixture
def client():
    """The user's own, with its worker in this process."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, **local) as client:
        yield client


def test_a_users_client_gets_each_object_once_and_is_left_as_it_was(client):
    class Mine(Protocol):  # as in a notebook: no worker could import it
        pass

    table = scenario(large_site() | {"protocol.plugin": Mine})
    points = [Point(table, Sampling(trials=300, seed=seed)) for seed in (0, 1)]
    (worker,) = client.cluster.workers.values()
    before = set(worker.plugins)
    with contextlib.closing(ClientExecutor(client)) as executor:
        jobs = [run_points([point], executor, None, Progress())[0] for point in points]
        assert len(worker.plugins) == len(before) + 1
    assert [job.tally for job in jobs] == [run_shard(table, seed, 0, 300) for seed in (0, 1)]
    assert len(pack(Task(0, [Piece(Shards(table, Sampling()), range(1))], 1, 1))) < 9000
    assert set(worker.plugins) == before and client.submit(abs, -1).result() == 1
    assert executor.processors == {processor_kind()}
    with pytest.raises(InputError, match="client: got str"):
        ClientExecutor("tcp://127.0.0.1:1")


def test_an_interrupt_frees_a_users_workers_in_mid_shard(client, monkeypatch):
    batches = []

    def slow_batches(*_):
        while len(batches) < 600:
            batches.append(time.sleep(0.1))
            yield Tally(1)

    class Impatient(Progress):
        def update(self, trials_left):
            if trials_left < 1000:
                raise KeyboardInterrupt

    monkeypatch.setattr(Shards, "batches", slow_batches)
    with contextlib.closing(ClientExecutor(client)) as executor, pytest.raises(KeyboardInterrupt):
        run_points([Point(scenario(), Sampling(trials=1000))], executor, None, Impatient())
    assert client.submit(abs, -1).result() == 1 and len(batches) < 600


def test_a_failure_while_closing_costs_no_result(bsm, client, monkeypatch):
    def refuse(*_):
        raise AssertionError("Status.created")

    there = "cluster=remote", f"cluster.address={client.scheduler.address}"
    monkeypatch.setattr(distributed.Client, "unsubscribe_topic", refuse)
    said = bsm("run", *there, "sampling.trials=99", "tracking=none", "output.dir=r")
    assert "did not close cleanly" in said.err and load("r").trials == 99
