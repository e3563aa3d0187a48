"""Hands out the missing shards of many points to one executor, and adds up what comes back."""

import contextlib
import itertools
import math
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from bsm_core import Sampling, Scenario
from bsm_core._for_pipeline import Shards
from pipeline._plan import Point
from pipeline._run.executors import Event, Executor, TaskLost
from pipeline._run.jobs import Job
from pipeline._run.progress import Progress
from pipeline._run.store import Store, digest_of, is_storable, key_of
from pipeline._run.worker import Piece, PieceResult, Task, TaskProgress, TaskResult

_MOST_DEATHS = 3
_TASK_NUMBERS = itertools.count()
"""They run on across calls, so that a late event of a dropped task matches no other."""

_Assignment = list[tuple[Job, range]]
"""The shards that one task was given, of one or several jobs."""
_TASKS_A_SECOND = 30
"""The cluster's rate in the long middle of a run. A task costs the driver some milliseconds."""
_MOST_TASKS_A_SECOND = 100
"""The rate at the end of a run, where shorter tasks let the workers finish together."""
_PROGRESS_REPORTS_A_SECOND = 150
_SHORTEST_TIME_LIMIT_S = 1.0
_SHARE_OF_TIME_LIMIT = 0.7
_MOST_SHARDS_A_PIECE = 4096
_TIMING_S = 0.3


class TrialCounts(NamedTuple):
    """The trials of a point that the store has, and the most that are still to simulate."""

    reused: int
    left: int


def run_points(
    points: Sequence[Point], executor: Executor, store: Store | None, progress: Progress
) -> list[Job]:
    """Simulate what the store lacks, and return a finished or failed job for each point.

    Points that must give the same tally share a job. The executor is started only if any shards
    are missing, and is left open.
    """
    jobs = _restored_jobs(points, store, repair=True)
    distinct = list(dict.fromkeys(jobs))
    pending = [job for job in distinct if not job.done]
    reused = sum(job.trials_held for job in distinct)
    with progress.running(reused, sum(job.trials_left for job in pending)):
        if pending:
            if store:
                store.check()
            _Dispatcher(pending, executor, store, progress).run()
    executor.processors.update(*(job.processors for job in distinct))
    return jobs


def stored_trials(points: Sequence[Point], store: Store | None) -> list[TrialCounts]:
    """Return each point's trials in the store and those still to simulate. Nothing is written.

    A point that must give the same result as an earlier one gets (0, 0).
    """
    jobs = _restored_jobs(points, store, repair=False)
    counts = {job: TrialCounts(job.trials_held, job.trials_left) for job in jobs}
    return [counts.pop(job, TrialCounts(0, 0)) for job in jobs]


def _restored_jobs(points: Sequence[Point], store: Store | None, *, repair: bool) -> list[Job]:
    """Return a job for each point, with its stored shards. Equal points share one job."""
    distinct: dict[object, Job] = {}
    jobs = []
    for point in points:
        shards = Shards(point.scenario, point.sampling)
        job = Job(shards, key_of(shards), point.label)
        jobs.append(distinct.setdefault((job.key, point.sampling), job))
    for job in distinct.values():
        if store and not job.done and is_storable(job.shards):
            with store.reading(job.key, repair=repair) as file:
                if file:
                    job.restore(file)
    return jobs


