"""One point's progress. Shards are added in index order, so timing never changes a result."""

import bisect
import math
from collections.abc import Sequence

import numpy as np

from bsm_core import Sampling, Scenario
from bsm_core._numerics import Tally, fewest_trials, precise
from bsm_core._trials import headline_of, shard_count, shard_size, shard_trials, summarise
from pipeline._plan import PointResult
from pipeline._run.blocks import Block, contents_of
from pipeline._run.store import Entry, ShardFile, best_cover


class Job:
    """The shards of one point: those that are added up, those that wait, and those still to run.

    Attributes:
        scenario: What is simulated.
        sampling: Its trials, seed and precision.
        key: The name of its shards in the store.
        label: The point's name in messages.
        tally: The sum of the first `added` shards.
        shards: The shards that `sampling.trials` asks for.
        end: The shards that are needed. They are fewer once the tally is `precise`.
        error: Why the point failed, if it did.
        processors: The kinds of processor that simulated the shards in the tally.
    """

    def __init__(self, scenario: Scenario, sampling: Sampling, key: str, label: str) -> None:
        self.scenario, self.sampling, self.key, self.label = scenario, sampling, key, label
        self.shards = self.end = shard_count(scenario, sampling.trials)
        self.tally, self.added, self.precise = Tally(), 0, False
        self.error: str | None = None
        self.processors: set[str] = set()
        self._size = shard_size(scenario)
        self._waiting: dict[int, Block] = {}
        self._waiting_trials = 0
        self._unassigned = [range(self.end)] if self.end else []

    @property
    def done(self) -> bool:
        """Whether the job is complete or has failed."""
        return self.added == self.end or self.error is not None

    @property
    def trials_held(self) -> int:
        """The trials already simulated: those in the tally, or waiting for earlier shards."""
        return self.tally.trials + self._waiting_trials

    @property
    def trials_left(self) -> int:
        """The most trials that are still to simulate."""
        wanted = min(self.sampling.trials, self.end * self._size)
        return 0 if self.done else wanted - self.trials_held

    @property
    def unassigned(self) -> int:
        """The number of shards that are neither finished nor given to a task."""
        return 0 if self.done else sum(map(len, self._unassigned))

    def restore(self, file: ShardFile) -> None:
        """Add the stored shards that the job can use, and leave the gaps to be handed out."""
        end = None
        while end != self.end and not self.done:  # a stop on precision changes which blocks part
            end = self.end
            for entry in best_cover([part for e in file.entries if (part := self._usable_part(e))]):
                if self.end == end:
                    self.receive(file.block(entry))
        held = sorted((block.first, block.stop) for block in self._waiting.values())
        starts = [self.added, *(stop for _, stop in held)]
        stops = [*(first for first, _ in held), self.end]
        self._unassigned = [gap for gap in map(range, starts, stops) if gap]

    def _usable_part(self, entry: Entry) -> Entry | None:
        """Return the entry, cut to the shards that the job needs, or None if it cannot use it.

        A block of a traced site cannot be cut, so it is used whole or not at all.
        """
        if not self.added <= entry.first < self.end:
            return None
        if entry.trials != shard_trials(self.scenario, self.sampling.trials, entry.first):
            return None
        last = min(self.end, max(self.sampling.trials // self._size, entry.first + 1))
        if entry.stop <= last:
            return entry
        return entry._replace(stop=last) if self.scenario.channel.site is None else None

    def receive(self, block: Block) -> None:
        """Take finished shards, and add to the tally all that no earlier shard is missing for.

        They are ignored if the job is done, or does not need them.
        """
        if self.done or block.first >= self.end:
            return
        self._waiting[block.first] = block
        self._waiting_trials += block.shards * block.trials
        while self.added in self._waiting:
            block = self._waiting.pop(self.added)
            self._waiting_trials -= block.shards * block.trials
            self._add(block)

    def _add(self, block: Block) -> None:
        """Add the next block to the tally, up to the shard that meets `sampling.rel_error`.

        If that is inside a block with counts by link, nothing is added, and its shards are run
        again.
        """
        contents = contents_of(block)
        before = [self.tally.sums.get(name, (0, 0, 0)) for name in contents.names]
        with np.errstate(all="ignore"):  # (shards, names, 3): the sums after each shard
            running = np.cumsum(np.concatenate([[before], contents.sums]), axis=0)[1:]

        shards = block.shards
        if self.sampling.rel_error is not None:
            seen, hits, _ = running[:, contents.names.index(headline_of(self.scenario))].T
            if (enough := precise(hits, seen, self.sampling.rel_error)).any():
                shards = int(enough.argmax()) + 1
                self.precise, self.end, self._waiting_trials = True, self.added + shards, 0
                self._waiting.clear()
                if contents.links and shards < block.shards:  # its links count too many shards
                    self._unassigned = [range(self.added, self.end)]
                    return

        rows = zip(contents.names, running[shards - 1].tolist(), strict=True)
        sums = {name: (int(count), total, squares) for name, (count, total, squares) in rows}
        total = self.tally + Tally(shards * block.trials, links=contents.links)
        self.tally = Tally(total.trials, {**total.sums, **sums}, total.links)
        self.added += shards
        self.processors.add(contents.processor)

    def useful_end(self, ahead: int) -> int:
        """Return the index below which shards are worth handing out now, at most `self.end`.

        Without `sampling.rel_error` that is all of them. With it, it covers the most of: the shards
        sure to be needed, the next `ahead`, and a quarter more than the tally has.
        """
        if self.sampling.rel_error is None:
            return self.end
        seen, hits, _ = self.tally.sums.get(headline_of(self.scenario), (0, 0, 0))
        surely = math.ceil(fewest_trials(hits, seen, self.sampling.rel_error) / self._size)
        return min(self.end, max(surely, self.added + max(ahead, self.added // 4)))

    def take(self, most: int, before: int) -> range:
        """Assign and return up to `most` consecutive shard indices, all below `before`.

        They are the lowest that are unassigned. The range is empty if there are none.
        """
        if not self.unassigned:
            return range(0)
        gap = self._unassigned[0]
        taken = range(gap.start, min(gap.stop, gap.start + most, before))
        self._unassigned[:1] = [rest] if (rest := gap[len(taken) :]) else []
        return taken

    def give_back(self, shards: range) -> None:
        """Mark shards that were taken, but not run, as unassigned again."""
        if shards := range(shards.start, min(shards.stop, self.end)):
            at = bisect.bisect(self._unassigned, shards.start, key=lambda gap: gap.start)
            if at < len(self._unassigned) and self._unassigned[at].start == shards.stop:
                shards = range(shards.start, self._unassigned.pop(at).stop)
            self._unassigned.insert(at, shards)


def point_results(jobs: Sequence[Job]) -> list[PointResult]:
    """Return what each finished job gave. A job that several points share is summarised once."""
    by_job = {job: _result_of(job) for job in set(jobs)}
    return [by_job[job] for job in jobs]


def _result_of(job: Job) -> PointResult:
    if job.error is not None:
        return PointResult(failed=True)
    summary, seen = summarise(job.scenario, job.tally), [n for n, _ in job.tally.links.values()]
    return PointResult(
        trials=summary.trials,
        estimates=summary.estimates,
        by_link=summary.by_link,
        link_trials=np.max(seen, axis=0) if seen else 0,
        capped=bool(job.sampling.rel_error and job.shards and not job.precise),
    )
