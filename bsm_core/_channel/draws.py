"""Random draws that belong to a trial's number, however the trials are batched.

The numbers are cut into fixed blocks, each with a generator of its own. A block is always drawn
whole, so a sampler may use its generator in any order. A batch takes its part of those it overlaps.
"""

import dataclasses
import zlib
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np

_Drawn = TypeVar("_Drawn")
_VALUES_A_BLOCK = 2**17
_MOST_TRIALS_A_BLOCK = 8192
_FIRST_TRIALS_A_BLOCK = 1024
"""The blocks start at this size and then double, so that a short run draws little in vain."""


def generator(seed: int, purpose: str, trial: int) -> np.random.Generator:
    """Return the generator for one purpose in the block or batch that starts at this trial."""
    key = zlib.crc32(purpose.encode()), trial
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


@dataclasses.dataclass(frozen=True)
class Draws:
    """One scenario's draws, for the trials of `seed` from number `first` on."""

    seed: int
    first: int = 0
    _last_blocks: dict[str, tuple[range, Any]] = dataclasses.field(default_factory=dict)

    def from_trial(self, first: int) -> "Draws":
        """The draws of a later batch, which need not draw again a block that it shares."""
        return dataclasses.replace(self, first=first)

    def take(
        self,
        purpose: str,
        trials: int,
        draw: Callable[[np.random.Generator, int], _Drawn],
        values_each: int = 1,
    ) -> _Drawn:
        """Return what `draw(rng, count)` gives this many trials. Do not write to it.

        It is an array with the trial first, or None, or a named tuple or dataclass of such. Blocks
        are shorter if a trial has many values, so `values_each` must not depend on the protocol.
        """
        longest = min(_power_of_two(_VALUES_A_BLOCK // max(values_each, 1)), _MOST_TRIALS_A_BLOCK)
        at, stop, blocks, parts = self.first, self.first + trials, [], []
        while at < stop:
            size = min(max(_power_of_two(at), _FIRST_TRIALS_A_BLOCK), longest)
            span = range(at - at % size, at - at % size + size)
            if purpose not in self._last_blocks or self._last_blocks[purpose][0] != span:
                rng = generator(self.seed, purpose, span.start)
                self._last_blocks[purpose] = span, draw(rng, size)
            blocks.append(self._last_blocks[purpose][1])
            parts.append(slice(at - span.start, stop - span.start))
            at = span.stop
        return cast(_Drawn, _joined(blocks, parts))


def _power_of_two(most: int) -> int:
    return 1 << max(most, 1).bit_length() - 1


def _joined(blocks: Sequence[Any], parts: Sequence[slice]) -> Any:
    """Join each block's part of its trials, array by array."""
    first = blocks[0]
    if first is None:
        return None
    if isinstance(first, np.ndarray):
        cut = [block[part] for block, part in zip(blocks, parts, strict=True)]
        return cut[0] if len(cut) == 1 else np.concatenate(cut)
    is_tuple = isinstance(first, tuple)
    names = first._fields if is_tuple else [field.name for field in dataclasses.fields(first)]
    return type(first)(*(_joined([getattr(x, name) for x in blocks], parts) for name in names))
