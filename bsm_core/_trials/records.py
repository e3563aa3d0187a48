"""The record of single trials: how each ended and why, and where its beams point."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core._numerics import Index, Outcome, Outcomes, Real, Record
from bsm_core._radio import Pick
from bsm_core._settings import Scenario
from bsm_core._tags import Queue
from bsm_core._trials.batches import Batch
from bsm_core._trials.estimates import headline_of

_SUCCESS, _NOT_FOUND, _TOO_LATE, _BAD_LOCK = range(4)
_FROM_SCORING = {
    "time_to_lock_s": "time_to_lock_s",
    "locked_snr_db": "locked_snr_db",
    "angle_error_deg": "angle_error_deg",
    "frames": "found_frames",
    "dwells": "dwells",
    "commands": "commands",
    "time_limit_s": "time_limit_s",
    "wrong_beam": "p_out",
    "usable": "p_usable",
}
"""The record's variables that are outcomes, with the names of those."""
_OF_TIMELY_LOCKS = "time_to_lock_s", "locked_snr_db", "angle_error_deg"
_OF_FOUND_TAGS = "frames", "dwells", "commands", "wrong_beam"


def record_of(scenario: Scenario, link: Index, outcomes: Outcomes) -> Record:
    """Return what every model gives of its trials, whose links are `link`. NaN is no value."""
    record: dict[str, NDArray[Any]] = {"outcome": _outcome_flags(scenario, outcomes)}
    for name, source in _FROM_SCORING.items():
        if source in outcomes:
            is_flag = source.startswith("p_")
            record[name] = _by_trial(outcomes[source], len(link), np.float32 if is_flag else float)
    if scenario.channel.site is not None:
        record["link"] = link.astype(np.int32)
    return record


def record_of_batch(batch: Batch) -> Record:
    """Return `record_of` a batch, with the time in each phase and the directions at both ends."""
    attempts, schedule, medium = batch.attempts, batch.attempts.schedule, batch.attempts.medium
    scenario, paths, count = medium.scenario, medium.paths, len(attempts.limit_s)
    everyone = np.arange(count)
    found = everyone[:0] if batch.trigger is None else batch.trigger.trials
    more, phases = Outcomes(), {}
    if scenario.measure in ("discovery", "end_to_end"):
        more["found_frames"] = Outcome(found, schedule.frames[found])
    if scenario.measure == "end_to_end":
        more["time_limit_s"] = Outcome(everyone, attempts.limit_s)
        phases = schedule.phases_s(found)
    record = dict(record_of(scenario, paths.link, batch.outcomes | more))
    for phase, time_s in phases.items():
        record[f"time_in_{phase}_s"] = _by_trial(Outcome(found, time_s), count, float)

    locked = {} if batch.bs is None else {"bs": _centres(batch.bs, found, count)}
    if batch.tag is not None:
        locked["tag"] = _held_by_tags(batch, batch.tag, found)
    for end, panel, truth in (
        ("bs", scenario.array.bs, paths.bs),
        ("tag", scenario.array.tag, paths.tag),
    ):
        sight = truth[:, 0]
        for row, axis in enumerate("uv" if panel.rows > 1 else "u"):
            record[f"{end}_{axis}"] = getattr(sight, axis).astype(np.float32)
            if end in locked:
                record[f"locked_{end}_{axis}"] = locked[end][row]
    return record


def queued_record(alone: Record, queue: Queue) -> Record:
    """Return the records of tags that were `alone` as they fare in the queue; (tags, trials).

    `inventory_time_s` is added by trial.
    """
    record = {**alone, "time_to_lock_s": queue.end_s, "time_in_queue_s": queue.wait_s}
    for name, values in record.items():
        if name in _OF_TIMELY_LOCKS:
            record[name] = np.where(queue.timely, values, np.nan)
        elif name in _OF_FOUND_TAGS or name.startswith(("time_in_", "locked_")):
            record[name] = np.where(queue.found, values, np.nan)
    record["usable"] = alone["usable"] * queue.timely
    outcome = np.select([~queue.found, ~queue.timely], [_NOT_FOUND, _TOO_LATE], alone["outcome"])
    complete = (outcome == _SUCCESS).all(axis=0)
    return record | {
        "outcome": outcome.astype(np.int8),
        "inventory_time_s": np.where(complete, queue.end_s.max(axis=0), np.nan),
    }


def _outcome_flags(scenario: Scenario, outcomes: Outcomes) -> NDArray[np.int8]:
    leading = headline_of(scenario)
    success = outcomes[leading].values ^ (leading == "p_out")
    flags = np.where(success, _SUCCESS, _NOT_FOUND if leading == "p_d" else _BAD_LOCK)
    if scenario.measure == "end_to_end":
        flags[outcomes["p_not_found"].values] = _NOT_FOUND
        flags[outcomes["p_late"].values] = _TOO_LATE
    return flags.astype(np.int8)


def _by_trial(outcome: Outcome, trials: int, dtype: type) -> Real:
    values: Real = np.full(trials, np.nan, dtype)
    values[outcome.trials] = outcome.values
    return values


def centres_of(pick: Pick) -> Real:
    """Return the codewords' (u, v) along a new first axis. A Van Atta tag aims nowhere: NaN."""
    beams = pick.beams
    verticals = np.zeros(len(beams)) if beams.verticals is None else beams.verticals
    centres = np.array([beams.centres, verticals], np.float32)[:, pick.index]
    return np.full_like(centres, np.nan) if beams.mirrored else centres


def _centres(pick: Pick, trials: Index, count: int) -> Real:
    centres = np.full((2, count), np.nan, np.float32)
    centres[:, trials] = centres_of(pick)
    return centres


def _held_by_tags(batch: Batch, chosen: Pick, found: Index) -> Real:
    """The chosen codewords' centres, except where a timely tag missed the lock's command."""
    centres = _centres(chosen, found, len(batch.attempts.limit_s))
    locked = batch.outcomes["time_to_lock_s"].trials
    asked = chosen.beams[chosen.index[found.searchsorted(locked)]]
    for rows, held in batch.attempts.commands.held(locked, asked):
        assert isinstance(held, Pick)
        centres[:, locked[rows]] = centres_of(held)
    return centres
