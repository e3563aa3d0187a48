"""One point's progress. Shards are added in index order, so timing never changes a result."""

import bisect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core._for_pipeline import Shards, Tally, summarise
from pipeline._plan import PointResult
from pipeline._run.blocks import Block, contents_of
from pipeline._run.store import Entry, ShardFile, best_cover


class Job:
    """The shards of one point: those that are added up, those that wait, and those still to run.

    Attributes:
        key: The name of its shards in the store.
        tally: The sum of the first `added` shards.
        end: The shards that are needed. They are fewer once the tally is `precise`.
        error: Why the point failed, if it did.
        processors: The kinds of processor that simulated the shards in the tally.
    """

    def __init__(self, shards: Shards, key: str, label: str) -> None:
        self.scenario, self.sampling = shards.scenario, shards.sampling
        self.shards, self.key, self.label, self.end = shards, key, label, len(shards)
        self.tally, self.added, self.precise = Tally(), 0, False
        self.error: str | None = None
        self.processors: set[str] = set()
        self._kept: dict[str, NDArray[Any]] = {}
        self._waiting: dict[int, Block] = {}
        self._waiting_trials = 0
        self._unassigned = [range(self.end)] if self.end else []

    @property
    def done(self) -> bool:
        return self.added == self.end or self.error is not None

    @property
    def trials_held(self) -> int:
        """The trials already simulated: those in the tally, or waiting for earlier shards."""
        return self.tally.trials + self._waiting_trials

    @property
    def trials_left(self) -> int:
        """The most trials that are still to simulate."""
        wanted = min(self.sampling.trials, self.end * self.shards.size)
        return 0 if self.done else wanted - self.trials_held

    @property
    def unassigned(self) -> int:
        """The number of shards that are neither finished nor given to a task."""
        return 0 if self.done else sum(map(len, self._unassigned))

    @property
    def kept(self) -> dict[str, NDArray[Any]]:
        """The record of the tally's first trials, as many as `sampling.keep` asks for."""
        return {name: values[: self.tally.trials] for name, values in self._kept.items()}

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
        """Return the entry, cut to what the job needs, or None. A site's block cannot be cut."""
        if not self.added <= entry.first < self.end:
            return None
        if entry.trials != self.shards.trials_in(entry.first):
            return None
        if entry.kept < self.shards.kept_in(entry.first):
            return None
        last = min(self.end, max(self.sampling.trials // self.shards.size, entry.first + 1))
        if entry.stop <= last:
            return entry
        return entry._replace(stop=last) if self.scenario.channel.site is None else None

    def receive(self, block: Block) -> None:
        """Take finished shards, and add to the tally all that no earlier shard is missing for."""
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
        if (last := self.shards.first_precise(contents.names, running)) is not None:
            shards = last + 1
            self.precise, self.end, self._waiting_trials = True, self.added + shards, 0
            self._waiting.clear()
            if contents.links and shards < block.shards:  # its links count too many shards
                self._unassigned = [range(self.added, self.end)]
                return

        rows = zip(contents.names, running[shards - 1].tolist(), strict=True)
        sums = {name: (int(count), total, squares) for name, (count, total, squares) in rows}
        total = self.tally + Tally(shards * block.trials, links=contents.links)
        self.tally = Tally(total.trials, {**total.sums, **sums}, total.links)
        self._keep(block.first, contents.kept)
        self.added += shards
        self.processors.add(contents.processor)

    def _keep(self, index: int, record: Mapping[str, NDArray[Any]]) -> None:
        """Put a shard's kept trials in their place. A stored shard may have more than is wanted."""
        start, count = index * self.shards.size, self.shards.kept_in(index)
        for name, values in record.items() if count else ():
            if name not in self._kept:
                self._kept[name] = np.empty((self.shards.kept, *values.shape[1:]), values.dtype)
            self._kept[name][start : start + count] = values[:count]

    def useful_end(self, ahead: int) -> int:
        """Return the index below which shards are worth handing out, as the job may stop early."""
        surely = self.shards.surely_needed(self.tally)
        return min(self.end, max(surely, self.added + max(ahead, self.added // 4)))

    def take(self, most: int, before: int) -> range:
        """Assign and return the lowest unassigned indices: at most `most`, all below `before`."""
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
        kept=job.kept,
    )
