"""Tasks on a Dask cluster, which is not even imported until there is work for it."""

import asyncio
import contextlib
import math
import queue
import time
import uuid
import warnings
from abc import abstractmethod
from collections.abc import Mapping
from concurrent.futures import CancelledError
from typing import Any

from bsm_core import InputError
from pipeline._config import ClusterSettings, Request
from pipeline._run.executors import Event, Executor, Serial, TaskLost
from pipeline._run.job_supervisor import JobSupervisor
from pipeline._run.versions import physics_version
from pipeline._run.worker import Task, TaskProgress, TaskResult

_MOST_SPARE_TASKS = 16
"""Tasks that wait at the scheduler, so that no worker has to wait for the driver."""
_ASK_EVERY_S = 1.0
_CLIENT_WAIT_S = 600.0
_SCHEDULER_GONE = (
    "The Dask scheduler went away. Finished work is kept: run the same command to resume."
)


class _OnDask(Executor):
    """Runs tasks through one Dask client, and says `no_worker` after `wait_s` without any."""

    def __init__(self, wait_s: float, no_worker: str) -> None:
        super().__init__()
        self._wait_s, self._no_worker = wait_s, no_worker
        self._stack = contextlib.ExitStack()
        self._client: Any = None
        self._name = f"bsm-{uuid.uuid4().hex}"
        self._sent: set[str] = set()
        self._plugin_names: list[str] = []
        self._futures: dict[int, Any] = {}
        # Other threads put here a task's number with its result or error, or other events.
        self._inbox: queue.SimpleQueue[tuple[int, object] | TaskProgress | str] = (
            queue.SimpleQueue()
        )
        self._workers, self._counted_at, self._worker_seen_at = 0, -math.inf, 0.0

    @abstractmethod
    def _connect(self) -> Any:
        """Start or reach the cluster, and return its client."""

    def prepare(self, objects: Mapping[str, object]) -> None:
        from pipeline._run.dask_worker import SharedObjects

        if self._client is None:
            self._client = self._connect()
            self._client.subscribe_topic(self._name, lambda e: self._inbox.put(TaskProgress(*e[1])))
        if new := {digest: objects[digest] for digest in objects.keys() - self._sent}:
            self._plugin_names.append(f"{self._name}-{len(self._plugin_names)}")
            self._client.register_plugin(SharedObjects(new), name=self._plugin_names[-1])
            self._sent.update(new)
        self._worker_seen_at = time.monotonic()

    def _checked_client(self, client: Any) -> Any:
        """Return the client if it runs and its workers have our code. `close` cleans them up."""
        if client.status != "running":
            raise InputError(f"client: got one that is {client.status}, expected a running one.")
        try:
            versions = client.run(physics_version, on_error="return")
        except Exception as error:
            raise _cannot_run_error(error) from None
        if others := [address for address, v in versions.items() if v != physics_version()]:
            raise _other_code_error(others[0])
        self._stack.callback(self._remove_plugins, client)
        return client

    def _remove_plugins(self, client: Any) -> None:
        if client.status == "running":
            client.unsubscribe_topic(self._name)
            while self._plugin_names:
                client.unregister_worker_plugin(self._plugin_names.pop())

    def slots(self) -> int:
        now = time.monotonic()
        if now - self._counted_at > _ASK_EVERY_S:
            if self._client.status != "running":
                raise InputError(_SCHEDULER_GONE)
            try:
                self._workers, self._counted_at = sum(self._client.nthreads().values()), now
            except (OSError, RuntimeError, AttributeError):
                raise InputError(_SCHEDULER_GONE) from None
            if self._workers:
                self._worker_seen_at = now
            elif now - self._worker_seen_at > self._wait_s:
                raise InputError(self._no_worker)
        workers = max(self._workers, 1)
        return workers + min(workers, _MOST_SPARE_TASKS)

    def submit(self, task: Task) -> None:
        from pipeline._run.dask_worker import pack, run_packed

        if self._client.status != "running":
            raise InputError(_SCHEDULER_GONE)
        arguments = pack(task), physics_version(), self._name
        future = self._futures[task.number] = self._client.submit(
            run_packed, *arguments, pure=False
        )
        self._client.loop.add_callback(self._fetch, task.number, future)

    async def _fetch(self, number: int, future: Any) -> None:
        """Await a task on the client's thread, and leave its result or its error for `collect`."""
        try:
            self._inbox.put((number, await future))
        except (Exception, asyncio.CancelledError) as error:
            self._inbox.put((number, error))

    def collect(self) -> list[Event]:
        arrived = []
        with contextlib.suppress(queue.Empty):
            arrived.append(self._inbox.get(timeout=_ASK_EVERY_S))
            arrived += [self._inbox.get() for _ in range(self._inbox.qsize())]
        events: list[Event] = []
        for item in arrived:
            if not isinstance(item, tuple):
                events.append(item)
            elif (future := self._futures.pop(item[0], None)) is not None:
                future.release()
                events.append(_final_event(*item))
        return events

    def cancel(self) -> None:
        while self._futures:
            self._futures.popitem()[1].release()

    def close(self) -> None:
        """Stop what this executor started, but not the user's cluster. A failure only warns."""
        try:
            self._stack.close()
        except Exception as error:
            warnings.warn(
                f"Warning: the cluster did not close cleanly ({type(error).__name__}: {error}). "
                "No result is affected.",
                stacklevel=1,
            )
        self._client = None
        self._sent.clear()


