"""A queue's scheduler, its jobs' script, and its commands: check, submit, list and cancel.

dask-jobqueue writes the job script and names the commands. They are run here, because its own
calls cannot time out, die with a Ctrl-C, and take any number in a site's banner for a job's id.
"""

import contextlib
import logging
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from bsm_core import InputError
from pipeline._config import ClusterSettings

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
WORKER_CONFIG: dict[str, object] = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.worker.memory.monitor-interval": "2s",
    "distributed.worker.memory.pause": False,  # it has nothing to spill, so would pause for ever
}
_LOOPBACK = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_WORD = re.compile(r"[\w.,:+=@%/~-]+")
_SCRIPT_WORDS = (
    "queue",
    "account",
    "project",
    "walltime",
    "job_name",
    "interface",
    "log_directory",
)
"""The options that go into the job script unquoted."""
_LISTS = {"job_script_prologue", "job_extra_directives", "worker_extra_args"}
_MIB_A_CORE = 1024
_LEAST_MIB_A_CORE = 450
_LISTINGS = {"SLURMCluster": "squeue --me --all --noheader --format=%i", "PBSCluster": "qstat"}
_LISTED_ID = re.compile(r"(?<![\w:.-])\d+(?![\d:])")
"""A number that starts a word, and is no part of a time."""
_ID_IN_SENTENCE = re.compile(
    r"(?:Submitted batch job |Job <|Your job |submitted to cluster |OAR_JOB_ID=)(\d+)"
)
"""How SLURM, LSF, Grid Engine, HTCondor and OAR answer a submission."""
_ID_ALONE = re.compile(r"^\s*(?:Moab\.)?(\d+)(?:[.;][A-Za-z][\w.-]*)?\s*$", re.MULTILINE)
"""How PBS, Moab and `sbatch --parsable` answer: a line of its own, perhaps with the server."""
_OTHER_CLUSTER = r"(?:Submitted batch job {0} on cluster |^\s*{0};)(\w[\w.-]*)"
"""How `sbatch -M` names the cluster that took the job with this number."""
_ON = " on "
_TIMEOUT_S = 180.0
"""`sbatch` itself retries a full controller for two minutes."""
_TIMEOUT_AT_CLOSE_S = 10.0
_CANCEL_AT_ONCE = 100


def queue_cluster(settings: ClusterSettings, given: Mapping[str, Any]) -> Any:
    """Check `given`, which is `cluster.options`, and start a dask-jobqueue cluster with no jobs."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("A job queue needs dask-jobqueue: install bsm's `slurm` extra.") from None
    if signal.getsignal(signal.SIGINT) is not on_interrupt:
        signal.signal(signal.SIGINT, on_interrupt)  # the import makes Ctrl-C exit with status 0
    kind = getattr(dask_jobqueue, settings.queue or "SLURMCluster", None)
    if not (isinstance(kind, type) and issubclass(kind, dask_jobqueue.JobQueueCluster)):
        raise InputError(f"cluster.queue: got {settings.queue}, expected a class of dask-jobqueue.")

    options = {name: value for name, value in given.items() if value is not None}
    options |= _job_resources(options)
    for name in _SCRIPT_WORDS:
        if name in options and not _WORD.fullmatch(str(options[name])):
            raise InputError(
                f"cluster.options.{name}: got {options[name]!r}, expected one word "
                "without spaces or shell characters, since it goes into the job script."
            )
    if not isinstance(scheduler_options := options.get("scheduler_options", {}), dict):
        raise InputError(
            f"cluster.options.scheduler_options: got {scheduler_options!r}, expected a mapping "
            "such as {port:8786}."
        )
    for name in options.keys() & _LISTS:
        options[name] = options[name] if isinstance(options[name], list) else [options[name]]
    if "local_directory" in options and not str(options["local_directory"]).startswith("$"):
        options["local_directory"] = shlex.quote(str(options["local_directory"]))
    # PYTHONSAFEPATH keeps a pipeline.py in the job's folder from hiding ours.
    environment = {**ONE_THREAD, "PYTHONSAFEPATH": "1"} | {
        "DASK_" + key.upper().replace(".", "__").replace("-", "_"): str(value)
        for key, value in WORKER_CONFIG.items()
    }
    exports = [f"export {name}={value}" for name, value in environment.items()]
    options |= {
        "python": shlex.quote(str(options.get("python", sys.executable))),
        "job_script_prologue": exports + options.get("job_script_prologue", []),
        "worker_extra_args": [
            "--dashboard-address",
            "127.0.0.1:0",
            *options.get("worker_extra_args", []),
        ],
        "scheduler_options": _LOOPBACK | scheduler_options,
    }
    if "interface" not in options:
        options["scheduler_options"].setdefault("host", settings.host or socket.gethostname())
    try:
        return kind(**{"silence_logs": logging.CRITICAL + 1} | options)
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise InputError(f"cluster.options: {str(error).splitlines()[0]}") from None


def _job_resources(options: Mapping[str, Any]) -> dict[str, Any]:
    """Return a job's checked `cores`, `processes` and `memory`, which is for the whole job."""
    from dask.utils import parse_bytes

    cores = options.get("cores", 1)
    if type(cores) is not int or cores < 1:
        raise InputError(f"cluster.options.cores: got {cores!r}, expected a whole number from 1.")
    if options.get("processes", cores) != cores:
        raise InputError(
            f"cluster.options.processes: got {options['processes']!r}, expected nothing, since "
            "each core is one worker. Set cluster.options.cores."
        )
    if options.get("n_workers"):
        raise InputError("cluster.options.n_workers: set cluster.workers, the number of jobs.")
    memory, least = options.get("memory", f"{_MIB_A_CORE * cores}MiB"), _LEAST_MIB_A_CORE * cores
    try:
        size = parse_bytes(memory)
    except (ValueError, TypeError, AttributeError, IndexError, OverflowError):
        raise InputError(
            f"cluster.options.memory: got {memory!r}, expected a size such as 4GiB."
        ) from None
    if size < least << 20:
        its_cores = "1 core" if cores == 1 else f"{cores} cores"
        raise InputError(
            f"cluster.options.memory: got {memory} for the whole job, expected at least {least}MiB "
            f"for its {its_cores}. Leave it out to get 1GiB a core."
        )
    return {"cores": cores, "processes": cores, "memory": memory}


