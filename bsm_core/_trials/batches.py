"""A batch: trials that a protocol runs at once, from drawing their channels to scoring them."""

from typing import NamedTuple

import numpy as np

from bsm_core._air import (
    Air,
    Attempts,
    Commanded,
    GeometricMedium,
    Measured,
    Medium,
    SampledMedium,
    Streams,
    Trigger,
    facing,
)
from bsm_core._channel import Draws, paths_of, time_limits
from bsm_core._numerics import Outcomes, Real
from bsm_core._protocols import Protocol, find_lock, protocol_of
from bsm_core._radio import Pick
from bsm_core._settings import Scenario
from bsm_core._trials.scoring import score_bs_sweep, score_ceiling, score_discovery, score_lock


class Batch(NamedTuple):
    """A finished batch. `bs` and `tag` are the codewords chosen for the trigger's trials.

    A part is None if the scenario's measure does not get that far.
    """

    attempts: Attempts
    outcomes: Outcomes
    trigger: Trigger | None = None
    bs: Pick | None = None
    tag: Pick | None = None


def make_medium(scenario: Scenario, protocol: Protocol, streams: Streams, trials: int) -> Medium:
    """Draw the channels of `trials` trials, and return the medium that the protocol measures."""
    model = SampledMedium if scenario.model == "sampled" else GeometricMedium
    paths = paths_of(scenario, streams.channel, trials)
    return model(scenario, paths, protocol.signalling, streams)


def run_batch(
    scenario: Scenario,
    draws: Draws,
    trials: int,
    log: list[Measured | Commanded] | None = None,
    limit_s: Real | None = None,
) -> Batch:
    """Run and score this many trials on `geometric` or `sampled`, from the first of `draws`.

    `log` gets every measurement and command, and changes nothing. `limit_s` replaces the trials'
    own time limits.
    """
    protocol = Protocol() if scenario.measure == "ceiling" else protocol_of(scenario)
    medium = make_medium(scenario, protocol, Streams.around(draws), trials)
    if limit_s is None:
        is_timed = scenario.measure == "end_to_end"
        limit_s = time_limits(scenario, draws, trials) if is_timed else np.zeros(trials)
    attempts = Attempts(medium, limit_s)
    attempts.schedule.log = log
    if scenario.measure == "ceiling":
        return Batch(attempts, score_ceiling(medium))
    air = Air(attempts)
    if scenario.measure == "outage":
        trigger = attempts.skip_discovery(facing(medium, protocol.default_tag(air), limit_s))
        bs = protocol.choose_bs(air, trigger)
        return Batch(attempts, score_bs_sweep(medium, trigger.trials, bs), trigger, bs)
    trigger = protocol.discover(air)
    if scenario.measure == "discovery":
        return Batch(attempts, score_discovery(attempts.schedule), trigger)
    lock = find_lock(protocol, air, trigger)
    return Batch(attempts, score_lock(attempts, trigger, lock), trigger, *lock)
