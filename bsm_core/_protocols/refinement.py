"""Refining a lock onto the fine codebooks of `codebook.oversampling`, for every protocol.

One list of dwells tries the fine codewords inside each locked codeword's cell, along one axis of
one end at a time. That costs one command, and up to four dwells for each axis. Only energies are
compared, so it needs no calibration and no model of the beams, and works on any number of chains.
In that list every dwell waits for the slower end. Where those waits would outlast a command, each
end gets a list of its own: first the tag, and then the BS while the tag holds its middle probe.

A missed command must cost no more than the refinement. So the ordinary lock is the fallback
throughout: the list's command travels on its BS codeword, the list leaves the tag on its tag
codeword, and an end whose probes all look alike keeps its own.
"""

from typing import NamedTuple

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._echoes import check_end
from bsm_core._numerics import Index, Mask, Real
from bsm_core._protocols.base import Lock, Protocol
from bsm_core._radio import Pick, with_ordinary
from bsm_core._settings import ArraySettings

_MOST_PROBES = 4
"""The dwells along one axis. The energies of any fine codewords between them are interpolated."""
_NOISE_SPREAD = 2.0
"""Amplitudes that differ by less than this, in units of the noise, could be one codeword's."""


class _Axis(NamedTuple):
    """One direction in which an end's codeword can move inside its cell."""

    size: int
    """The fine codewords in a cell along this axis."""
    stride: int
    """The difference between the numbers of neighbouring fine codewords."""


