"""Starting a Dask cluster of each kind: local processes, a job queue, or someone else's."""

import contextlib
import logging
import os
import re
import shlex
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Collection, Iterator, Mapping
from multiprocessing import resource_tracker
from typing import Any

import dask
import distributed

from bsm_core._fields import InputError
from bsm_core._site import Site
from pipeline._config.keys import ClusterSettings

_LOOPBACK = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_DASK = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.worker.memory.monitor-interval": "2s",
    "logging.distributed": "critical",
}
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


class SiteHolder(distributed.WorkerPlugin):
    """Dask sends a plug-in once to each worker, also to those that join later."""

    def __init__(self, sites: Collection[Site]) -> None:
        self.sites = {site.digest: site for site in sites}


def usable_cores() -> int:
    """The cores that this process may use, within its affinity and its cgroup's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


def connect(
    settings: ClusterSettings, options: Mapping[str, Any], stack: contextlib.ExitStack
) -> Any:
    """A client of the cluster. Closing `stack` stops whatever was started."""
    stack.enter_context(dask.config.set(_DASK))
    for name in "distributed", "tornado", "asyncio":
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    api: Any = distributed
    if settings.name == "remote":
        try:
            client = api.Client(
                settings.address, timeout=min(settings.wait_s, 10), set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"cluster.address: no scheduler at {settings.address}: {error}"
            ) from None
        return stack.enter_context(client)
    workers = settings.workers or usable_cores()
    with _children_deaf_to_interrupts():
        if settings.name == "local":
            cluster = api.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.CRITICAL + 1,
                memory_limit=0,
                env=_ONE_THREAD,
            )
        else:
            cluster = _queue_cluster(settings, options)
        stack.callback(cluster.close)
    if settings.name != "local":
        _check_script(settings, cluster.job_script())
        cluster.adapt(
            minimum_jobs=workers, maximum_jobs=workers
        )  # unlike scale(), replaces lost jobs
    client = stack.enter_context(api.Client(cluster, set_as_default=False))
    if settings.name == "local":
        stack.callback(_stop_at_once, cluster)
    return client


def _stop_at_once(cluster: Any) -> None:
    """A worker that closes in good order first finishes its shard, which nobody needs any more."""
    for nanny in cluster.workers.values():
        nanny.status = distributed.Status.closing_gracefully
        with contextlib.suppress(ProcessLookupError, TypeError):
            os.kill(nanny.pid, signal.SIGTERM)


@contextlib.contextmanager
def _children_deaf_to_interrupts() -> Iterator[None]:
    """Ctrl-C reaches every process of the terminal, but the driver alone should answer it."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _queue_cluster(settings: ClusterSettings, given: Mapping[str, Any]) -> Any:
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError("A job queue needs dask-jobqueue: install bsm's `slurm` extra.") from None
    kind = getattr(dask_jobqueue, settings.queue or "SLURMCluster", None)
    if not (isinstance(kind, type) and issubclass(kind, dask_jobqueue.JobQueueCluster)):
        raise InputError(f"cluster.queue: got {settings.queue}, expected a class of dask-jobqueue.")

    options = {name: value for name, value in given.items() if value is not None}
    for name in _SCRIPT_WORDS:
        if name in options and not _WORD.fullmatch(str(options[name])):
            raise InputError(
                f"cluster.options.{name}: got {options[name]!r}, expected one word "
                "without spaces or shell characters, since it goes into the job script."
            )
    for name in options.keys() & {
        "job_script_prologue",
        "job_extra_directives",
        "worker_extra_args",
    }:
        options[name] = options[name] if isinstance(options[name], list) else [options[name]]
    if "local_directory" in options and not str(options["local_directory"]).startswith("$"):
        options["local_directory"] = shlex.quote(str(options["local_directory"]))
    # PYTHONSAFEPATH keeps a pipeline.py in the job's folder from hiding ours.
    exports = [
        f"export {name}={value}" for name, value in (_ONE_THREAD | {"PYTHONSAFEPATH": "1"}).items()
    ]
    options |= {
        "python": shlex.quote(str(options.get("python", sys.executable))),
        "job_script_prologue": exports + options.get("job_script_prologue", []),
        "worker_extra_args": [
            "--dashboard-address",
            "127.0.0.1:0",
            *options.get("worker_extra_args", []),
        ],
        "processes": options.get("cores"),
        "scheduler_options": _LOOPBACK | options.get("scheduler_options", {}),
    }
    if "interface" not in options:
        options["scheduler_options"].setdefault("host", settings.host or socket.gethostname())
    try:
        return kind(silence_logs=logging.CRITICAL + 1, **options)
    except (TypeError, ValueError, OSError, RuntimeError) as error:
        raise InputError(f"cluster.options: {str(error).splitlines()[0]}") from None


def _check_script(settings: ClusterSettings, script: str) -> None:
    if not settings.check:
        return
    with tempfile.NamedTemporaryFile("w", suffix=".sh") as file:
        file.write(script)
        file.flush()
        try:
            command = [*shlex.split(settings.check), file.name]
            done = subprocess.run(command, capture_output=True, text=True, timeout=60, check=False)
        except (OSError, ValueError, subprocess.TimeoutExpired) as error:
            raise InputError(f"cluster.check: `{settings.check}` did not run: {error}") from None
    if done.returncode:
        raise InputError(f"`{settings.check}` refused the job script:\n{done.stderr.strip()}")
