"""Finished shards on disk, under a key made of everything that decides them.

Each key has one file, to which blocks are appended as lines with a checksum. Runs can share a
store, and a line that a crash tore spoils no other.
"""

import base64
import bisect
import contextlib
import hashlib
import json
import os
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from bsm_core import InputError
from bsm_core._for_pipeline import Shards
from pipeline._io import check_writable, replacing, writing
from pipeline._run.blocks import Block
from pipeline._run.versions import physics_version

FORMAT_VERSION = 4
"""It is part of every key, so the files of another format are never opened."""
_SUFFIX = ".shards"


def digest_of(held: object) -> str | None:
    """Return the digest of an object's content, or None, as for a class or function from Python."""
    digest = getattr(held, "digest", None)
    return digest if isinstance(digest, str) else None


def key_of(shards: Shards) -> str:
    """Return the store's key: a hash of the settings, site, tables, plug-ins, seed and physics.

    The numbers of trials, drawn or kept, are no part of it. It holds across processes only if
    `is_storable`.
    """
    objects = {key: digest_of(held) or id(held) for key, held in shards.objects().items()}
    parts = FORMAT_VERSION, physics_version(), shards.deciding_values(), objects
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:32]


def is_storable(shards: Shards) -> bool:
    """Return whether all their objects have a digest, which a plug-in class from Python lacks."""
    return all(map(digest_of, shards.objects().values()))


class Entry(NamedTuple):
    """A stored block's shards, the trials in each, its line's first byte, and its kept trials."""

    first: int
    stop: int
    trials: int
    offset: int
    kept: int = 0


class ShardFile:
    """One key's file, open for reading: the `entries` of its blocks, and its `damaged` lines."""

    def __init__(self, key: str, file: BinaryIO) -> None:
        self._key, self._file = key, file
        self.entries: list[Entry] = []
        self.damaged = offset = 0
        for line in file:
            if block := _decode(key, line):
                entry = Entry(block.first, block.stop, block.trials, offset, block.kept)
                self.entries.append(entry)
            elif line != b"\n":
                self.damaged += 1
            offset += len(line)

    def block(self, entry: Entry) -> Block:
        """Read the block of an entry, which may ask for its first shards only."""
        self._file.seek(entry.offset)
        whole = _decode(self._key, self._file.readline())
        assert whole is not None
        return Block(entry.first, entry.stop - entry.first, entry.trials, whole.data, whole.kept)


class Store:
    """A folder of shard files. What it cannot read or keep costs a warning, and never a result."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._has_warned = False

    def check(self) -> None:
        """Make the folder, and warn now if it takes no shards. Refuse a path through a file."""
        if any(map(os.path.isfile, (self.folder, *self.folder.parents))):
            raise InputError(f"output.store: Cannot make {self.folder}, as a file is in the way.")
        with self._warn_on_failure():
            check_writable(self.folder)

    def files(self) -> list[Path]:
        return list(self.folder.glob(f"*{_SUFFIX}"))

    @contextlib.contextmanager
    def reading(self, key: str, *, repair: bool) -> Iterator[ShardFile | None]:
        """Yield a key's open file, or None if it is missing or cannot be read.

        With `repair`, its damaged lines are deleted after the block, with a warning.
        """
        path, found = self.folder / (key + _SUFFIX), None
        with contextlib.ExitStack() as stack:
            missing = contextlib.suppress(FileNotFoundError, NotADirectoryError)
            with self._warn_on_failure(), writing(path, "read"), missing:
                found = ShardFile(key, stack.enter_context(path.open("rb")))
            yield found
        if found and found.damaged and repair:
            warnings.warn(
                f"Warning: {found.damaged} damaged entries in {path} will be recomputed.",
                stacklevel=1,
            )
            with self._warn_on_failure():
                _drop_damaged_lines(key, path)

    def append(self, key: str, blocks: Sequence[Block]) -> None:
        """Add blocks to a key's file, each in one write. If the disk refuses, it only warns."""
        path = self.folder / (key + _SUFFIX)
        with self._warn_on_failure(), writing(path), path.open("ab") as file:
            for block in blocks:
                file.write(_encode(key, block))
                file.flush()

    @contextlib.contextmanager
    def _warn_on_failure(self) -> Iterator[None]:
        """Go on after the disk's refusal in the block, with a warning for the first one."""
        try:
            yield
        except InputError as error:
            if not self._has_warned:
                warnings.warn(
                    f"Warning: {error} The run goes on, but may not be able to resume. "
                    "Set output.store to a folder that you can write.",
                    stacklevel=1,
                )
            self._has_warned = True


def _drop_damaged_lines(key: str, path: Path) -> None:
    """Rewrite a key's file with its sound blocks. Both files close first, as Windows requires."""
    with replacing(path) as draft, path.open("rb") as old, draft.open("wb") as new:
        new.writelines(_encode(key, block) for line in old if (block := _decode(key, line)))


def best_cover(entries: Sequence[Entry]) -> list[Entry]:
    """Return the entries, in order and without overlap, that hold the most shards.

    Two runs split a point's shards differently, so their blocks overlap.

    >>> spans = (0, 5), (0, 3), (3, 8), (5, 7)
    >>> [entry[:2] for entry in best_cover([Entry(*span, 1, 0) for span in spans])]
    [(0, 3), (3, 8)]
    """
    ordered = sorted(entries, key=lambda entry: entry.stop)
    stops = [entry.stop for entry in ordered]
    before = [bisect.bisect_right(stops, entry.first) for entry in ordered]
    most = [0]  # most[n] is the best that the first n entries can do
    for entry, earlier in zip(ordered, before, strict=True):
        most.append(max(most[-1], most[earlier] + entry.stop - entry.first))
    chosen, n = [], len(ordered)
    while n:
        if most[n] == most[n - 1]:
            n -= 1
        else:
            chosen.append(ordered[n - 1])
            n = before[n - 1]
    return chosen[::-1]


def _encode(key: str, block: Block) -> bytes:
    """Return a block as a line of the store: its shards, its data in base 64, and a checksum.

    The line break comes first, so that a line which a crash cut short does not spoil this one.
    """
    data = base64.b64encode(block.data)
    body = b"%d %d %d %d %s" % (block.first, block.shards, block.trials, block.kept, data)
    return b"\n%s %s" % (body, _checksum(key, body))


def _decode(key: str, line: bytes) -> Block | None:
    body, _, checksum = line.removesuffix(b"\n").rpartition(b" ")
    if checksum != _checksum(key, body):
        return None
    first, shards, trials, kept, data = body.split(b" ", 4)
    return Block(int(first), int(shards), int(trials), base64.b64decode(data), int(kept))


def _checksum(key: str, body: bytes) -> bytes:
    """Return a line's CRC in hexadecimal. It covers the key, so another key's line fails it."""
    return b"%08x" % zlib.crc32(body, zlib.crc32(key.encode()))
