"""Keeps a number of jobs in a queue, from a thread of its own, and cancels them at the end.

A job's own workers are the evidence that it lives. The queue's listing is believed only for a job
that has none yet, only once it has shown some job of this run, and never as a reason to cancel.
"""

import contextlib
import itertools
import math
import shlex
import threading
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from bsm_core import InputError
from pipeline._run.job_queue import JobQueue, QueueError

_BETWEEN_SUBMISSIONS_S = 0.05
_IDLE_S = 0.5
_LIST_EVERY_S = 15.0
_LOST_AFTER_S = 15.0
"""Dask restarts a dead worker within this time, so a job that has none for longer is lost."""
_FIRST_RETRY_S = 5.0
_LONGEST_RETRY_S = 120.0
_MOST_FAILED_STARTS = 3
"""How often in a row each wanted job may end before its worker connects."""
_CANCEL_TRIES = 3
_SEE_LOGS = "See their logs in cluster.options.log_directory."


@dataclass
class _QueuedJob:
    """A job's id in the queue, and the times of its submission and of its last sign of life."""

    id: str
    submitted: float
    last_worker: float | None = None


class JobSupervisor:
    """Keeps `wanted` jobs in the queue. `say` is called on the supervisor's own thread."""

    def __init__(
        self,
        queue: JobQueue,
        wanted: int,
        say: Callable[[str], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._queue, self._wanted, self._say, self._clock = queue, wanted, say, clock
        self._jobs: dict[str, _QueuedJob] = {}
        self._presumed_ended: list[str] = []  # their ids, to cancel at the end all the same
        self._names = (f"job{n}" for n in itertools.count())
        self._said: set[str] = set()
        self._submit_at, self._retry_s = -math.inf, _FIRST_RETRY_S
        self._list_at, self._listing_works = -math.inf, False
        self._failed_starts = 0
        self._failure: Exception | None = None
        self._cancel_warning = ""
        self._thread = threading.Thread(target=self._supervise, name="bsm job supervisor")

    def start(self) -> None:
        self._thread.start()

    def check(self) -> None:
        """Raise the error that made the supervisor give up, if it has."""
        if self._failure:
            raise self._failure

    def stop(self) -> None:
        """Cancel all jobs, wait for that, and warn of any that could not be cancelled.

        The supervisor's thread does it, so a second Ctrl-C cannot cut that short.
        """
        self._queue.closing.set()
        if self._thread.is_alive():
            self._thread.join()
        if self._cancel_warning:
            warnings.warn(self._cancel_warning, stacklevel=1)

    def _supervise(self) -> None:
        """Call `step` until the run ends or fails, and then cancel the jobs."""
        try:
            while threading.main_thread().is_alive():
                if self._queue.closing.wait(_BETWEEN_SUBMISSIONS_S if self.step() else _IDLE_S):
                    break
        except Exception as error:
            self._failure = error
        finally:
            self._cancel_all()

    def step(self) -> bool:
        """Drop the jobs that are lost, and submit at most one. Return whether one was submitted."""
        self._drop_jobs_that_lost_their_workers()
        if self._queue.listing and self._jobs and self._clock() >= self._list_at:
            self._read_listing()
        is_due = len(self._jobs) < self._wanted and self._clock() >= self._submit_at
        return is_due and self._submit()

    def _submit(self) -> bool:
        """Submit one job, and return whether the queue took it. A refusal delays the next try."""
        name = next(self._names)
        try:
            job_id = self._queue.submit(name)
        except QueueError as error:
            self._delay_next_submission()
            count = len(self._jobs)
            going_on = f"Going on with {count} of {self._wanted} jobs" if count else "Waiting"
            self._say_once(
                str(error), f"The queue refused a job: {error}\n{going_on}, and trying again later."
            )
            return False
        self._jobs[name] = _QueuedJob(job_id, self._clock())
        if not self._failed_starts:
            self._retry_s = _FIRST_RETRY_S
        return True

    def _delay_next_submission(self) -> None:
        self._submit_at = self._clock() + self._retry_s
        self._retry_s = min(2 * self._retry_s, _LONGEST_RETRY_S)

    def _drop_jobs_that_lost_their_workers(self) -> None:
        """Cancel each job whose workers have been gone for too long, so that it is replaced."""
        now, connected, lost = self._clock(), self._queue.connected(), []
        for name, job in list(self._jobs.items()):
            if name in connected:
                if job.last_worker is None:
                    self._failed_starts = 0
                job.last_worker = now
            elif job.last_worker is not None and now - job.last_worker > _LOST_AFTER_S:
                lost.append(self._jobs.pop(name).id)
        if lost:
            self._say(f"{_jobs_text(lost)} lost all workers. Submitting anew.")
            try:
                self._queue.cancel(lost)
            except QueueError:
                self._presumed_ended += lost
            self._submit_at, self._retry_s = -math.inf, _FIRST_RETRY_S  # the queue has room again

    def _read_listing(self) -> None:
        """Ask the queue for its jobs, and drop those that left it before a worker connected."""
        command = f"`{self._queue.listing}` (cluster.jobs)"
        try:
            shown = self._queue.listed([job.id for job in self._jobs.values()])
        except QueueError as error:  # its controller may be restarting
            self._say_once("listing", f"{command} failed, so jobs can end unseen: {error}")
            return
        finally:
            now = self._clock()
            self._list_at = now + _LIST_EVERY_S
        self._listing_works |= bool(shown)
        missing = [
            name
            for name, job in self._jobs.items()
            if job.id not in shown and now - job.submitted >= _LIST_EVERY_S / 2
        ]
        if missing and not self._listing_works:
            self._say_once(
                "unlisted",
                f"{command} shows none of this run's jobs. Going on without that listing. "
                f"If no worker comes, the jobs may have ended at once. {_SEE_LOGS}",
            )
        elif ended := [name for name in missing if self._jobs[name].last_worker is None]:
            self._drop_failed_starts(ended)

    def _drop_failed_starts(self, names: list[str]) -> None:
        """Have jobs that ended without a worker replaced. If that goes on, slow down or give up."""
        ids = [self._jobs.pop(name).id for name in names]
        self._presumed_ended += ids
        self._failed_starts += len(ids)
        if self._failed_starts <= _MOST_FAILED_STARTS * self._wanted:
            self._say(f"{_jobs_text(ids)} left the queue with no worker. Submitting anew.")
            return
        trouble = f"Jobs such as {ids[0]} keep ending before their worker connects. {_SEE_LOGS}"
        if not self._queue.connected():
            raise InputError(f"{trouble} Finished work is kept.")
        self._say_once("failed starts", f"{trouble} Going on with the others.")
        self._retry_s = _LONGEST_RETRY_S
        self._delay_next_submission()

    def _cancel_all(self) -> None:
        """Cancel every job that was submitted, or prepare a warning that names those left."""
        left = [job.id for job in self._jobs.values()]
        ids = left + self._presumed_ended
        for attempt in range(_CANCEL_TRIES):
            time.sleep(attempt)
            try:
                self._queue.cancel(ids)
                return
            except QueueError as error:  # some queues fail for a job that has already ended
                reason = str(error)
            if self._listing_works:
                with contextlib.suppress(QueueError):
                    ids = left = sorted(self._queue.listed(ids))
            if not left:
                return
        commands = "; ".join(map(shlex.join, self._queue.cancel_commands(left)))
        self._cancel_warning = (
            f"Warning: jobs could not be cancelled: {reason:.300}\n"
            f"If they are still there: {commands}"
        )

    def _say_once(self, topic: str, message: str) -> None:
        if topic not in self._said:
            self._said.add(topic)
            self._say(message)


def _jobs_text(ids: list[str]) -> str:
    """Return the subject of a message, such as "Job 7 and 2 more"."""
    return f"Job {ids[0]}" + (f" and {len(ids) - 1} more" if len(ids) > 1 else "")