class QueueError(Exception):
    """A command of the queue failed. The message is what it printed."""


class JobQueue:
    """The jobs of one scheduler. A job is known by its name here, and by its id in the queue.

    The id is its number, or "NUMBER on CLUSTER" if SLURM passed it to another cluster. On this one,
    that number is another job's.

    Attributes:
        cores: The workers in each job.
        listing: The command that lists the jobs, if there is one.
        closing: Once it is set, a command that hangs is not waited for.
    """

    def __init__(self, settings: ClusterSettings, cluster: Any) -> None:
        self._cluster, self._check = cluster, settings.check
        self.cores: int = cluster.new_spec["options"]["cores"]
        self.listing = settings.jobs or _LISTINGS.get(type(cluster).__name__)
        self.closing = threading.Event()

    def _job(self, name: str) -> Any:
        """Return dask-jobqueue's description of a job, which has its script and its commands."""
        scheduler, spec = self._cluster.scheduler, self._cluster.new_spec
        address = scheduler.contact_address or scheduler.address
        return spec["cls"](address, name=name, **spec["options"])

    def check_script(self) -> None:
        if not self._check:
            return
        with self._job("check").job_file() as script:
            try:
                self._run([*_split_command(self._check), script])
            except QueueError as error:
                raise InputError(f"`{self._check}` refused the job script:\n{error}") from None

    def submit(self, name: str) -> str:
        """Submit a job whose workers are called `name`, or `name-0` and so on. Return its id."""
        job = self._job(name)
        command = _split_command(job.submit_command or "")
        with job.job_file() as script:
            if getattr(job, "use_stdin", False):  # LSF
                answer = self._run(command, stdin=Path(script).read_bytes())
            elif job.default_config_name() == "oar":
                answer = self._run(command + _oar_arguments(job.job_script()))
            else:
                answer = self._run([*command, script])
        ids = set(_ID_IN_SENTENCE.findall(answer) or _ID_ALONE.findall(answer))
        if len(ids) != 1:  # a guess could cancel someone's other job
            raise InputError(
                f"`{command[0]}`: got the answer {answer.strip()[-300:]!r}, expected the id of one "
                "job. If it did submit a job, cancel that yourself."
            )
        number = str(ids.pop())
        elsewhere = re.search(_OTHER_CLUSTER.format(number), answer, re.MULTILINE)
        return number + _ON + elsewhere[1] if elsewhere else number

    def connected(self) -> set[str]:
        """Return the names of the jobs that have a worker at the scheduler."""
        names = map(str, list(self._cluster.scheduler.aliases))
        return {name.rpartition("-")[0] if self.cores > 1 else name for name in names}

    def listed(self, ids: Collection[str]) -> set[str]:
        """Return those of these job ids that the queue lists, or raise `QueueError`."""
        shown: set[str] = set()
        for cluster, jobs in _by_cluster(ids).items():
            try:
                listing = self._run(_for_cluster(self.listing or "", cluster))
            except InputError as error:
                raise QueueError(str(error)) from None
            shown |= {jobs[number] for number in _LISTED_ID.findall(listing) if number in jobs}
        return shown

    def cancel_commands(self, ids: Sequence[str]) -> Iterator[list[str]]:
        """Yield the commands that cancel these jobs."""
        for cluster, jobs in _by_cluster(ids).items():
            command = _for_cluster(self._job("cancel").cancel_command, cluster)
            for start in range(0, len(jobs), _CANCEL_AT_ONCE):
                yield command + list(jobs)[start : start + _CANCEL_AT_ONCE]

    def cancel(self, ids: Sequence[str]) -> None:
        """Cancel these jobs. On some queues, one that has already ended raises a `QueueError`."""
        failure = None
        for command in self.cancel_commands(ids):
            try:
                self._run(command)
            except (QueueError, InputError) as error:
                failure = QueueError(str(error))
        if failure:
            raise failure

    def _run(self, command: list[str], stdin: bytes = b"") -> str:
        """Run a command and return its stdout. A failure or a timeout raises `QueueError`.

        A missing or forbidden program raises `InputError`. The command gets a session of its own: a
        Ctrl-C that killed `sbatch` would lose a live job's id.
        """
        with contextlib.ExitStack() as stack:
            given, out, err = (stack.enter_context(tempfile.TemporaryFile()) for _ in range(3))
            given.write(stdin)
            given.seek(0)
            try:
                process = subprocess.Popen(
                    command, stdin=given, stdout=out, stderr=err, start_new_session=True
                )
            except (FileNotFoundError, PermissionError) as error:
                raise InputError(f"Cannot run `{command[0]}`: {error.strerror}.") from None
            except OSError as error:
                raise QueueError(str(error)) from None
            status = self._wait(process)
            out.seek(0), err.seek(0)
            printed, complaint = (file.read().decode(errors="replace") for file in (out, err))
        if status != 0:
            ending = "did not answer" if status is None else f"ended with status {status}"
            said = f"{complaint.strip()}\n{printed.strip()}".strip()
            raise QueueError(said or f"`{command[0]}` {ending}")
        return printed

    def _wait(self, process: "subprocess.Popen[bytes]") -> int | None:
        """Return the process's exit status, or kill it and return None if it takes too long."""
        deadline = time.monotonic() + _TIMEOUT_S
        try:
            while time.monotonic() < deadline:
                if self.closing.is_set():
                    deadline = min(deadline, time.monotonic() + _TIMEOUT_AT_CLOSE_S)
                with contextlib.suppress(subprocess.TimeoutExpired):
                    return process.wait(0.5)
            return None
        finally:
            process.kill()
            process.wait()


def _by_cluster(ids: Collection[str]) -> dict[str, dict[str, str]]:
    """Return the ids by their cluster, which is "" for this one, and then by their number."""
    found: dict[str, dict[str, str]] = {}
    for job_id in ids:
        number, _, cluster = job_id.partition(_ON)
        found.setdefault(cluster, {})[number] = job_id
    return found


def _for_cluster(command: str, cluster: str) -> list[str]:
    """Return a command's words, and after them SLURM's option for another cluster."""
    return _split_command(command) + (["-M", cluster] if cluster else [])


def _oar_arguments(script: str) -> list[str]:
    """Return a script's directives and body as arguments: OAR reads a file only as a job starts."""
    lines = script.splitlines()
    directives = " ".join(line.removeprefix("#OAR ") for line in lines if line.startswith("#OAR "))
    body = "\n".join(line for line in lines if not line.startswith("#"))
    return [*shlex.split(directives), body]


def _split_command(command: str) -> list[str]:
    with contextlib.suppress(ValueError):
        if words := shlex.split(command):
            return words
    raise InputError(f"cluster: got {command!r}, expected a command with its quotes closed.")
