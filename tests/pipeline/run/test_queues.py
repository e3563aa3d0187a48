"""Job scripts, another queue than SLURM, and the supervisor of jobs on an imagined clock."""

import contextlib
import itertools
import os
import re
import signal
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest
from support import ROOT, assert_same_bits, is_gone, wait_for
from sweep_under_stress import finishes, midway

from bsm_core import InputError
from pipeline._config import ClusterSettings
from pipeline._run import job_supervisor
from pipeline._run.job_queue import JobQueue, QueueError, queue_cluster
from pipeline._run.job_supervisor import JobSupervisor

SHOW = f"{sys.executable} -c 'import sys; sys.exit(open(sys.argv[1]).read())'"


def test_another_queue_needs_only_a_config(bsm):
    Path("conf/cluster").mkdir(parents=True)
    lines = "name: slurm", "queue: PBSCluster", "host: 127.0.0.1", f"check: {SHOW}"
    Path("conf/cluster/pbs.yaml").write_text(
        "\n".join([*lines, "options: {cores: 2, memory: 2GB, walltime: 1:30:00}"])
    )
    script = bsm("run", "-cd", "conf", "cluster=pbs", "tracking=none", status=2).err
    assert "#PBS -l walltime=1:30:00" in script and "export PYTHONSAFEPATH=1" in script


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("{cores: 4}", r"--mem=4G.*--memory-limit 1.00GiB --nworkers 4"),
        ("{cores: 2, memory: 1GiB}", r"--mem=1G.*--memory-limit 512.00MiB"),
        ("{cores: 4, memory: 1GiB}", r"memory: got 1GiB for the whole job, expected at least 1800"),
        ("{memory: 4}", r"memory: got 4 for the whole job"),
        ("{memory: lots}", r"memory: got 'lots', expected a size"),
        ("{cores: 0}", r"cores: got 0"),
        ("{cores: 4, processes: 2}", r"processes: got 2"),
        ("{scheduler_options: x}", r"scheduler_options: got 'x', expected a mapping"),
    ],
)
def test_memory_follows_the_cores(bsm, options, expected):
    lines = "cluster: slurm", f"cluster.check: {SHOW}", f"cluster.options: {options}"
    Path("mine.yaml").write_text("\n".join(lines))
    said = bsm("run", "mine.yaml", "cluster.host=127.0.0.1", "tracking=none", status=2).err
    assert re.search(expected, said, re.DOTALL), said


PBS = {
    "qsub": 'cp "$1" job.$$; setsid bash job.$$ >/dev/null 2>&1 & echo $! >>ids; echo $!.server',
    "qdel": 'for id; do kill -- -"$id" || missing=1; done; exit ${missing:-0}',
    "qstat": 'for id in $(cat ids); do kill -0 "$id" && echo "$id.server bsm 00:00:01 R"; done; :',
}
"""Stand-ins for its commands. A job's id is its process group."""


@pytest.mark.exhaustive
def test_the_documented_pbs_example_replaces_a_lost_job(folder, quiet):
    page = (ROOT / "docs" / "clusters.md").read_text("utf-8")
    Path("my_conf/cluster").mkdir(parents=True)
    Path("my_conf/cluster/pbs.yaml").write_text(re.search(r"# my_conf/[^`]*", page)[0])
    for name, script in PBS.items():
        Path(name).write_text(f"#!/bin/bash\n{script}\n")
        Path(name).chmod(0o755)
    words = "-cd", "my_conf", "cluster=pbs", "cluster.workers=1", "cluster.options.cores=2"
    words += "cluster.host=127.0.0.1", "cluster.options.worker_extra_args=['--host','127.0.0.1']"

    def submitted():
        return [int(word) for word in Path("ids").read_text().split()]

    path = {"PATH": f"{folder}:{os.environ['PATH']}"}
    with midway(*words, env=os.environ | path) as driver:
        os.killpg(submitted()[0], signal.SIGKILL)
        wait_for(lambda: len(submitted()) == 2, "another job")
        second = psutil.Process(submitted()[1])
        finishes(driver)
    wait_for(lambda: is_gone(second), "the job to be cancelled")
    assert "lost all workers" in Path("log").read_text() and len(submitted()) == 2
    assert "could not be cancelled" not in Path("log").read_text()
    assert_same_bits("r", quiet)


