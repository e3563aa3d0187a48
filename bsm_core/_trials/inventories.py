"""Inventories: trials with several tags. Each tag's attempts run alone, and are then queued.

Attempts are numbered tag by tag, so `reshape(tags, trials)` sorts any array of them all.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bsm_core._air import Commanded, Measured
from bsm_core._channel import Draws, time_limits
from bsm_core._numerics import ROUNDING, Index, Outcome, Outcomes, Real, Record
from bsm_core._settings import Scenario
from bsm_core._tags import Queue, serve
from bsm_core._trials.batches import Batch, run_batch
from bsm_core._trials.estimates import headline_of
from bsm_core._trials.records import queued_record, record_of_batch

_OF_FOUND_TAGS = "p_out", "beams", "dwells", "commands"


class Alone(NamedTuple):
    """Some attempts, each as if its tag had the reader to itself until the deadline.

    `times_s` has shape (3, attempts): the trigger, the lock and the tag's own time limit.
    """

    outcomes: Outcomes
    link: Index
    times_s: Real
    record: Record


def draws_of_tag(seed: int, tag: int) -> Draws:
    """Tag 0 has the draws of a single tag. The others' seeds lie beyond any that a user can set."""
    return Draws(seed + (tag << 64))


def run_until_deadline(
    scenario: Scenario, draws: Draws, trials: int, log: list[Measured | Commanded] | None = None
) -> Batch:
    deadline_s = scenario.protocol.deadline_s
    assert deadline_s is not None
    return run_batch(scenario, draws, trials, log, np.full(trials, deadline_s * (1 + ROUNDING)))


def alone(batch: Batch, *, with_record: bool) -> Alone:
    """Return what the queue needs of a batch from `run_until_deadline`."""
    assert batch.trigger is not None and batch.bs is not None and batch.tag is not None
    medium, schedule, found = batch.attempts.medium, batch.attempts.schedule, batch.trigger.trials
    times_s = np.full((3, len(schedule.frames)), np.inf)
    times_s[:2, found] = schedule.search_s[found], schedule.lock(found, batch.bs, batch.tag)
    times_s[2] = time_limits(medium.scenario, medium.streams.channel, len(schedule.frames))
    record = record_of_batch(batch) if with_record else {}
    return Alone(batch.outcomes, medium.paths.link, times_s, record)


def joined(parts: Sequence[Alone]) -> Alone:
    starts = np.cumsum([0, *(len(part.link) for part in parts)])
    outcomes = {}
    for name in dict.fromkeys(name for part in parts for name in part.outcomes):
        own = [
            (x.outcomes[name], n) for x, n in zip(parts, starts, strict=False) if name in x.outcomes
        ]
        outcomes[name] = Outcome(
            np.concatenate([x.trials + start for x, start in own]),
            np.concatenate([x.values for x, _ in own]),
        )
    return Alone(
        outcomes,
        np.concatenate([part.link for part in parts]),
        np.hstack([part.times_s for part in parts]),
        {name: np.concatenate([x.record[name] for x in parts]) for name in parts[0].record},
    )


def queue_of(scenario: Scenario, attempts: Alone) -> Queue:
    return serve(*attempts.times_s.reshape(3, scenario.tags.count, -1))


def queued_outcomes(outcomes: Outcomes, queue: Queue) -> Outcomes:
    """Return each quantity for a tag among the others, and `p_last`, by attempt."""
    found, timely = queue.found.ravel(), queue.timely.ravel()
    everyone, locked = np.arange(len(found)), np.flatnonzero(timely)
    queued = {}
    for name, (attempts, values) in outcomes.items():
        if name.startswith("p_") and name not in _OF_FOUND_TAGS:
            queued[name] = Outcome(attempts, values if name == "p_d" else values & timely)
        else:
            counts = (found if name in _OF_FOUND_TAGS else timely)[attempts]
            queued[name] = Outcome(attempts[counts], values[counts])
    last_s = np.where(queue.timely, queue.end_s, 0).max(axis=0)
    return queued | {
        "p_not_found": Outcome(everyone, ~found),
        "p_late": Outcome(everyone, found & ~timely),
        "p_last": Outcome(everyone, timely & (queue.end_s == last_s).ravel()),
        "time_to_lock_s": Outcome(locked, queue.end_s.ravel()[locked]),
    }


def whole_inventories(scenario: Scenario, queued: Outcomes, queue: Queue) -> Outcomes:
    """Return `p_all` and `inventory_time_s`, by trial."""
    succeeds = queued[headline_of(scenario)].values.reshape(queue.end_s.shape)
    complete = np.asarray(succeeds.all(axis=0))
    return {
        "p_all": Outcome(np.arange(len(complete)), complete),
        "inventory_time_s": Outcome(np.flatnonzero(complete), queue.end_s.max(axis=0)[complete]),
    }


def inventory_record(attempts: Alone, queue: Queue) -> Record:
    """Return the record of whole trials: (trials, tags) for what belongs to a tag."""
    shape = queue.end_s.shape
    by_tag = {name: values.reshape(shape) for name, values in attempts.record.items()}
    by_tag["time_limit_s"] = attempts.times_s[2].reshape(shape)
    return {name: values.T for name, values in queued_record(by_tag, queue).items()}
