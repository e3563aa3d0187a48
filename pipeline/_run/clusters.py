"""A client of each kind of cluster. Closing `stack` stops whatever was started for it."""

import contextlib
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from multiprocessing import resource_tracker
from typing import Any

import dask
import distributed

from bsm_core import InputError
from pipeline._config import ClusterSettings
from pipeline._run.executors import usable_cores
from pipeline._run.job_queue import ONE_THREAD, WORKER_CONFIG, JobQueue, queue_cluster
from pipeline._run.job_supervisor import JobSupervisor

DRIVER_CONFIG = WORKER_CONFIG | {"logging.distributed": "critical"}
_FILES_A_JOB_WORKER = 5
"""The scheduler has a socket for a worker's tasks, heartbeats, results, plug-ins and nanny."""
_FILES_A_LOCAL_WORKER = 24
"""A local worker's nanny, with its server, pipes and queues, lives in the driver too."""
_OTHER_FILES = 64

Say = Callable[[str], None]


def remote_client(settings: ClusterSettings, stack: contextlib.ExitStack) -> Any:
    """Return a client of the running scheduler at `cluster.address`."""
    _quieten_dask(stack)
    try:
        return _connect(settings.address, stack, timeout=min(settings.wait_s, 10))
    except (OSError, ValueError) as error:
        raise InputError(f"cluster.address: no scheduler at {settings.address}: {error}") from None


def local_client(settings: ClusterSettings, stack: contextlib.ExitStack, say: Say) -> Any:
    """Start worker processes on this machine, and return their client."""
    _quieten_dask(stack)
    start: Any = distributed.LocalCluster
    with _children_ignore_ctrl_c():
        cluster = start(
            n_workers=_workers_within_file_limit(settings, _FILES_A_LOCAL_WORKER, "workers", say),
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL + 1,
            memory_limit=0,
            env=ONE_THREAD,
        )
        stack.callback(cluster.close)
    client = _connect(cluster, stack)
    stack.callback(_kill_workers, cluster)
    return client


def queue_client(
    settings: ClusterSettings, options: Mapping[str, Any], stack: contextlib.ExitStack, say: Say
) -> tuple[Any, JobSupervisor]:
    """Start a scheduler in this process, and begin to submit jobs to the batch queue."""
    _quieten_dask(stack)
    cluster = queue_cluster(settings, options)
    stack.callback(cluster.close)
    queue = JobQueue(settings, cluster)
    queue.check_script()
    jobs = _workers_within_file_limit(settings, _FILES_A_JOB_WORKER * queue.cores, "jobs", say)
    client = _connect(cluster, stack)
    supervisor = JobSupervisor(queue, jobs, say)
    stack.callback(supervisor.stop)  # the last in, so the jobs go whatever else fails to close
    supervisor.start()
    return client, supervisor


def _quieten_dask(stack: contextlib.ExitStack) -> None:
    """Switch off Dask's logs for good, and its profiling and monitors until `stack` closes."""
    stack.enter_context(dask.config.set(DRIVER_CONFIG))
    for name in "distributed", "tornado", "asyncio":
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)


def _connect(cluster: object, stack: contextlib.ExitStack, **options: float) -> Any:
    connect: Any = distributed.Client
    client = connect(cluster, set_as_default=False, **options)
    stack.callback(client.close)
    return client


def allow_open_files(count: int) -> int:
    """Raise the limit on open files towards `count`, and return how many of those it allows."""
    if sys.platform == "win32":
        return count
    import resource

    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    soft, hard = (count if x == resource.RLIM_INFINITY else min(x, count) for x in limits)
    if soft < hard:
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (hard, limits[1]))
            return hard
    return soft


def _workers_within_file_limit(
    settings: ClusterSettings, files_each: int, what: str, say: Say
) -> int:
    """Raise the limit on open files, and return how many of the wanted workers or jobs fit."""
    wanted = settings.workers or usable_cores()
    needed = _OTHER_FILES + files_each * wanted
    if (limit := allow_open_files(2 * needed)) >= needed:
        return wanted
    reason = (
        f"cluster.workers: {wanted} {what} need {needed} open files, but the limit "
        f"(`ulimit -Hn`) is {limit}."
    )
    if (fitting := (limit - _OTHER_FILES) // files_each) < 1:
        raise InputError(reason)
    say(f"{reason} Going on with {fitting}.")
    return fitting


def _kill_workers(cluster: Any) -> None:
    """End the local workers now. In an orderly close, each would first finish its shard."""
    for nanny in cluster.workers.values():
        nanny.status = distributed.Status.closing_gracefully
        with contextlib.suppress(OSError, TypeError):
            os.kill(nanny.pid, signal.SIGTERM)


@contextlib.contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Make the processes started in the block ignore Ctrl-C, which the driver alone answers."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