BANNER = "Welcome to the Orion3 cluster\nMaintenance on 24.12.2026 at 10:00\n2 nodes are down"


@contextlib.contextmanager
def queue_with(kind, program, script, monkeypatch, **options):
    """A queue of dask-jobqueue's whose submitting program is a shell script."""
    Path(program).write_text(f"#!/bin/sh\n{script}\n")
    Path(program).chmod(0o755)
    monkeypatch.setenv("PATH", f"{Path.cwd()}:{os.environ['PATH']}")
    settings = ClusterSettings(name="slurm", queue=kind, host="127.0.0.1")
    with queue_cluster(settings, options) as cluster:
        yield JobQueue(settings, cluster)


@pytest.mark.parametrize(
    ("kind", "program", "answer", "options"),
    [
        ("SLURMCluster", "sbatch", "2026\nSubmitted batch job 4711 on cluster c2", {}),
        ("SLURMCluster", "sbatch", "4711;orion3", {}),
        ("SLURMCluster", "sbatch", "Submitted batch job 4711", {}),
        ("PBSCluster", "qsub", "4711.orion3.example", {}),
        ("MoabCluster", "msub", "\nMoab.4711", {}),
        ("SGECluster", "qsub", "Your job 4711 (bsm) has been submitted", {}),
        ("LSFCluster", "bsub", "Job <4711> is submitted to queue <q1>.", {"use_stdin": True}),
        ("LSFCluster", "bsub", "Job <4711> is submitted to queue <q1>.", {"use_stdin": False}),
        ("HTCondorCluster", "condor_submit", "1 job(s) submitted to cluster 4711.", {"disk": "1G"}),
        ("OARCluster", "oarsub", "OAR_JOB_ID=4711", {"memory_per_core_property_name": "mem"}),
    ],
)
def test_a_banner_is_not_taken_for_the_id(folder, monkeypatch, kind, program, answer, options):
    given = 'for last; do :; done; { cat; cat "$last" || echo "$last"; } >given 2>/dev/null'
    script = f"{given}\necho '{BANNER}'; echo '{answer}'; echo 'Your quota is at 80%'"
    with queue_with(kind, program, script, monkeypatch, **options) as queue:
        where = {"c2": " on c2", "n3": " on orion3"}.get(answer[-2:], "")
        assert queue.submit("job0") == f"4711{where}"
    assert "--name job0" in Path("given").read_text()


def test_a_job_on_another_cluster_is_listed_and_cancelled_there(folder, monkeypatch):
    Path("answers").write_text(
        "Submitted batch job 4711 on cluster c2\n4711;c3\nSubmitted batch job 9\n4712;c2\n"
    )
    listings = '*"-M c2") echo "CLUSTER: c2"; echo 4711;; *"-M c3") echo 4712;; *) seq 9 4712;;'
    for name, script in ("squeue", f'case "$*" in {listings} esac'), ("scancel", 'echo "$*" >>log'):
        Path(name).write_text(f"#!/bin/sh\n{script}\n")
        Path(name).chmod(0o755)
    next_answer = "head -1 answers; tail -n +2 answers >rest; mv rest answers"
    with queue_with("SLURMCluster", "sbatch", next_answer, monkeypatch) as queue:
        ids = [queue.submit(f"job{n}") for n in range(4)]
        assert queue.listed(ids) == {"4711 on c2", "9"}
        queue.cancel(ids)
    assert Path("log").read_text().splitlines() == ["-M c2 4711 4712", "-M c3 4711", "9"]


@pytest.mark.parametrize("answer", ["", "17\n4711"])
def test_an_id_is_never_guessed(folder, monkeypatch, answer):
    script = f"echo '{BANNER}'; echo '{answer}'"
    with (
        queue_with("SLURMCluster", "sbatch", script, monkeypatch) as queue,
        pytest.raises(InputError, match=r"Orion3.*expected the id of one job"),
    ):
        queue.submit("job0")


