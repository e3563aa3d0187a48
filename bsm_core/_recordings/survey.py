"""Two passes over a recording, a block at a time: for its carrier, then for its tag and noise.

Windows have the shape (windows, channels, samples) throughout.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage

from bsm_core._numerics import Complex, Index, Mask, Real, energy, phasor, power
from bsm_core._receiver import detect_tag
from bsm_core._recordings.noise import (
    NoiseSpectrum,
    PhaseNoiseFit,
    SpectrumAverager,
    envelope,
    fit_phase_noise,
    hann,
    quietest_tone,
)
from bsm_core._settings import InputError, Scenario

_LEAST_CARRIER_SHARE = 0.5
"""A window has a carrier if one frequency holds this share of its power."""
_KEYED_DEPTH = 0.5
"""A reader's commands cut the amplitude to less than this share. A tag's answer does not."""
_STRONGEST_WINDOWS = 8
"""This many windows, or a tenth of a short recording's, must hold a level for it to count."""
_FEWEST_CYCLES = 8
"""A carrier that turns less often in the whole recording cannot be told from a DC offset."""
_MOST_ELSEWHERE = 0.1
_PILE_UP, _FEWEST_CLIPPED = 4, 20
_PERIODS_A_WINDOW, _USUAL_WINDOW = 8, 512


class TagWindows(NamedTuple):
    """Each window with the tag: its first sample in the block, and its values as in `Detection`."""

    start: Index
    statistic: Real
    is_lower_sideband: Mask
    threshold: float


class Findings(NamedTuple):
    """The noise, and its `fit`, which is None if the floor hides the phase noise everywhere.

    `guard_bins` is the setting that moves the tag's tone from `tone_hz` to `quietest_hz`.
    """

    spectrum: NoiseSpectrum
    fit: PhaseNoiseFit | None
    tone_hz: float
    guard_bins: int
    quietest_hz: float


class Survey:
    """Sorts a recording's windows into clipped, keyed and steady, and examines the steady ones.

    Give every block to `find_carrier`, and then every block to `add`. `period` and `window` are in
    samples. The default window is 8 periods, or more to hold 512.

    Attributes:
        windows: How many windows were seen.
        clipped: How many touched the converter's limits.
        keyed: How many others had no steady carrier.
        with_tag: In how many of the rest the tag was found.
        on_lower_sideband: In how many of those its tone was only below the carrier.
    """

    def __init__(
        self, *, rate_hz: float, period: int, window: int | None, p_fa: float, clock_ppm: float
    ) -> None:
        self.p_fa = p_fa
        self.scenario = Scenario().replace(
            {
                "model": "sampled",
                "protocol.sample_rate_hz": rate_hz,
                "protocol.frame_s": period / rate_hz,  # unused here, but they must suit the rate
                "protocol.dwell_s": period / rate_hz,
                "protocol.mean_coherence_s": None,
                "protocol.p_fa": p_fa / 2,  # for each sideband
                "waveform.period": period,
                "hardware.clock_ppm": clock_ppm,
            }
        )
        self.rate_hz = self.scenario.protocol.sample_rate_hz
        self.window = window or period * max(_PERIODS_A_WINDOW, math.ceil(_USUAL_WINDOW / period))
        self.windows = self.clipped = self.keyed = self.with_tag = self.on_lower_sideband = 0
        self._averager = SpectrumAverager(self.rate_hz, self.window)
        self._offset_sum, self._best_share, self._elsewhere = 0j, 0.0, 0
        self._strongest: list[tuple[float, float]] = []  # (amplitude, cycles a sample)
        self._with_carrier = 0
        self._tapered_sum, self._taper_sum = np.zeros((), complex), 0.0

    @property
    def steady(self) -> int:
        """How many windows were examined."""
        return self.windows - self.clipped - self.keyed

    @property
    def offset_hz(self) -> float:
        """The carrier's mean signed offset from the recording's centre, in the steady windows."""
        return float(np.angle(self._offset_sum)) / math.tau * self.rate_hz

    def find_carrier(self, block: Complex) -> None:
        """Note the strongest carriers and the DC offset in (channels, samples) of whole windows."""
        raw = self._in_windows(block)
        windows, offset = _without_offset(raw)
        share = _carrier_share(windows)
        self._best_share = max(self._best_share, float(share.max()))
        usable = (share >= _LEAST_CARRIER_SHARE) & ~_is_clipped(raw)
        self._with_carrier += int(usable.sum())
        found = zip(np.sqrt(energy(windows.mean(axis=2)))[usable], offset[usable], strict=True)
        self._strongest = heapq.nlargest(_STRONGEST_WINDOWS, [*self._strongest, *found])
        taper = hann(block.shape[1])
        self._tapered_sum = self._tapered_sum + block @ taper
        self._taper_sum += taper.sum()

    def add(self, block: Complex) -> TagWindows:
        """Count in (channels, samples) of whole windows, and return those that hold the tag."""
        # With the transmitter off, the receiver's own DC offset looks like a faint carrier. So the
        # carrier is that of the whole recording's strongest windows.
        strongest = self._strongest[: math.ceil(self._with_carrier / 10)] or [(math.inf, 0.0)]
        amplitude, cycles = strongest[-1]
        from_dc = min(abs(its_cycles) for _, its_cycles in strongest)
        raw = self._in_windows(block)
        clipped = _is_clipped(raw)
        if from_dc * self.window >= 0.5 and from_dc * 2 * self._taper_sum >= _FEWEST_CYCLES:
            raw -= (self._tapered_sum / self._taper_sum)[:, None]
        windows, offset = _without_offset(raw)
        is_steady = _is_steady(windows, amplitude) & ~clipped
        is_here = np.abs((offset - cycles + 0.5) % 1 - 0.5) < 0.5 / self.scenario.waveform.period
        steady = np.flatnonzero(is_steady & is_here)
        self.windows += len(raw)
        self.clipped += int(clipped.sum())
        self.keyed += len(raw) - int(clipped.sum()) - len(steady)
        self._elsewhere += int((is_steady & ~is_here).sum())
        if not len(steady):
            return TagWindows(steady, np.empty(0), np.empty(0, bool), math.nan)

        # A tag may answer on either sideband, and swapped I and Q mirror it.
        windows = windows[steady]
        upper, lower = (
            detect_tag(side, np.ones(self.window), scenario=self.scenario)
            for side in (windows, windows.conj())
        )
        found = upper.detected | lower.detected
        statistic = np.maximum(upper.statistic, lower.statistic)[found]
        is_lower = (lower.detected & ~upper.detected)[found]
        self.with_tag += int(found.sum())
        self.on_lower_sideband += int(is_lower.sum())
        self._offset_sum += np.exp(1j * math.tau * offset[steady]).sum()
        has_tag = np.isin(np.arange(len(raw)), steady[found])
        self._averager.add(windows, ndimage.binary_dilation(has_tag)[steady])
        return TagWindows(steady[found] * self.window, statistic, is_lower, upper.threshold)

    def _in_windows(self, block: Complex) -> Complex:
        return block.reshape(len(block), -1, self.window).transpose(1, 0, 2).astype(complex, "C")

    def findings(self, leakage_delay_s: float | None) -> Findings:
        """Measure the noise in the quiet windows, or refuse a clipped or unsteady recording."""
        if self.clipped > self.steady:
            raise InputError(
                f"it is clipped: in {self.clipped:,} of {self.windows:,} windows, samples pile up "
                "at one extreme value. Record again with less gain."
            )
        if self._best_share < _LEAST_CARRIER_SHARE:
            raise InputError(
                f"it has no carrier: no frequency holds over {self._best_share:.0%} of a window's "
                f"power, expected {_LEAST_CARRIER_SHARE:.0%}. Record an unmodulated carrier."
            )
        if not self.steady:
            raise InputError(
                f"it has no steady carrier: in every window of {self.window} samples the carrier "
                "is keyed, or too weak against the noise. Shorter windows may fit between commands."
            )
        if self._elsewhere > _MOST_ELSEWHERE * self.steady:
            raise InputError(
                f"its carrier hops or sweeps: it lies at one frequency in {self.steady:,} windows, "
                f"and at others in {self._elsewhere:,}. Record one frequency."
            )
        spectrum, tone_hz = self._averager.spectrum(), self.rate_hz / self.scenario.waveform.period
        fit = fit_phase_noise(spectrum, tone_hz, leakage_delay_s)
        return Findings(spectrum, fit, tone_hz, *quietest_tone(spectrum, self.scenario))


