"""A shard: a pure function from (scenario, seed, index) to a tally."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from bsm_core._air import Air, Attempts, GeometricMedium, Medium, SampledMedium, Streams, facing
from bsm_core._channel import Draws, most_paths, paths_of, time_limits
from bsm_core._closed_forms import statistical_trials
from bsm_core._echoes import is_cheaper_on_paths
from bsm_core._numerics import Index, Outcomes, Real, Tally, fewest_trials, precise
from bsm_core._protocols import Protocol, find_lock, protocol_of
from bsm_core._settings import OBJECT_KEYS, Sampling, Scenario, deciding_settings
from bsm_core._trials.estimates import headline_of
from bsm_core._trials.scoring import score_bs_sweep, score_ceiling, score_discovery, score_lock

_BATCH_VALUES = 2**23


def shard_size(scenario: Scenario) -> int:
    return 128 if scenario.model == "sampled" else 8192


@dataclass(frozen=True)
class Shards:
    """The shards into which a point's trials are split. Its length is their number."""

    scenario: Scenario
    sampling: Sampling

    def __len__(self) -> int:
        return 0 if self.scenario.model == "theory" else -(-self.sampling.trials // self.size)

    @property
    def size(self) -> int:
        """The trials in each full shard."""
        return shard_size(self.scenario)

    def trials_in(self, index: int) -> int:
        """The trials in shard `index`, from 0. The last one may be short."""
        return min(self.size, self.sampling.trials - index * self.size)

    def batches(self, index: int) -> Iterator[Tally]:
        """Yield the tallies of a shard's batches, which add up to it in this order."""
        return shard_batches(self.scenario, self.sampling.seed, index, self.trials_in(index))

    def objects(self) -> dict[str, object]:
        """The site, plug-ins and tables that a shard reads beside the settings, by key."""
        return {key: held for key in OBJECT_KEYS if (held := self.scenario.get(key)) is not None}

    def deciding_values(self) -> dict[str, object]:
        """All that decides a shard's tally, apart from its index, its trials and `objects`."""
        # A setting without effect can still change the batches, and so the noise.
        draws = {"seed": self.sampling.seed, "batch_size": batch_size(self.scenario)}
        return deciding_settings(self.scenario) | draws

    def first_precise(self, names: Sequence[str], sums: Real) -> int | None:
        """The first row of `sums`, (rows, names, 3), that meets `sampling.rel_error`, if any.

        Each row holds a `Tally`'s sums, after one more shard than the row before.
        """
        if self.sampling.rel_error is None:
            return None
        seen, hits, _ = sums[:, names.index(headline_of(self.scenario))].T
        enough = precise(hits, seen, self.sampling.rel_error)
        return int(enough.argmax()) if enough.any() else None

    def surely_needed(self, so_far: Tally) -> int:
        """The number of shards before which `sampling.rel_error` is unlikely to be met, or all."""
        if self.sampling.rel_error is None:
            return len(self)
        seen, hits, _ = so_far.sums.get(headline_of(self.scenario), (0, 0, 0))
        return math.ceil(fewest_trials(hits, seen, self.sampling.rel_error) / self.size)


def run_shard(scenario: Scenario, seed: int, index: int, trials: int) -> Tally:
    """Return the tally of `trials` attempts, whose random streams follow `seed` and `index`."""
    return reduce(add, shard_batches(scenario, seed, index, trials), Tally())


def shard_batches(scenario: Scenario, seed: int, index: int, trials: int) -> Iterator[Tally]:
    size, first, draws = batch_size(scenario), index * shard_size(scenario), Draws(seed)
    for start in range(0, trials, size):
        yield _batch(scenario, draws.from_trial(first + start), min(size, trials - start))


def batch_size(scenario: Scenario) -> int:
    """The trials simulated at once: a power of two that bounds memory, usually a whole shard.

    No imperfection enters it, so runs with and without one share their noise.
    """
    array, paths = scenario.array, most_paths(scenario)
    side = max(array.bs_elements, array.tag_elements)
    has_panel = max(array.bs_rows, array.tag_rows) > 1
    values = max(8 * side, 8 * paths, paths**2 // 2 if is_cheaper_on_paths(paths, array) else 0)
    if scenario.model == "sampled":  # bound by time too: 32 trials of the reference scenario
        values = max(values, side * max(side * scenario.dwell_samples, 8 * paths))
    elif not is_cheaper_on_paths(paths, array):
        values = max(values, 8 * side**2)
    elif scenario.protocol.plugin or scenario.protocol.name != "blind" or has_panel:
        values = max(values, side * max(side, paths, scenario.clutter.scatterers))
    return 1 << max(_BATCH_VALUES // values, 1).bit_length() - 1


def make_medium(scenario: Scenario, protocol: Protocol, streams: Streams, trials: int) -> Medium:
    """Draw the channels of `trials` trials, and return the medium that the protocol measures."""
    model = SampledMedium if scenario.model == "sampled" else GeometricMedium
    return model(
        scenario, paths_of(scenario, streams.channel, trials), protocol.signalling, streams
    )


def _batch(scenario: Scenario, draws: Draws, trials: int) -> Tally:
    if scenario.model == "statistical":
        link, outcomes = statistical_trials(scenario, draws, trials)
    else:
        protocol = Protocol() if scenario.measure == "ceiling" else protocol_of(scenario)
        medium = make_medium(scenario, protocol, Streams.around(draws), trials)
        link, outcomes = medium.paths.link, _attempts(protocol, medium, trials)
    tally = Tally.of(trials, {name: values for name, (_, values) in outcomes.items()})
    if scenario.channel.site is None:
        return tally
    return replace(tally, links=_by_link(outcomes, link, len(scenario.channel.site)))


def _attempts(protocol: Protocol, medium: Medium, trials: int) -> Outcomes:
    scenario, limit_s = medium.scenario, np.zeros(trials)
    if scenario.measure == "ceiling":
        return score_ceiling(medium)
    if scenario.measure == "end_to_end":
        limit_s[:] = time_limits(scenario, medium.streams.channel, trials)
    attempts = Attempts(medium, limit_s)
    air = Air(attempts)
    if scenario.measure == "outage":
        trigger = attempts.skip_discovery(facing(medium, protocol.default_tag(air), limit_s))
        return score_bs_sweep(medium, trigger.trials, protocol.choose_bs(air, trigger))
    trigger = protocol.discover(air)
    if scenario.measure == "discovery":
        return score_discovery(attempts.schedule)
    return score_lock(attempts, trigger, find_lock(protocol, air, trigger))


def _by_link(outcomes: Outcomes, link: Index, links: int) -> dict[str, Index]:
    """Return each probability's observations and hits by link, (2, links). `link` is by trial."""
    return {
        name: np.array([np.bincount(link[x], minlength=links) for x in (trials, trials[values])])
        for name, (trials, values) in outcomes.items()
        if name.startswith("p_")
    }
