"""What the engine needs from a place that runs tasks, and the one that needs no cluster."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from pipeline._config import describe
from pipeline._run.worker import Task, TaskProgress, TaskResult, work_on


@dataclass(frozen=True)
class TaskLost:
    """The workers that took a task died."""

    number: int


Event = TaskResult | TaskProgress | TaskLost | str
"""What an executor reports. A string is a message about the cluster, for the user."""


def usable_cores() -> int:
    """Return the cores that this process may use, within its affinity and its cgroup's quota."""
    from dask.system import CPU_COUNT

    return int(CPU_COUNT)


class Executor(ABC):
    """A place that runs tasks.

    Attributes:
        processors: The kinds of processor that simulated the shards of the points run with it,
            whether just now or for the store.
    """

    def __init__(self) -> None:
        self.processors: set[str] = set()

    @abstractmethod
    def prepare(self, objects: Mapping[str, object]) -> None:
        """Start, if not yet running, and give every worker these objects under their digests."""

    @abstractmethod
    def slots(self) -> int:
        """Return how many tasks to keep submitted."""

    @abstractmethod
    def submit(self, task: Task) -> None:
        """Begin a task."""

    @abstractmethod
    def collect(self) -> list[Event]:
        """Wait a moment for events, and return those that have come."""

    @abstractmethod
    def cancel(self) -> None:
        """Drop the tasks that have not ended."""

    @abstractmethod
    def close(self) -> None:
        """Stop all workers and jobs. This raises nothing, since results are yet to be saved."""


class Serial(Executor):
    """Runs one task at a time, in this process."""

    def __init__(self) -> None:
        super().__init__()
        self._events: Iterator[Event] = iter(())

    def prepare(self, objects: Mapping[str, object]) -> None:
        return None

    def slots(self) -> int:
        return 1

    def submit(self, task: Task) -> None:
        """Hold a task, which runs only as `collect` is called."""
        self._events = work_on(task, describe)

    def collect(self) -> list[Event]:
        """Run the task up to its next progress report or its result, and return that one event."""
        return [next(self._events)]

    def cancel(self) -> None:
        self._events = iter(())

    def close(self) -> None:
        return None
