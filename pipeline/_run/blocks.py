"""Consecutive shards, added up on a worker and packed for the network and the store.

Sums of floats round, so a block keeps each shard's few sums apart, and they are added in index
order however the work was split. Counts by link are exact and large, so it keeps only their total.
A shard with kept trials is a block of its own.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core._for_pipeline import Tally
from pipeline._run.versions import processor_kind

_FLOAT = "<f8"


@dataclass(frozen=True, slots=True)
class Block:
    """Consecutive finished shards of one point, with `trials` in each, as packed `Contents`.

    Those have the record of the first `kept` trials.
    """

    first: int
    shards: int
    trials: int
    data: bytes
    kept: int = 0

    @property
    def stop(self) -> int:
        """The index after its last shard."""
        return self.first + self.shards


@dataclass(frozen=True)
class Contents:
    """What a block holds.

    Attributes:
        names: The quantities that were observed.
        sums: A `Tally`'s three sums for each shard and quantity, of shape (shards, names, 3).
        links: On a site, each probability's observations and hits in all shards, (2, links).
        processor: The kind of processor that simulated the shards.
        kept: By name, an array with a value for each kept trial, or a row for its tags.
    """

    names: list[str]
    sums: NDArray[np.float64]
    links: dict[str, NDArray[np.int64]]
    processor: str
    kept: Mapping[str, NDArray[Any]]


class BlockBuilder:
    """Gathers shards into blocks as they finish, starting at the shard with index `first`."""

    def __init__(self, first: int) -> None:
        self._first, self._trials = first, 0
        self._names: list[str] = []
        self._sums: list[list[tuple[int, float, float]]] = []
        self._links: dict[str, NDArray[np.int64]] = {}
        self._blocks: list[Block] = []

    def add(self, shard: Tally) -> None:
        """Take the next shard. One that differs in trials or quantities starts another block."""
        if shard.kept or (shard.trials, list(shard.sums)) != (self._trials, self._names):
            self._close({})
            self._trials, self._names = shard.trials, list(shard.sums)
        self._sums.append(list(shard.sums.values()))
        for name, counts in shard.links.items():
            self._links[name] = self._links.get(name, 0) + counts
        if shard.kept:
            self._close(shard.kept)

    def blocks(self) -> list[Block]:
        """Close the open block, and return the blocks of all shards so far."""
        self._close({})
        return self._blocks

    def _close(self, kept: Mapping[str, NDArray[Any]]) -> None:
        if shards := len(self._sums):
            sums = np.array(self._sums, float).reshape(shards, -1, 3)
            data = _pack(Contents(self._names, sums, self._links, processor_kind(), kept))
            count = len(kept["outcome"]) if kept else 0
            self._blocks.append(Block(self._first, shards, self._trials, data, count))
            self._first, self._sums, self._links = self._first + shards, [], {}


def _pack(contents: Contents) -> bytes:
    """Return a line of JSON, the sums and the counts by link, compressed together.

    The kept trials follow as they are: compressing them would take as long as simulating them.
    """
    counts = np.array(list(contents.links.values()), np.int64)
    counts = counts.astype(np.min_scalar_type(counts.max(initial=0)))
    header = {
        "names": contents.names,
        "shards": len(contents.sums),
        "link_names": list(contents.links),
        "count_shape": counts.shape,
        "count_type": counts.dtype.str,
        "processor": contents.processor,
        "kept_types": {name: (x.dtype.str, x.shape[1:]) for name, x in contents.kept.items()},
    }
    by_link = counts.tobytes(order="F")  # many links have the same counts, which compresses well
    arrays = contents.sums.astype(_FLOAT).tobytes() + by_link
    packed = zlib.compress(json.dumps(header).encode() + b"\n" + arrays, level=3)
    return b"".join([packed, *(values.tobytes() for values in contents.kept.values())])


def contents_of(block: Block) -> Contents:
    """Return a block's unpacked sums, counts and kept trials.

    If it was cut short, the sums of its later shards are left out, but the counts by link are not.
    """
    stream = zlib.decompressobj()
    line, _, arrays = stream.decompress(block.data).partition(b"\n")
    header = json.loads(line)
    shards, names = header["shards"], header["names"]
    sums = np.frombuffer(arrays, _FLOAT, shards * len(names) * 3).reshape(shards, len(names), 3)
    counts = np.frombuffer(arrays[sums.nbytes :], header["count_type"])
    counts = counts.reshape(header["count_shape"], order="F").astype(np.int64, order="C")
    links = dict(zip(header["link_names"], counts, strict=True))
    kept, offset = {}, 0
    for name, (dtype, tags) in header["kept_types"].items():
        row = np.dtype((dtype, tuple(tags)))
        kept[name] = np.frombuffer(stream.unused_data, row, block.kept, offset)
        offset += kept[name].nbytes
    return Contents(names, sums[: block.shards], links, header["processor"], kept)
