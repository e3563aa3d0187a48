"""What the driver asks of a worker, how any process runs that, and what comes back.

This file and `blocks.py` are part of the store's key, and hold only what runs and packs a shard.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from bsm_core._for_pipeline import Shards, Tally
from pipeline._run.blocks import Block, BlockBuilder

FIRST_PROGRESS_S = 1.0


@dataclass(frozen=True)
class Piece:
    """The part of a task that belongs to one point: some consecutive shards."""

    shards: Shards
    indices: range


@dataclass(frozen=True)
class Task:
    """Work for one worker. It starts no shard after `time_limit_s`."""

    number: int
    pieces: list[Piece]
    time_limit_s: float
    progress_interval_s: float


@dataclass(frozen=True)
class PieceResult:
    """The shards of a piece that finished, their time, and why the next one failed, if it did."""

    blocks: list[Block]
    seconds: float
    error: str | None = None


@dataclass(frozen=True)
class TaskResult:
    """A task has ended, with a result for each piece that it reached."""

    number: int
    results: list[PieceResult]


@dataclass(frozen=True)
class TaskProgress:
    """A task has simulated this many trials, and goes on."""

    number: int
    trials: int


def work_on(
    task: Task, describe: Callable[[Exception], str]
) -> Iterator[TaskProgress | TaskResult]:
    """Run a task's shards until its time is up or one fails. Yield progress, then the result.

    A shard's exception is not raised. `describe` words it for its piece's `error`.
    """
    start = time.monotonic()
    results: list[PieceResult] = []
    trials, report_at, ended = 0, start + FIRST_PROGRESS_S, False
    with _thread_pools().limit(limits=1):
        for piece in task.pieces:
            builder, began, error = BlockBuilder(piece.indices.start), time.monotonic(), None
            for index in piece.indices:
                shard = Tally()
                try:
                    for batch in piece.shards.batches(index):
                        shard, trials = shard + batch, trials + batch.trials
                        if time.monotonic() >= report_at:
                            report_at = time.monotonic() + task.progress_interval_s
                            yield TaskProgress(task.number, trials)
                    builder.add(shard)
                except Exception as failure:
                    error = describe(failure)
                if ended := error is not None or time.monotonic() - start > task.time_limit_s:
                    break
            results.append(PieceResult(builder.blocks(), time.monotonic() - began, error))
            if ended:
                break
    yield TaskResult(task.number, results)


@cache
def _thread_pools() -> Any:
    """Return the controller of the BLAS and OpenMP threads, which is slow to make."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
