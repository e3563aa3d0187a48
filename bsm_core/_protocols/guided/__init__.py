"""A protocol that reads directions from what it has measured, and spends dwells where it is unsure.

With a receiver on every antenna it aims by the echo's phases: see `by_phase`. With fewer chains it
sweeps the BS's beams: see `by_energy`. So it does for an array that is out of calibration, which
shows when an echo does not gather in one receive beam, or when aiming at it brings little gain.
Each choice weighs the waits too: a slow tag is fitted in few codewords, and under a slow BS the tag
is swept in one list.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bsm_core._air import Air, Trigger
from bsm_core._numerics import Complex, Index, Mask, Real, energy
from bsm_core._protocols.aiming import Aiming
from bsm_core._protocols.base import Lock, Protocol, register
from bsm_core._protocols.guided.by_energy import UNKNOWN, align_by_energy, gain_of_aiming
from bsm_core._protocols.guided.by_phase import PhaseSearch
from bsm_core._protocols.guided.tag_search import fit_saves_time, listening_share
from bsm_core._protocols.refinement import refine_lock

_ENERGY_SHARE = 0.05
"""The share of `p_fa` for the test on the energy, which needs no calibration."""
_FOCUS = 0.35
"""The least share of an echo's energy in its strongest receive beam, for a calibrated array."""
_ONE_PATH = 0.7
"""The share from which one path is taken to dominate."""
_GAIN = 0.25
"""The least share of its gain that aiming must bring, for a calibrated array."""
_STRONG = 50
"""The energy of a dwell without aiming, from which the tag's codeword can be found however poor the
aim. Such an echo is aimed at even if it does not gather, as many paths can be the cause."""
_WEAK = 60
"""The energy of an aimed dwell on a broad tag codeword, below which a survey tells too little."""
_WEAKEST = 15
"""That limit falls toward this as the tag gets slower, since the sweep then costs more."""


@register("guided", "more commands", commands=True, in_beams=True)
class Guided(Protocol):
    """The protocol `guided`, which reads directions from what it has measured.

    It has no settings, and reads none of the hardware's errors. To build on it, override
    `discover` or `align` and call `super()`. It calls none of the other methods of `Protocol`.

    Example:
        Lock as `guided` does, and then try the tag's whole codebook under that BS beam:

        >>> from bsm_core import Sampling, Scenario, estimate
        >>> class Checked(Guided):
        ...     def align(self, air, trigger):
        ...         bs = super().align(air, trigger).bs
        ...         return Lock(bs, self.choose_tag(air, trigger, bs))
        >>> scenario = Scenario().replace({"protocol.plugin": Checked})
        >>> estimate(scenario, Sampling(trials=100))["dwells"].value > 32
        True
    """

    def discover(self, air: Air) -> Trigger:
        chains, bs = air.chains, air.array.bs
        # A broad beam points each tile its own way, so the chains' outputs form no beam.
        is_broad = air.settings.illumination != "sector" and (
            len(air.downlink_codebook()) < bs.count(bs.narrowest)
        )
        if chains.combines and (chains.count == 1 or is_broad):
            return air.discover()
        return air.discover(in_beams=True, energy_share=_ENERGY_SHARE)

    def align(self, air: Air, trigger: Trigger) -> Lock:
        trials = trigger.trials
        if air.chains.combines:
            return align_by_energy(air, trigger, np.full(len(trials), UNKNOWN))
        bs, tag = np.empty((2, len(trials)), np.int64)
        for rows, coarse in _align_digital(air, trigger):
            lock = refine_lock(air, trials[rows], coarse)
            bs[rows], tag[rows] = lock.bs.index, lock.tag.index
        return Lock(lock.bs.beams[bs], lock.tag.beams[tag])


def _align_digital(air: Air, trigger: Trigger) -> Iterator[tuple[Index, Lock]]:
    """Yield groups of the trigger's rows with their locks: first by phase, and last by energy."""
    aiming, trials, gain = Aiming(air), trigger.trials, gain_of_aiming(air)
    spectrum = aiming.receive.spectrum(trigger.observation)
    aim, word = spectrum.argmax(axis=1), np.full(len(trials), UNKNOWN)
    first = _EchoPower.of(trigger.observation, spectrum[np.arange(len(aim)), aim])
    is_aimed, is_left = _is_worth_aiming(air, first, spectrum.shape[1]), np.ones(len(trials), bool)
    needs_sweep, beams = _needs_tag_sweep(air, first), air.bs_codebook()
    if len(beams) > 1:  # the arrival is finer than any codebook, so the BS needs no refinement
        beams = air.fine_codebook(beams)

    for sweeps in False, True:
        rows = np.flatnonzero(is_aimed & (needs_sweep == sweeps))
        # A fit runs even on no rows, so that a design's tables always get its survey's codebook.
        if not rows.size and (sweeps or not fit_saves_time(air, has_one_path=True)):
            continue
        arrival, best = PhaseSearch(air, aiming, sweeps=sweeps).align(trials[rows], aim[rows])
        aimed = _EchoPower.of(best.echo, arrival.height)
        trusted = aimed.is_focused & (aimed.peak >= _GAIN * gain * first.least_in_beam[rows])
        word[rows], is_left[rows] = best.word, ~trusted
        bs = aiming.cell(beams, arrival.u[trusted], arrival.v[trusted])
        yield rows[trusted], Lock(bs, air.narrow_tag_codebook()[best.word[trusted]])

    rows = np.flatnonzero(is_left)
    yield rows, align_by_energy(air, Trigger(trials[rows], trigger.observation[rows]), word[rows])


class _EchoPower(NamedTuple):
    """An echo's power in its strongest receive beam, and the least that it has there and in all."""

    peak: Real
    least_in_beam: Real
    least: Real

    @classmethod
    def of(cls, echo: Complex, peak: Real) -> "_EchoPower":
        """For echoes (trials, M). The bounds allow two standard deviations for the noise."""
        antennas = echo.shape[1]
        in_all = energy(echo) - antennas - 2 * antennas**0.5
        in_beam = np.maximum(np.sqrt(peak) - 2, 0) ** 2
        return cls(peak, in_beam, np.maximum(in_all, in_beam))

    @property
    def is_focused(self) -> Mask:
        """Whether one receive beam holds as much of the echo as on a calibrated array."""
        return self.peak >= _FOCUS * self.least


def _is_worth_aiming(air: Air, echo: _EchoPower, beams: int) -> Mask:
    stands_out = echo.peak > np.log(beams / air.settings.p_fa) - 2
    is_strong = echo.least * air.settings.dwell_s / air.settings.frame_s > _STRONG
    return np.asarray(stands_out & (echo.is_focused | is_strong))


def _needs_tag_sweep(air: Air, echo: _EchoPower) -> Mask:
    has_one_path = echo.peak >= _ONE_PATH * echo.least
    fits = fit_saves_time(air) | (has_one_path & fit_saves_time(air, has_one_path=True))
    least = max(_WEAK * listening_share(air), _WEAKEST)
    return ~fits | (gain_of_aiming(air) * echo.peak < least)
