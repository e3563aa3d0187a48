"""A real SLURM of one node, with its limits and its failures."""

import contextlib
import os
import resource
import shutil
import signal
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest
from support import (
    assert_same_bits,
    free_port,
    require,
    started,
    stored_shards,
    wait_for,
)
from sweep_under_stress import HURRIED, SWEEP, finishes, interruptible, midway

SLURM_CONF = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge/sock
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={home}/state
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/ctld.pid
SlurmdPidFile={home}/d.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
ReturnToService=2
JobSubmitPlugins=lua
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=4000
PartitionName=debug Nodes=ALL Default=YES State=UP
PartitionName=other Nodes=ALL State=UP
"""
JOB_LIMIT = """
function slurm_job_submit(job, partitions, user)
  if job.script:find("name check") then return slurm.SUCCESS end
  local file = io.open("{home}/room")
  local room = tonumber(file:read() or 0)
  file:close()
  if room > 0 then
    file = io.open("{home}/room", "w")
    file:write(room - 1)
    file:close()
    return slurm.SUCCESS
  end
  slurm.log_user("QOSMaxSubmitJobPerUserLimit")
  return slurm.ERROR
end
function slurm_job_modify(job, record, partitions, user) return slurm.SUCCESS end
"""
"""It takes as many more jobs as `room` says. SLURM's own limit needs its accounting database."""
BANNER_FIRST = '#!/bin/sh\necho Welcome to the Orion3 cluster\nexec {} "$@"\n'
SLURM = (
    "cluster=slurm",
    "cluster.host=127.0.0.1",
    "cluster.options.worker_extra_args=['--host','127.0.0.1']",
)


pytestmark = pytest.mark.slow


def jobs():
    return output("squeue", "-h", "-o", "%i")


def said():
    return Path("log").read_text()


def output(*command):
    return subprocess.run(command, capture_output=True, text=True).stdout.split()


@pytest.fixture(scope="module")
def daemons():
    """A private SLURM of one node, with its own ports, key and folder."""
    require("slurmctld", "slurmd", "munged", "mungekey", "sbatch")
    if os.geteuid():
        pytest.skip("a private SLURM needs root")
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        home, host = Path(name), socket.gethostname().split(".")[0]
        home.chmod(0o755)
        for part in "munge", "state", "spool":
            (home / part).mkdir()
        (home / "conf").write_text(
            SLURM_CONF.format(host=host, home=home, ports=(free_port(), free_port()))
        )
        (home / "job_submit.lua").write_text(JOB_LIMIT.format(home=home))
        stack.enter_context(pytest.MonkeyPatch.context()).setenv("SLURM_CONF", str(home / "conf"))
        subprocess.run(["mungekey", "-c", "-k", home / "munge" / "key"], check=True)
        files = [
            f"--{option}={home}/munge/{file}"
            for option, file in [
                ("key-file", "key"),
                ("socket", "sock"),
                ("pid-file", "pid"),
                ("seed-file", "seed"),
            ]
        ]
        stack.enter_context(started("munged", "-F", "-f", *files, log=home / "munged.log"))
        wait_for((home / "munge" / "sock").exists, "munge")
        for daemon in "slurmctld", "slurmd":
            stack.enter_context(started(daemon, "-D", log=home / f"{daemon}.log"))
        wait_for(lambda: output("sinfo", "-h", "-o", "%t") == ["idle"], "the node")
        yield home


@pytest.fixture
def slurm(daemons):
    """Its folder, with an empty queue that has room."""
    (daemons / "room").write_text("1000")
    yield daemons
    output("scancel", "-u", "root")
    wait_for(lambda: not jobs(), "the queue to empty")


def test_slurm_replaces_a_job_that_never_starts_and_one_that_is_cancelled(
    slurm, bsm, folder, quiet
):
    (folder / "pipeline.py").write_text("raise SystemExit('the user has a pipeline.py')")
    for option, reason in [
        ("queue=nowhere", "refused the job script"),
        ("account='a; touch x'", "cluster.options.account"),
    ]:
        assert reason in bsm(*SWEEP, *SLURM, f"cluster.options.{option}", status=2).err

    Path("slow.yaml").write_text(
        "cluster: slurm\n"
        "cluster.options: {cores: 2, job_script_prologue: 'test -e tried || { touch tried; exit "
        "1; }'}"
    )
    with midway("slow.yaml", *SLURM, "cluster.workers=1") as driver:  # one job, so none is spare
        assert Path("tried").exists() and "left the queue with no worker" in said()
        (job,) = jobs()
        subprocess.run(["scancel", job], check=True)
        wait_for(lambda: set(jobs()) - {job}, "another job")
        finishes(driver)
    wait_for(lambda: not jobs(), "the jobs to end")
    assert_same_bits("r", quiet)


def test_a_limit_on_jobs_is_shown_and_tried_again(slurm, folder, quiet):
    (slurm / "room").write_text("1")
    with midway(*SLURM, "cluster.workers=3") as driver:
        assert "QOSMaxSubmitJobPerUserLimit" in said() and "Going on with 1 of 3 jobs" in said()
        finishes(driver)
    assert said().count("The queue refused a job") == 1
    assert_same_bits("r", quiet)
    wait_for(lambda: not jobs(), "the job to end")

    (slurm / "room").write_text("1")
    with held(2):
        wait_for(lambda: "refused" in said(), "the refusal")
        (slurm / "room").write_text("1")
        wait_for(lambda: len(jobs()) == 2, "the second job")


@contextlib.contextmanager
def held(count, open_files=None):
    """A run whose jobs wait in the queue. A Ctrl-C ends it, and must leave none."""

    def prepare():
        interruptible()
        if open_files:
            resource.setrlimit(resource.RLIMIT_NOFILE, open_files)

    words = (
        "run",
        *SLURM,
        f"cluster.workers={count}",
        "cluster.options.job_extra_directives=[--hold]",
    )
    with started(*HURRIED, *words, "tracking=none", log="log", preexec_fn=prepare) as driver:
        yield driver
        os.killpg(driver.pid, signal.SIGINT)
        assert driver.wait(60) == 130, said()
    assert not jobs() and "Traceback" not in said()


def test_many_jobs_with_few_open_files(slurm, folder):
    with held(60, open_files=(256, 4096)) as driver:
        wait_for(lambda: len(jobs()) == 60, "all jobs")
        assert driver.rlimit(resource.RLIMIT_NOFILE)[0] > 60 * 5
    with held(150, open_files=(256, 256)):
        wait_for(lambda: "is 256. Going on with 38." in said(), "the notice")
        wait_for(lambda: len(jobs()) > 10, "some jobs")  # so Ctrl-C comes amid the submissions


def test_a_job_that_the_listing_does_not_show_is_left_alone_until_the_end(slurm, folder):
    (wrapper := folder / "sbatch").write_text(BANNER_FIRST.format(shutil.which("sbatch")))
    wrapper.chmod(0o755)
    path = {"PATH": f"{folder}:{os.environ['PATH']}"}
    blind = "cluster.jobs='squeue --noheader --partition=other --format=%i'"
    words = "run", *SLURM, blind, "cluster.workers=1", "sampling.trials=1e10", "tracking=none"
    with started(*HURRIED, *words, log="log", env=os.environ | path) as driver:
        first = wait_for(jobs, "the job")[0]
        wait_for(lambda: "Going on without that listing" in said(), "the notice")
        before = stored_shards()
        wait_for(lambda: stored_shards() > before + 3 and jobs() == [first], "more work")
        driver.terminate()
        assert driver.wait(60) == 130
    wait_for(lambda: not jobs(), "the job to end, as its id was read past the banner")