def _without_offset(windows: Complex) -> tuple[Complex, Real]:
    """The windows with their strongest frequency moved to 0, and that frequency in cycles a sample.

    It is found to a bin from the spectrum, and finely from the phase between a window's halves.
    """
    length = windows.shape[2]
    time, half = np.arange(length), length // 2
    coarse = fft.fftfreq(length)[power(fft.fft(windows)).sum(axis=1).argmax(axis=1)]
    near = windows * phasor(-2 * np.pi * np.outer(coarse, time))[:, None]
    turn = (near[..., -half:].sum(axis=2) * near[..., :half].sum(axis=2).conj()).sum(axis=1)
    fine = np.angle(turn) / (2 * np.pi * (length - half))
    return near * phasor(-2 * np.pi * np.outer(fine, time))[:, None], coarse + fine


def _carrier_share(windows: Complex) -> Real:
    """The share of each window's power that lies at frequency 0."""
    whole = energy(windows).sum(axis=1) / windows.shape[2]
    return np.asarray(energy(windows.mean(axis=2)) / np.maximum(whole, np.finfo(float).tiny))


def _is_steady(windows: Complex, amplitude: float) -> Mask:
    """Whether each window has a carrier at frequency 0 that neither dips nor is far too weak."""
    smoothed = envelope(windows)
    steady = _carrier_share(windows) >= _LEAST_CARRIER_SHARE
    steady &= smoothed.min(axis=1) > _KEYED_DEPTH * smoothed.max(axis=1)
    return np.asarray(steady & (smoothed.mean(axis=1) > _KEYED_DEPTH * amplitude))


def _is_clipped(windows: Complex) -> Mask:
    """Return whether each window touches a limit of the analogue-to-digital converter.

    A file does not give those limits. They are inferred from all these windows together, as an
    extreme of I or Q that comes far more often than the value next to it.
    """
    clipped = np.zeros(len(windows), bool)
    for channel in windows.transpose(1, 0, 2):
        for values in channel.real, -channel.real, channel.imag, -channel.imag:
            at_limit = values == (limit := values.max())
            if limit > 0 and (count := at_limit.sum()) >= _FEWEST_CLIPPED:
                next_value = values.max(where=~at_limit, initial=-np.inf)
                if count > _PILE_UP * (values == next_value).sum():
                    clipped |= at_limit.any(axis=1)
    return clipped