class _Cell(NamedTuple):
    """One end's locked cells, in a codebook that holds the fine and the ordinary codewords."""

    ordinary: Pick
    middle: Index
    """The fine codeword in the middle of each. An even oversampling has none at the very centre."""
    axes: list[_Axis]

    @classmethod
    def of(cls, air: Air, pick: Pick) -> "_Cell":
        fine = air.fine_codebook(pick.beams)
        if fine is pick.beams or len(pick.beams) == 1:
            return cls(pick, pick.index, [])
        (rows, columns), (fine_rows, fine_columns) = pick.beams.grid, fine.grid
        up, across = fine_rows // rows, fine_columns // columns
        row, column = np.divmod(pick.index, columns)
        middle = (row * up + up // 2) * fine_columns + column * across + across // 2
        axes = [axis for axis in (_Axis(across, 1), _Axis(up, fine_columns)) if axis.size > 1]
        return cls(with_ordinary(fine)[len(fine) + pick.index], middle, axes)

    @property
    def dwells(self) -> int:
        return sum(min(axis.size, _MOST_PROBES) for axis in self.axes)

    def probes(self, first: int, dwells: int) -> Pick:
        """A list of `dwells` with the probes from `first` on, and else the ordinary codeword."""
        if not self.axes:
            return self.ordinary
        steps = np.concatenate([_probe_offsets(axis.size) * axis.stride for axis in self.axes])
        index = self.ordinary.index[:, None].repeat(dwells, axis=1)
        index[:, first : first + self.dwells] = self.middle[:, None] + steps
        return self.ordinary.beams[index]

    def strongest(self, energies: Real) -> tuple[Index, Mask]:
        """Each trial's best fine codeword and whether it stands out, from (probes, trials)."""
        word, stands_out = self.middle, np.zeros(len(self.middle), bool)
        for axis in self.axes:
            along, energies = np.split(energies, [min(axis.size, _MOST_PROBES)])
            word = word + _best_offset(along, axis.size) * axis.stride
            stands_out |= _differ(along)
        return word, stands_out

    def moved(self, word: Index, where: Mask) -> Pick:
        return self.ordinary.beams[np.where(where, word, self.ordinary.index)]


def find_lock(protocol: Protocol, air: Air, trigger: Trigger) -> Lock:
    lock = protocol.align(air, trigger)
    _check_lock(lock, len(trigger.trials), air.array)
    return refine_lock(air, trigger.trials, lock)


def refine_lock(air: Air, trials: Index, lock: Lock) -> Lock:
    """Return the lock of these trials, moved to the strongest fine codewords in its cells.

    An end stays as it is if its codebook has no fine form, as with a plug-in's own beams or a lock
    that is fine already, or if it has only one codeword, as with a tag that does not steer.
    """
    bs, tag = (_Cell.of(air, pick) for pick in lock)
    if not (bs.axes or tag.axes):
        return lock
    if _two_lists_are_quicker(air, bs.dwells, tag.dwells):
        energies = _probe_in_two_lists(air, trials, bs, tag)
    else:
        dwells = tag.dwells + max(bs.dwells, 1)  # the last one has the tag on its ordinary codeword
        energies = air.energies(trials, bs.probes(tag.dwells, dwells), tag.probes(0, dwells))
    of_tag, of_bs = np.split(np.ascontiguousarray(energies.T), [tag.dwells])
    (bs_word, bs_moves), (tag_word, tag_moves) = bs.strongest(of_bs), tag.strongest(of_tag)
    if tag.axes:
        # A tag that missed this list probably missed its sweep too. A better beam would let it
        # hear the lock, and leave its broad codeword for one that noise chose.
        bs_moves &= tag_moves
    return Lock(bs.moved(bs_word, bs_moves), tag.moved(tag_word, tag_moves))


def _two_lists_are_quicker(air: Air, bs_dwells: int, tag_dwells: int) -> bool:
    """Whether the waits that the quicker end saves on a list of its own outlast a command."""
    bs_s, tag_s = air.switch_s()
    saved_s = abs(tag_s - bs_s) * (bs_dwells if bs_s < tag_s else tag_dwells - 2)
    return min(bs_dwells, tag_dwells) > 0 and saved_s > air.settings.command_s


def _probe_in_two_lists(air: Air, trials: Index, bs: _Cell, tag: _Cell) -> Real:
    """Return the energies of the tag's probes and then of the BS's; shape (trials, probes)."""
    book, words = tag.ordinary.beams, tag.probes(0, tag.dwells).index
    first = air.energies(trials, bs.ordinary, book[words[:, 1:]])
    second = air.energies(trials, bs.probes(1, 1 + bs.dwells), book[words[:, 0]])
    return np.hstack([second[:, :1], first, second[:, 1:]])


def _check_lock(lock: Lock, trials: int, array: ArraySettings) -> None:
    if not isinstance(lock, Lock):
        raise TypeError(f"align gave {type(lock).__name__}, expected a Lock")
    if not all(isinstance(end, Pick) for end in lock):
        raise TypeError("a lock needs picked codewords at both ends, as codebook[index]")
    check_end("bs", lock.bs, trials, array.bs)
    check_end("tag", lock.tag, trials, array.tag)
    if any(end.index.shape != (trials,) for end in lock):
        raise ValueError(f"a lock needs one codeword at each end for each of {trials} trials")


def _probe_offsets(count: int) -> Index:
    """Return the offsets from the middle of the probes among `count` codewords, nearest first."""
    probes = min(count, _MOST_PROBES)
    offsets = (2 * np.arange(probes) + 1) * count // (2 * probes) - count // 2
    return offsets[np.argsort(np.abs(offsets), kind="stable")]


def _best_offset(energies: Real, count: int) -> Index:
    """Return each trial's best codeword, counted from the middle, for energies (probes, trials)."""
    offsets = _probe_offsets(count)
    if count > _MOST_PROBES:
        cubic = np.linalg.solve(np.vander(offsets), energies)
        offsets = np.arange(count) - count // 2
        energies = np.vander(offsets, _MOST_PROBES) @ cubic
    return np.asarray(offsets[energies.argmax(axis=0)])


def _differ(energies: Real) -> Mask:
    """Whether each trial's probes differ clearly, as they do not if the tag missed the list."""
    return np.asarray(np.sqrt(energies.max(axis=0)) - np.sqrt(energies.min(axis=0)) > _NOISE_SPREAD)
