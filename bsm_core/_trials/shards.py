"""A shard: a pure function from (scenario, seed, index) to a tally."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np

from bsm_core._channel import Draws, most_paths
from bsm_core._closed_forms import statistical_trials
from bsm_core._echoes import is_cheaper_on_paths
from bsm_core._numerics import QUANTITIES, Index, Outcomes, Real, Tally, fewest_trials, precise
from bsm_core._settings import OBJECT_KEYS, Sampling, Scenario, deciding_settings
from bsm_core._tags import single_tags, tag_count
from bsm_core._trials.batches import run_batch
from bsm_core._trials.estimates import headline_of
from bsm_core._trials.inventories import (
    alone,
    draws_of_tag,
    inventory_record,
    joined,
    queue_of,
    queued_outcomes,
    run_until_deadline,
    whole_inventories,
)
from bsm_core._trials.records import record_of, record_of_batch

_BATCH_VALUES = 2**23
_ATTEMPTS_A_SHARD = 2**18


def shard_size(scenario: Scenario) -> int:
    """The trials in a shard: fewer with many tags, whose attempts are all held for the queue."""
    most = 128 if scenario.model == "sampled" else 8192
    return min(most, _power_of_two(_ATTEMPTS_A_SHARD // tag_count(scenario)))


def _power_of_two(most: int) -> int:
    return 1 << max(most, 1).bit_length() - 1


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

    @property
    def kept(self) -> int:
        """The most trials that are kept, from the first."""
        return min(self.sampling.keep, self.sampling.trials) if len(self) else 0

    def kept_in(self, index: int) -> int:
        """The trials of shard `index` that are kept, from its first."""
        return min(max(self.kept - index * self.size, 0), self.size)

    @property
    def leading(self) -> str:
        """The name of the probability by which a kept trial is a success."""
        return headline_of(self.scenario)

    def batches(self, index: int) -> Iterator[Tally]:
        """Yield the tallies of a shard's batches, which add up to it in this order."""
        trials, kept = self.trials_in(index), self.kept_in(index)
        return shard_batches(self.scenario, self.sampling.seed, index, trials, kept)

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
        seen, hits, _ = sums[:, names.index(self.leading)].T
        enough = precise(hits, seen, self.sampling.rel_error)
        return int(enough.argmax()) if enough.any() else None

    def surely_needed(self, so_far: Tally) -> int:
        """The number of shards before which `sampling.rel_error` is unlikely to be met, or all."""
        if self.sampling.rel_error is None:
            return len(self)
        seen, hits, _ = so_far.sums.get(self.leading, (0, 0, 0))
        return math.ceil(fewest_trials(hits, seen, self.sampling.rel_error) / self.size)


def run_shard(scenario: Scenario, seed: int, index: int, trials: int) -> Tally:
    """Return the tally of `trials` attempts, whose random streams follow `seed` and `index`."""
    return reduce(add, shard_batches(scenario, seed, index, trials), Tally())


def shard_batches(
    scenario: Scenario, seed: int, index: int, trials: int, kept: int = 0
) -> Iterator[Tally]:
    size, first, draws = batch_size(scenario), index * shard_size(scenario), Draws(seed)
    if tag_count(scenario) > 1:
        yield _tally_of_inventories(scenario, seed, first, trials, kept)
        return
    for start in range(0, trials, size):
        count, to_keep = min(size, trials - start), max(kept - start, 0)
        yield _tally_of_batch(scenario, draws.from_trial(first + start), count, to_keep)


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
    return _power_of_two(_BATCH_VALUES // values)


def _tally_of_batch(scenario: Scenario, draws: Draws, trials: int, kept: int) -> Tally:
    if scenario.model == "statistical":
        link, outcomes = statistical_trials(scenario, draws, trials)
        record = record_of(scenario, link, outcomes) if kept else {}
    else:
        batch = run_batch(scenario, draws, trials)
        link, outcomes = batch.attempts.medium.paths.link, batch.outcomes
        record = record_of_batch(batch) if kept else {}
    sums = Tally.of(trials, {name: x.values for name, x in outcomes.items() if name in QUANTITIES})
    links = _by_link(scenario, outcomes, link)
    return replace(sums, links=links, kept={name: x[:kept] for name, x in record.items()})


def _tally_of_inventories(
    scenario: Scenario, seed: int, first: int, trials: int, kept: int
) -> Tally:
    size, parts = batch_size(scenario), []
    for tag, single in enumerate(single_tags(scenario)):
        draws = draws_of_tag(seed, tag)
        for start in range(0, trials, size):
            count = min(size, trials - start)
            batch = run_until_deadline(single, draws.from_trial(first + start), count)
            parts.append(alone(batch, with_record=kept > 0))
    attempts = joined(parts)
    del parts
    queue = queue_of(scenario, attempts)
    outcomes = queued_outcomes(attempts.outcomes, queue)
    links = _by_link(scenario, outcomes, attempts.link)
    del outcomes["p_last"]  # it says something only by link
    values = {name: x.values for name, x in whole_inventories(scenario, outcomes, queue).items()}
    for name, (_, own) in outcomes.items():
        is_of_all = own.dtype == bool and name != "p_out"
        values[name] = own.reshape(-1, trials) if is_of_all else own
    record = inventory_record(attempts, queue) if kept else {}
    kept_part = {name: x[:kept] for name, x in record.items()}
    return replace(Tally.of(trials, values), links=links, kept=kept_part)


def _by_link(scenario: Scenario, outcomes: Outcomes, link: Index) -> dict[str, Index]:
    """Return each probability's observations and hits by link, (2, links). `link` is by attempt."""
    if scenario.channel.site is None:
        return {}
    links = len(scenario.channel.site)
    return {
        name: np.array([np.bincount(link[x], minlength=links) for x in (trials, trials[values])])
        for name, (trials, values) in outcomes.items()
        if name.startswith("p_")
    }
