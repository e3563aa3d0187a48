"""How long a task should be. Each costs the driver and the scheduler some milliseconds."""

import time

from bsm_core import Scenario
from bsm_core._trials import shard_batches, shard_size
from pipeline._run.jobs import Job

_TASKS_A_SECOND = 30
"""The rate of tasks to aim for over the whole cluster, in the long middle of a run."""
_MOST_TASKS_A_SECOND = 100
"""The rate at the end of a run, where shorter tasks let the workers finish together."""
_PROGRESS_REPORTS_A_SECOND = 150
_SHORTEST_TIME_LIMIT_S = 1.0
_SHARE_OF_TIME_LIMIT = 0.7
_MOST_SHARDS_A_PIECE = 4096
_TIMING_S = 0.3


def time_limit_s(slots: int) -> float:
    """Return the seconds after which a task starts no new shard, with `slots` tasks in flight."""
    return max(_SHORTEST_TIME_LIMIT_S, slots / _TASKS_A_SECOND)


def progress_interval_s(slots: int) -> float:
    """Return the seconds between a task's reports of progress, with `slots` tasks in flight."""
    return max(1.0, slots / _PROGRESS_REPORTS_A_SECOND)


class TaskSizer:
    """Learns the time of each point's shards, and sizes the tasks of a run of `shards` by it."""

    def __init__(self, shards: int) -> None:
        self._shards = shards
        self._shard_s_of_job: dict[Job, float] = {}
        self._shard_s_of_kind: dict[tuple[str, str], float] = {}

    def record(self, job: Job, shard_s: float) -> None:
        """Note the seconds that one shard of the job took, as at most 1.5 times its last value.

        One slow shard thus counts for little, as it may have loaded kernels.
        """
        shard_s = max(min(shard_s, 1.5 * self._shard_s_of_job.get(job, shard_s)), 1e-6)
        self._shard_s_of_job[job] = self._shard_s_of_kind[_kind(job)] = shard_s

    def task_shards(self, job: Job, unassigned: int, slots: int) -> int:
        """Return how many of the job's shards fill a task, while `unassigned` are left in all.

        `slots` is how many tasks may be in flight. It returns 1 until such a shard has been timed.
        """
        shard_s = self._shard_s_of_job.get(job) or self._shard_s_of_kind.get(_kind(job))
        if shard_s is None:
            return 1
        longest = min(_SHARE_OF_TIME_LIMIT * time_limit_s(slots) / shard_s, _MOST_SHARDS_A_PIECE)
        shortest = min(slots / _MOST_TASKS_A_SECOND / shard_s, self._shards / slots + 1)
        return max(1, int(min(longest, max(shortest, unassigned / (2 * slots)))))


def _kind(job: Job) -> tuple[str, str]:
    """Return the model and the measure. Jobs that share them have shards of about the same time."""
    return job.scenario.model, job.scenario.measure


def trial_seconds(scenario: Scenario) -> float:
    """Return about how many CPU seconds a trial takes on one core here, by running a few.

    The time to load the kernels is left out.
    """
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits=1):
        next(shard_batches(scenario, 0, 0, 1))
        size = 1
        while True:
            start = time.process_time()
            trials = next(shard_batches(scenario, 0, 0, size)).trials
            seconds = time.process_time() - start
            if trials < size or size == shard_size(scenario) or 8 * seconds > _TIMING_S:
                return seconds / trials
            size = min(8 * size, shard_size(scenario))
