"""`guided` by energies, for a BS with few chains or one that is out of calibration.

1. Sweep the BS's beams. Those that the triggering frame lit get a head start, so that a weak tag
   is not lost in the sweep's noise.
2. Find the tag's narrow codeword under the best beam.
3. If other beams came close, dwell on the best few again, now with the tag's whole gain. If
   another wins, repeat step 2 under it.

A trigger may come from a side lobe or a reflection, and the tag's codeword then hides the strongest
path. So on few chains, if the sweep can afford it, the tag spreads its echo over the sector. For
the same reason the sweep is not cut down to the beams that the trigger's phases favour: that gains
0.02 at the reference scenario, and loses up to 0.1 at a high SNR.
"""

from functools import lru_cache

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._numerics import Index, Mask, Real, energy
from bsm_core._protocols.base import Lock
from bsm_core._protocols.guided.tag_search import (
    Pointing,
    TagSearch,
    amplitudes_of,
    fit_saves_time,
    renamed,
)
from bsm_core._radio import Beams, cell_of

_STRONG = 30
"""The energy of an aimed dwell on a tag that spreads its echo, from which a sweep affords that."""
_FINALISTS = 4
_CLOSE_SHARE, _CLOSE_NOISE = 0.7, 2.0
"""A beam comes close if its amplitude is this share of the best one's, less this much noise."""
UNKNOWN = -1
"""Stands for the narrow codeword of a tag that is still on the one that triggered."""


def align_by_energy(air: Air, trigger: Trigger, word: Index) -> Lock:
    """Return the lock of the trigger's trials, on the ordinary codebooks.

    `word` is the narrow codeword that an earlier search found for each tag, or `UNKNOWN`. Only a
    digital BS has made one.
    """
    beams, trials = air.bs_codebook(), trigger.trials
    tags = TagSearch(air, None, sweeps=not fit_saves_time(air))
    energies = _sweep_bs(air, tags, trigger, word)
    bs = energies.argmax(axis=1)
    word = tags.search(Pointing(trials, beams[bs]))
    if tags.has_quick_commands:
        rows = np.flatnonzero(_has_close_second(air, energies, bs))
        finalists = np.argsort(-energies[rows], axis=1)[:, :_FINALISTS]
        again = air.energies(trials[rows], beams[finalists], tags.narrow[word[rows]])
        winners = finalists[np.arange(len(rows)), again.argmax(axis=1)]
        moved, bs[rows] = rows[winners != bs[rows]], winners
        if moved.size:
            word[moved] = tags.search(Pointing(trials[moved], beams[bs[moved]]))
    return Lock(beams[bs], tags.narrow[word])


def gain_of_aiming(air: Air) -> float:
    """Roughly the echo's energy in a dwell aimed at the tag, over that in a frame."""
    bs, downlink = air.array.bs, air.downlink_codebook()
    sending = len(air.bs_codebook()) / len(downlink)
    receiving = min(sending, bs.elements / air.chains.count)
    return sending * receiving * air.settings.dwell_s / air.settings.frame_s


def _sweep_bs(air: Air, tags: TagSearch, trigger: Trigger, word: Index) -> Real:
    """Dwell on every BS beam, and return the energies, shape (trials, beams).

    Beams that overlap the triggering frame's get a bonus, if the downlink has several. The tag is
    on `word`, on a codeword as wide as the sector, or still on the one that triggered.
    """
    trials, beams, sent = trigger.trials, air.bs_codebook(), air.trigger_beams(trigger.trials)
    is_told = word != UNKNOWN
    tag = tags.narrow[word[is_told]]
    if air.chains.combines and tags.has_quick_commands and len(air.tag_codebook()) > 1:
        wide = renamed(air.tag_codebook(air.array.sector), "tag_wide")
        is_told = _can_spread(air, trigger) & (len(wide) == 1)
        tag = wide[np.zeros_like(word[is_told])]
    energies = np.empty((len(trials), len(beams)), np.float32)
    energies[~is_told] = air.energies(trials[~is_told], beams)
    energies[is_told] = air.energies(trials[is_told], beams, tag)
    if len(sent.beams) > 1:
        noise_peak = np.float32(4 + 3 * air.chains.count**0.5)
        energies += noise_peak * _overlaps(sent.beams, beams).take(sent.index, axis=0)
    return energies


def _can_spread(air: Air, trigger: Trigger) -> Mask:
    """Whether the echo is strong, or the trigger's beam is narrow and so a lock already."""
    seen = trigger.observation
    signal = (seen if seen.ndim == 1 else energy(seen)) - air.chains.count
    is_strong = gain_of_aiming(air) * signal > _STRONG * len(air.tag_codebook())
    return np.asarray(is_strong | (len(air.downlink_codebook()) >= len(air.bs_codebook())))


def _has_close_second(air: Air, energies: Real, best: Index) -> Mask:
    amplitude = amplitudes_of(air, energies[np.arange(len(best)), best])
    least = np.maximum(_CLOSE_SHARE * amplitude - _CLOSE_NOISE, 0) ** 2 + air.chains.count
    return np.asarray(np.count_nonzero(energies > least[:, None], axis=1) > 1)


@lru_cache(maxsize=8)
def _overlaps(first: Beams, second: Beams) -> Real:
    """Return 1 for two codewords in one cell of the coarser codebook, else 0; (first, second)."""
    panel, grid = first.panel, min(first, second, key=len).grid
    assert panel is not None and first.verticals is not None and second.verticals is not None
    rows = cell_of(panel, grid, first.centres, first.verticals)
    columns = cell_of(panel, grid, second.centres, second.verticals)
    return np.equal.outer(rows, columns).astype(np.float32)