class DaskExecutor(_OnDask):
    """Runs tasks on the cluster that `settings` describe. `options` go to a queue's jobs."""

    def __init__(self, settings: ClusterSettings, options: Mapping[str, Any]) -> None:
        super().__init__(
            settings.wait_s,
            f"No worker for {settings.wait_s:g} s (cluster.wait_s). Finished work is kept: check "
            "the cluster, then run the same command to resume.",
        )
        self._settings, self._options = settings, options
        self._supervisor: JobSupervisor | None = None

    def _connect(self) -> Any:
        from pipeline._run import clusters

        if self._settings.name == "remote":
            return self._checked_client(clusters.remote_client(self._settings, self._stack))
        if self._settings.name == "local":
            return clusters.local_client(self._settings, self._stack, self._inbox.put)
        client, self._supervisor = clusters.queue_client(
            self._settings, self._options, self._stack, self._inbox.put
        )
        return client

    def slots(self) -> int:
        if self._supervisor:
            self._supervisor.check()
        return super().slots()


class ClientExecutor(_OnDask):
    """Runs tasks on the user's own `distributed.Client`, and leaves it open."""

    def __init__(self, client: object) -> None:
        from distributed import Client

        if not isinstance(client, Client):
            raise InputError(f"client: got {type(client).__name__}, expected a distributed.Client.")
        if client.asynchronous:
            raise InputError(
                "client: got an asynchronous one, expected Client(asynchronous=False)."
            )
        no_worker = (
            f"client: its cluster had no worker for {_CLIENT_WAIT_S:g} s. Scale it up first."
        )
        super().__init__(_CLIENT_WAIT_S, no_worker)
        self._given = client

    def _connect(self) -> Any:
        return self._checked_client(self._given)


def executor_of(request: Request) -> Executor:
    """Return the executor of the request's `cluster`. Nothing starts until it has work."""
    if request.cluster.name == "serial":
        return Serial()
    return DaskExecutor(request.cluster, request.queue_options)


def _final_event(number: int, result: object) -> TaskResult | TaskLost:
    """Return the event for what a task returned or raised. Cancelled, it returns None."""
    from distributed import KilledWorker

    from pipeline._run.dask_worker import CodeDiffersError

    if isinstance(result, TaskResult):
        return result
    if result is None or isinstance(result, KilledWorker):
        return TaskLost(number)
    if isinstance(result, CodeDiffersError):
        raise _other_code_error(str(result))
    if isinstance(result, CancelledError | asyncio.CancelledError | OSError):
        raise InputError(_SCHEDULER_GONE)
    raise _cannot_run_error(result)


def _cannot_run_error(error: object) -> InputError:
    return InputError(f"A worker cannot run bsm: {type(error).__name__}: {error}")


def _other_code_error(address: str) -> InputError:
    return InputError(
        f"The worker at {address} runs other code than this bsm, or other versions of NumPy, SciPy "
        "or numba. Install the same on every worker, and restart them."
    )