class _Dispatcher:
    """Keeps an executor busy with the shards of some jobs, until each is finished or has failed."""

    def __init__(
        self, jobs: list[Job], executor: Executor, store: Store | None, progress: Progress
    ) -> None:
        self.executor, self.store, self.progress = executor, store, progress
        self.queue, self.queued, self.open = deque(jobs), set(jobs), set(jobs)
        self.in_flight: dict[int, _Assignment] = {}
        self.partial_trials: dict[int, int] = {}
        self.deaths: Counter[Job] = Counter()
        self.unassigned = sum(job.unassigned for job in jobs)
        self.trials_left = sum(job.trials_left for job in jobs)
        self.sizer = _TaskSizer(self.unassigned)

    def run(self) -> None:
        held = (x for job in self.open for x in job.shards.objects().values())
        self.executor.prepare({digest: x for x in held if (digest := digest_of(x))})
        try:
            while self.open:
                self.hand_out(self.executor.slots())
                for event in self.executor.collect():
                    self.handle(event)
                unfinished = max(self.trials_left - sum(self.partial_trials.values()), 1)
                self.progress.update(unfinished if self.open else 0)
        finally:
            self.executor.cancel()

    def hand_out(self, slots: int) -> None:
        while len(self.in_flight) < slots and (assignment := self.next_assignment(slots)):
            self.in_flight[number := next(_TASK_NUMBERS)] = assignment
            pieces = [Piece(job.shards, indices) for job, indices in assignment]
            progress_interval_s = max(1.0, slots / _PROGRESS_REPORTS_A_SECOND)
            self.executor.submit(Task(number, pieces, _time_limit_s(slots), progress_interval_s))

    def next_assignment(self, slots: int) -> _Assignment:
        """Take one task's work, or none, from the head of the queue. `slots` may be in flight."""
        assignment, room = _Assignment(), 1.0
        workers_a_job = math.ceil(slots / len(self.open))
        while self.queue:
            job = self.queue[0]
            full = self.sizer.task_shards(job, self.unassigned, slots)
            if assignment and (self.deaths[job] or room * full < 1):
                break  # it does not fit, or it may be what kills workers, and so runs alone
            useful_end = job.useful_end(ahead=workers_a_job)
            fair = full
            if useful_end < job.end:  # what little may be handed out must keep all workers busy
                fair = math.ceil((useful_end - job.added) / workers_a_job)
            if not (shards := job.take(min(int(room * full), fair), useful_end)):
                self.queued.remove(self.queue.popleft())
                continue
            assignment.append((job, shards))
            self.unassigned -= len(shards)
            room -= len(shards) / full
            if self.deaths[job] or (len(shards) == fair and workers_a_job > 1):
                break
        return assignment

    def handle(self, event: Event) -> None:
        match event:
            case str():
                self.progress.say(event)
            case TaskProgress(number, trials) if number in self.in_flight:
                self.partial_trials[number] = trials
            case TaskLost(number):
                self.retry_lost(self.pop_task(number))
            case TaskResult(number, results):
                assignment = self.pop_task(number)
                unreached = [PieceResult([], 0.0)] * (len(assignment) - len(results))
                pieces = list(zip(assignment, results + unreached, strict=True))
                for (job, shards), result in reversed(pieces):
                    self.take_result(job, shards, result)

    def pop_task(self, number: int) -> _Assignment:
        self.partial_trials.pop(number, None)
        return self.in_flight.pop(number)

    def take_result(self, job: Job, shards: range, result: PieceResult) -> None:
        """Store and add the shards that ran. An error counts only in a shard that is needed."""
        if ran := sum(block.shards for block in result.blocks):
            self.sizer.record(job, result.seconds / ran)
            if self.store and is_storable(job.shards):
                self.store.append(job.key, result.blocks)
        with self.updating(job):
            for block in result.blocks:
                job.receive(block)
            job.give_back(shards[ran:])
            if result.error is not None and shards.start + ran < job.end:
                self.fail(job, result.error)

    def retry_lost(self, assignment: _Assignment) -> None:
        """Queue the shards of a task whose workers died. Fail a job that keeps killing them."""
        jobs = {job for job, _ in assignment}
        for job in jobs:
            self.deaths[job] = self.deaths[job] + 1 if len(jobs) == 1 else max(self.deaths[job], 1)
        for job, shards in assignment:
            with self.updating(job):
                job.give_back(shards)
                if self.deaths[job] >= _MOST_DEATHS:
                    self.fail(job, "every worker that ran it died. Is it out of memory?")

    def fail(self, job: Job, reason: str) -> None:
        if not job.done:
            job.error = reason
            self.progress.say(f"Failed{f' at {job.label}' if job.label else ''}: {reason}")

    @contextlib.contextmanager
    def updating(self, job: Job) -> Iterator[None]:
        """Keep the totals and the queue in step with what the `with` block does to a job."""
        unassigned, trials_left = job.unassigned, job.trials_left
        yield
        self.unassigned += job.unassigned - unassigned
        self.trials_left += job.trials_left - trials_left
        if job.done:
            self.open.discard(job)
        elif job not in self.queued:
            self.queued.add(job)
            self.queue.appendleft(job)


def _time_limit_s(slots: int) -> float:
    """Return the seconds after which a task starts no new shard, with `slots` tasks in flight."""
    return max(_SHORTEST_TIME_LIMIT_S, slots / _TASKS_A_SECOND)


class _TaskSizer:
    """Learns the time of each point's shards, and sizes the tasks of a run of `shards` by it."""

    def __init__(self, shards: int) -> None:
        self._shards = shards
        self._shard_s_of_job: dict[Job, float] = {}
        self._shard_s_of_kind: dict[tuple[str, str], float] = {}

    def record(self, job: Job, shard_s: float) -> None:
        """Note a shard's seconds, as at most 1.5 times the last: it may have loaded kernels."""
        shard_s = max(min(shard_s, 1.5 * self._shard_s_of_job.get(job, shard_s)), 1e-6)
        self._shard_s_of_job[job] = self._shard_s_of_kind[_kind(job)] = shard_s

    def task_shards(self, job: Job, unassigned: int, slots: int) -> int:
        """Return how many of the job's shards fill a task, while `unassigned` are left in all."""
        shard_s = self._shard_s_of_job.get(job) or self._shard_s_of_kind.get(_kind(job))
        if shard_s is None:
            return 1
        longest = min(_SHARE_OF_TIME_LIMIT * _time_limit_s(slots) / shard_s, _MOST_SHARDS_A_PIECE)
        shortest = min(slots / _MOST_TASKS_A_SECOND / shard_s, self._shards / slots + 1)
        return max(1, int(min(longest, max(shortest, unassigned / (2 * slots)))))


def _kind(job: Job) -> tuple[str, str]:
    """Return the model and the measure. Jobs that share them have shards of about the same time."""
    return job.scenario.model, job.scenario.measure


def trial_seconds(scenario: Scenario) -> float:
    """Return about how many CPU seconds a trial takes here, once the kernels are loaded."""
    from threadpoolctl import threadpool_limits

    with threadpool_limits(limits=1):
        next(Shards(scenario, Sampling(trials=1)).batches(0))
        size = 1
        while True:
            shards, start = Shards(scenario, Sampling(trials=size)), time.process_time()
            trials = next(shards.batches(0)).trials
            seconds = time.process_time() - start
            if trials < size or size == shards.size or 8 * seconds > _TIMING_S:
                return seconds / trials
            size = min(8 * size, shards.size)
