"""Hands out the missing shards of many points to one executor, and adds up what comes back."""

import contextlib
import itertools
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipeline._plan import Point
from pipeline._run.executors import Event, Executor, TaskLost
from pipeline._run.jobs import Job
from pipeline._run.progress import Progress
from pipeline._run.store import Store, digest_of, is_storable, key_of, objects_of
from pipeline._run.task_size import TaskSizer, progress_interval_s, time_limit_s
from pipeline._run.worker import Piece, PieceResult, Task, TaskProgress, TaskResult

_MOST_DEATHS = 3
_TASK_NUMBERS = itertools.count()
"""They run on across calls, so that a late event of a dropped task matches no other."""

_Assignment = list[tuple[Job, range]]
"""The shards that one task was given, of one or several jobs."""


class TrialCounts(NamedTuple):
    """The trials of a point that the store has, and the most that are still to simulate."""

    reused: int
    left: int


def run_points(
    points: Sequence[Point], executor: Executor, store: Store | None, progress: Progress
) -> list[Job]:
    """Simulate what the store lacks of each point.

    Args:
        points: The scenarios, each with its sampling.
        executor: Where shards run. It is started only if any are missing, and is left open.
        store: Where finished shards are read and kept, or None for nowhere.
        progress: Gets the progress, and the messages for the user.

    Returns:
        A finished or failed job for each point. Points that must give the same tally share one.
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
    """Return a job for each point, with its stored shards. Equal points share one job.

    With `repair`, damaged entries are deleted from the store.
    """
    distinct: dict[object, Job] = {}
    jobs = []
    for point in points:
        key = key_of(point.scenario, point.sampling.seed)
        job = Job(point.scenario, point.sampling, key, point.label)
        jobs.append(distinct.setdefault((key, point.sampling), job))
    for job in distinct.values():
        if store and not job.done and is_storable(job.scenario):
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
        self.sizer = TaskSizer(self.unassigned)

    def run(self) -> None:
        """Submit tasks and take in their results until every job has finished or failed."""
        held = (x for job in self.open for x in objects_of(job.scenario).values())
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
        """Submit tasks until `slots` are in flight, or no shard is left to give."""
        while len(self.in_flight) < slots and (assignment := self.next_assignment(slots)):
            self.in_flight[number := next(_TASK_NUMBERS)] = assignment
            pieces = [Piece(job.scenario, job.sampling, shards) for job, shards in assignment]
            self.executor.submit(
                Task(number, pieces, time_limit_s(slots), progress_interval_s(slots))
            )

    def next_assignment(self, slots: int) -> _Assignment:
        """Take one task's work from the head of the queue, and return it as (job, shard indices).

        The list is empty if no shard can be given now. `slots` is how many tasks may be in flight.
        """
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
        """Act on a message, or on a task's progress, loss or result."""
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
        """Forget a task that has ended, and return its (job, shard indices) pairs."""
        self.partial_trials.pop(number, None)
        return self.in_flight.pop(number)

    def take_result(self, job: Job, shards: range, result: PieceResult) -> None:
        """Store and add the shards that ran, and give the others back to their job.

        The job fails if the result has an error in a shard that is still needed.
        """
        if ran := sum(block.shards for block in result.blocks):
            self.sizer.record(job, result.seconds / ran)
            if self.store and is_storable(job.scenario):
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
        """Mark an unfinished job as failed, and tell the user why."""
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
