"""The part that runs inside a Dask worker. A scheduler imports this too, so that stays cheap."""

import ctypes
import io
import pickle
import platform
from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Any

import cloudpickle
import distributed

from pipeline._run.versions import physics_version

if TYPE_CHECKING:
    from pipeline._run.worker import Task, TaskResult


class CodeDiffersError(Exception):
    """The worker's code is not the driver's."""


class SharedObjects(distributed.WorkerPlugin):
    """Holds sites, tables and plug-ins by digest. Dask sends it to each worker, late ones too."""

    def __init__(self, objects: Mapping[str, object]) -> None:
        self.objects = objects


def pack(task: "Task") -> bytes:
    """Return a pickled task, with a digest in place of each of the workers' `SharedObjects`."""
    from pipeline._run.store import digest_of

    digests = {id(x): digest_of(x) for p in task.pieces for x in p.shards.objects().values()}

    class Packer(cloudpickle.Pickler):  # type: ignore[misc]
        def persistent_id(self, value: object) -> str | None:
            return digests.get(id(value))

    buffer = io.BytesIO()
    Packer(buffer).dump(task)
    return buffer.getvalue()


def unpack(packed: bytes, plugins: list[object]) -> Any:
    """Return the task of `pack`, with its objects from the `SharedObjects` among `plugins`."""

    class Unpacker(pickle.Unpickler):
        def persistent_load(self, digest: str) -> object:
            held = (plugin.objects for plugin in plugins if isinstance(plugin, SharedObjects))
            return next(objects[digest] for objects in held if digest in objects)

    return Unpacker(io.BytesIO(packed)).load()


def run_packed(packed: bytes, version: str, topic: str) -> "TaskResult | None":
    """Run a packed task on a worker that has the driver's `version`, or return None if cancelled.

    Progress goes to the Dask `topic`.
    """
    worker: Any = distributed.get_worker()
    if version != physics_version():
        raise CodeDiffersError(worker.address)
    from pipeline._config import describe
    from pipeline._run.worker import TaskResult, work_on

    _keep_freed_memory()
    state = worker.state.tasks[worker.get_current_task()]
    for event in work_on(unpack(packed, list(worker.plugins.values())), describe):
        if isinstance(event, TaskResult):
            return event
        if state.state == "cancelled":
            break
        worker.log_event(topic, (event.number, event.trials))
    return None


@cache
def _keep_freed_memory() -> None:
    """Have glibc keep freed memory. Dask has it returned at once, which slows every shard."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3  # the numbers of mallopt's parameters
        for parameter, megabytes in (trim_threshold, 128), (top_pad, 64), (mmap_threshold, 32):
            ctypes.CDLL(None).mallopt(parameter, megabytes << 20)
