"""A shard: a pure function from (scenario, seed, index) to a tally."""

from collections.abc import Iterator
from dataclasses import replace
from functools import reduce
from operator import add

import numpy as np

from bsm_core._air import Air, Attempts, GeometricMedium, Medium, SampledMedium, Streams, facing
from bsm_core._channel import draw_paths, most_paths, time_limits
from bsm_core._closed_forms import statistical_trials
from bsm_core._echoes import is_cheaper_on_paths
from bsm_core._numerics import Index, Outcomes, Tally
from bsm_core._protocols import Protocol, find_lock, protocol_of
from bsm_core._settings import Scenario
from bsm_core._trials.scoring import score_bs_sweep, score_ceiling, score_discovery, score_lock

_BATCH_VALUES = 2**23


def shard_size(scenario: Scenario) -> int:
    """The trials in each full shard."""
    return 128 if scenario.model == "sampled" else 8192


def shard_count(scenario: Scenario, trials: int) -> int:
    """The number of shards that hold this many trials; 0 for `theory`, which draws nothing."""
    return 0 if scenario.model == "theory" else -(-trials // shard_size(scenario))


def shard_trials(scenario: Scenario, trials: int, index: int) -> int:
    """The trials in shard `index`, from 0, of a run of `trials`. The last shard may be short."""
    return min(shard_size(scenario), trials - index * shard_size(scenario))


def run_shard(scenario: Scenario, seed: int, index: int, trials: int) -> Tally:
    """Return the tally of `trials` attempts, whose random streams follow `seed` and `index`."""
    return reduce(add, shard_batches(scenario, seed, index, trials), Tally())


def shard_batches(scenario: Scenario, seed: int, index: int, trials: int) -> Iterator[Tally]:
    """Yield the tallies of a shard's batches, which add up to it in this order."""
    size = batch_size(scenario)
    for number, start in enumerate(range(0, trials, size)):
        yield _batch(scenario, Streams.of(seed, index, number), min(size, trials - start))


def batch_size(scenario: Scenario) -> int:
    """The trials simulated at once: a power of two that bounds memory, usually a whole shard.

    No imperfection enters it, so runs with and without one share their draws.
    """
    array, paths = scenario.array, most_paths(scenario)
    side = max(array.bs_elements, array.tag_elements)
    has_panel = max(array.bs_rows, array.tag_rows) > 1
    values = max(8 * side, 8 * paths, paths**2 // 2 * is_cheaper_on_paths(paths, array))
    if scenario.model == "sampled":  # bound by time too: 32 trials of the reference scenario
        values = max(values, side * max(side * scenario.dwell_samples, 8 * paths))
    elif not is_cheaper_on_paths(paths, array):
        values = max(values, 8 * side**2)
    elif scenario.protocol.plugin or scenario.protocol.name != "blind" or has_panel:
        values = max(values, side * max(side, paths, scenario.clutter.scatterers))
    return 1 << max(_BATCH_VALUES // values, 1).bit_length() - 1


def make_medium(scenario: Scenario, protocol: Protocol, streams: Streams, trials: int) -> Medium:
    """Draw the channels of `trials` trials, and return the medium that the protocol measures.

    It is a `SampledMedium` under `model=sampled`, and a `GeometricMedium` under any other.
    """
    model = SampledMedium if scenario.model == "sampled" else GeometricMedium
    return model(
        scenario, draw_paths(scenario, streams.channel, trials), protocol.signalling, streams
    )


def _batch(scenario: Scenario, streams: Streams, trials: int) -> Tally:
    """Simulate one batch of trials, and return its tally, with counts by link on a traced site."""
    if scenario.model == "statistical":
        link, outcomes = statistical_trials(scenario, streams.channel, trials)
    else:
        protocol = Protocol() if scenario.measure == "ceiling" else protocol_of(scenario)
        medium = make_medium(scenario, protocol, streams, trials)
        link, outcomes = medium.paths.link, _attempts(protocol, medium, trials)
    tally = Tally.of(trials, {name: values for name, (_, values) in outcomes.items()})
    if scenario.channel.site is None:
        return tally
    return replace(tally, links=_by_link(outcomes, link, len(scenario.channel.site)))


def _attempts(protocol: Protocol, medium: Medium, trials: int) -> Outcomes:
    """Run the scenario's measure on a batch, and return each quantity's outcomes by name."""
    scenario, limit_s = medium.scenario, np.zeros(trials)
    if scenario.measure == "ceiling":
        return score_ceiling(medium)
    if scenario.measure == "end_to_end":
        limit_s[:] = time_limits(scenario, medium.streams.tag, trials)
    attempts = Attempts(medium, limit_s)
    air = Air(attempts)
    if scenario.measure == "outage":
        trigger = attempts.skip_discovery(facing(medium, protocol.default_tag(air), limit_s))
        return score_bs_sweep(medium, trigger.trials, protocol.choose_bs(air, trigger))
    trigger = protocol.discover(air)
    if scenario.measure == "discovery":
        return score_discovery(attempts.account)
    return score_lock(attempts, trigger, find_lock(protocol, air, trigger))


def _by_link(outcomes: Outcomes, link: Index, links: int) -> dict[str, Index]:
    """Return, by probability, its observations (row 0) and hits (row 1) on each link; (2, links).

    `link` holds each trial's link, and `links` is their number.
    """
    return {
        name: np.array([np.bincount(link[x], minlength=links) for x in (trials, trials[values])])
        for name, (trials, values) in outcomes.items()
        if name.startswith("p_")
    }
