"""Refining a lock onto the fine codebooks of `codebook.oversampling`, for every protocol.

One list of dwells tries the fine codewords inside each locked codeword's cell, along one axis of
one end at a time, while the other axes stay in the middle of their cells. That costs one command,
and up to four dwells for each axis. Only energies are compared, so it needs no calibration and no
model of the beams, and works on any number of chains.

Each axis ends on its middle codeword. The list therefore leaves the tag in the middle of its cell,
and a tag that misses the lock's command loses only the refinement.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._echoes import check_end
from bsm_core._numerics import Index, Real
from bsm_core._protocols.base import Lock, Protocol
from bsm_core._radio import Pick
from bsm_core._settings import ArraySettings

_MOST_PROBES = 4
"""The dwells along one axis. The energies of any fine codewords between them are interpolated."""
_NOISE_SPREAD = 2.0
"""Amplitudes that differ by less than this, in units of the noise, could be one codeword's."""


class _Axis(NamedTuple):
    """One direction in which an end's codeword can move inside its cell."""

    end: int
    """The end's place in a `Lock`."""
    size: int
    """The fine codewords in a cell along this axis."""
    stride: int
    """The difference between the numbers of neighbouring fine codewords."""


def find_lock(protocol: Protocol, air: Air, trigger: Trigger) -> Lock:
    lock = protocol.align(air, trigger)
    _check_lock(lock, len(trigger.trials), air.array)
    return refine_lock(air, trigger.trials, lock)


def refine_lock(air: Air, trials: Index, lock: Lock) -> Lock:
    """Return the lock of these trials, moved to the strongest fine codewords in its cells.

    An end stays as it is if its codebook has no fine form, as with a plug-in's own beams or a lock
    that is fine already, or if it has only one codeword, as with a tag that does not steer.
    """
    (bs, bs_axes), (tag, tag_axes) = (_middle_of_cell(air, lock, end) for end in range(2))
    axes = tag_axes + bs_axes
    if not axes:
        return lock
    steps = _probe_steps(tuple(axes))
    probes = [
        Pick(pick.beams, pick.index[:, None] + step if step.any() else pick.index)
        for pick, step in zip((bs, tag), steps, strict=True)
    ]
    energies, first, words = air.energies(trials, *probes).T, 0, [bs.index, tag.index]
    for axis in axes:
        last = first + min(axis.size, _MOST_PROBES)
        move = _best_offset(np.ascontiguousarray(energies[first:last]), axis.size)
        words[axis.end], first = words[axis.end] + move * axis.stride, last
    return Lock(bs.beams[words[0]], tag.beams[words[1]])


def _check_lock(lock: Lock, trials: int, array: ArraySettings) -> None:
    if not isinstance(lock, Lock):
        raise TypeError(f"align gave {type(lock).__name__}, expected a Lock")
    if not all(isinstance(end, Pick) for end in lock):
        raise TypeError("a lock needs picked codewords at both ends, as codebook[index]")
    check_end("bs", lock.bs, trials, array.bs)
    check_end("tag", lock.tag, trials, array.tag)
    if any(end.index.shape != (trials,) for end in lock):
        raise ValueError(f"a lock needs one codeword at each end for each of {trials} trials")


def _middle_of_cell(air: Air, lock: Lock, end: int) -> tuple[Pick, list[_Axis]]:
    """The fine codewords in the middle of one end's locked cells, and the axes to search."""
    pick = lock[end]
    fine = air.fine_codebook(pick.beams)
    if fine is pick.beams or len(pick.beams) == 1:
        return pick, []
    (rows, columns), (fine_rows, fine_columns) = pick.beams.grid, fine.grid
    up, across = fine_rows // rows, fine_columns // columns
    row, column = np.divmod(pick.index, columns)
    middle = (row * up + up // 2) * fine_columns + column * across + across // 2
    axes = _Axis(end, across, 1), _Axis(end, up, fine_columns)
    return fine[middle], [axis for axis in axes if axis.size > 1]


def _probe_offsets(count: int) -> Index:
    """Return the offsets from the middle of the probes among `count` codewords, nearest last."""
    probes = min(count, _MOST_PROBES)
    offsets = (2 * np.arange(probes) + 1) * count // (2 * probes) - count // 2
    return offsets[np.argsort(-np.abs(offsets), kind="stable")]


@lru_cache(maxsize=8)
def _probe_steps(axes: tuple[_Axis, ...]) -> Index:
    """Return what each dwell adds to the number of each end's middle codeword; (2, dwells)."""
    return np.hstack(
        [
            np.outer(np.arange(2) == axis.end, _probe_offsets(axis.size) * axis.stride)
            for axis in axes
        ]
    )


def _best_offset(energies: Real, count: int) -> Index:
    """Return each trial's best codeword, counted from the middle, for energies (probes, trials).

    It is the middle one where the energies look alike, as they do if the tag missed the list.
    """
    offsets = _probe_offsets(count)
    spread = np.sqrt(energies.max(axis=0)) - np.sqrt(energies.min(axis=0))
    if count > _MOST_PROBES:
        cubic = np.linalg.solve(np.vander(offsets), energies)
        offsets = np.arange(count) - count // 2
        energies = np.vander(offsets, _MOST_PROBES) @ cubic
    return np.where(spread > _NOISE_SPREAD, offsets[energies.argmax(axis=0)], 0)