@pytest.mark.parametrize("streams", [("", ">&2"), (">&2", "")])
def test_lsfs_reason_for_a_refusal_is_shown(folder, monkeypatch, streams):
    script = "echo Welcome {}; echo 'Bad queue name. Job not submitted.' {}; exit 255"
    with (
        queue_with("LSFCluster", "bsub", script.format(*streams), monkeypatch) as queue,
        pytest.raises(QueueError, match="Bad queue name"),
    ):
        queue.submit("job0")


class Queue:
    """A job waits `wait_s`, and then either connects or, if `broken`, ends."""

    listing = "squeue"

    def __init__(self, wanted, *, wait_s=5, limit=1000, hidden=False, broken=False):
        self.wait_s, self.limit, self.hidden, self.broken = wait_s, limit, hidden, broken
        self.now, self.ids, self.jobs, self.down = 0.0, itertools.count(1), {}, False
        self.asked, self.cancelled, self.said, self.closing = [], [], [], threading.Event()
        self.supervisor = JobSupervisor(self, wanted, self.said.append, lambda: self.now)

    def wait(self, seconds):
        for _ in range(2 * seconds):
            self.now += 0.5
            self.jobs = {i: j for i, j in self.jobs.items() if not (j[2] and self.now >= j[1])}
            self.supervisor.step()
        return self

    def submit(self, name):
        self.asked.append(self.now)
        if len(self.jobs) >= self.limit:
            raise QueueError("too many jobs")
        self.jobs[number := str(next(self.ids))] = name, self.now + self.wait_s, self.broken
        return number

    def connected(self):
        return {
            name for name, start, broken in self.jobs.values() if self.now >= start and not broken
        }

    def listed(self, ids):
        if self.down:
            raise QueueError("no controller")
        return set() if self.hidden else self.jobs.keys() & ids

    def cancel_commands(self, ids):
        return [["scancel", *ids]]

    def cancel(self, ids):
        if self.down:
            raise QueueError("no controller")
        self.cancelled += [number for number in ids if self.jobs.pop(number, None)]


def test_a_refusal_is_said_once_and_tried_again_ever_more_rarely():
    queue = Queue(3, limit=1).wait(3600)
    assert len(queue.said) == 1 and "too many jobs" in queue.said[0] and len(queue.asked) < 40
    queue.limit = 3
    assert len(queue.wait(150).connected()) == 3


@pytest.mark.parametrize("wait_s", [1, 20, 2000])
def test_healthy_jobs_that_are_not_listed_keep_their_place(wait_s):
    queue = Queue(4, hidden=True, wait_s=wait_s).wait(3600)
    assert list(queue.jobs)[:4] == ["1", "2", "3", "4"] and len(queue.asked) == 4
    assert len(queue.jobs) == 4 and "squeue" in queue.said[0] and len(queue.said) == 1


def test_jobs_that_drop_out_of_the_listing_while_they_work_are_kept():
    queue = Queue(4).wait(60)
    queue.hidden = True
    assert not queue.wait(3600).cancelled and len(queue.asked) == 4


def test_jobs_that_keep_ending_early_stop_the_run_unless_others_work():
    with pytest.raises(InputError, match="keep ending before their worker connects"):
        Queue(4, broken=True).wait(120)
    queue = Queue(4).wait(60)
    queue.broken = True
    del queue.jobs["1"]
    assert len(queue.wait(3600).connected()) == 3 and len(queue.asked) < 50
    assert "Going on with the others" in queue.said[-1]


def test_a_controller_that_is_down_loses_no_job_and_the_rest_are_named(monkeypatch):
    monkeypatch.setattr(job_supervisor, "time", SimpleNamespace(sleep=lambda _: None))
    queue = Queue(2, wait_s=500).wait(20)
    queue.down = True
    assert len(queue.wait(600).connected()) == len(queue.asked) == 2
    queue.supervisor.start()
    with pytest.warns(UserWarning, match="could not be cancelled: no controller\n.*scancel 1 2"):
        queue.supervisor.stop()
