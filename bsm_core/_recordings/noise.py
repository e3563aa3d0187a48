"""The noise around a recording's carrier: its spectrum, and the phase noise that fits it."""

import math
from collections import Counter, defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from bsm_core._numerics import Complex, Mask, Real, power
from bsm_core._radio import left_by_one_oscillator
from bsm_core._settings import Scenario

_FIRST_BIN = 4
"""Lower bins hold the taper's leakage, and have lost noise with the frequency offset."""
_QUIETEST_SHARE, _QUIET_WITHIN_DB = 0.01, 3
_FEWEST_WITHOUT_TAG = 4
_SPUR_OVER_NEIGHBOURS, _NEIGHBOURS = 3, 11
_ENVELOPE_SAMPLES = 8
_EDGE_SPAN, _EDGE_FALL = 1.5, 10
"""A filter's edge: the noise falls by 10 dB within this ratio of offsets. No oscillator's does."""
_TAPER_BINS = 1.5
"""The noise bandwidth of the Hann taper."""
_SMOOTHING = 2 ** (1 / 3)
_REFERENCE_HZ = 1e6
_STEEPEST_DB, _USUAL_SLOPE_DB = 40.0, 20.0
_POINTS_AN_OCTAVE = 4
_MOST_GUARD_BINS = 16
_AS_QUIET = 10 ** (1 / 10)


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The noise in one sideband, as shares of the carrier's power in each hertz.

    Attributes:
        offset_hz: The distances from the carrier, rising and evenly spaced.
        sidebands: The noise at each, above and below the carrier; (2, offsets).
        amplitude: The part of their mean that moves the carrier's amplitude.
        windows: How many windows were averaged.
    """

    offset_hz: Real
    sidebands: Real
    amplitude: Real
    windows: int

    @cached_property
    def density(self) -> Real:
        """The mean of the sidebands, or the lower where they clearly differ.

        A carrier's noise is the same on both, so the higher then holds a spur or another signal.
        """
        low, high = np.sort(self.sidebands, axis=0)
        differ = high > (2 + 8 / self.windows**0.5) * low
        return np.asarray(np.where(differ, low, (low + high) / 2))

    @cached_property
    def band_hz(self) -> float:
        """The highest offset to trust: half the recording's band, or less below a filter's edge."""
        usual, half_hz = _usual(self.density), self.offset_hz[-1] / 2
        highest_beyond = np.maximum.accumulate(usual[::-1])[::-1]
        after = np.interp(_EDGE_SPAN * self.offset_hz, self.offset_hz, highest_beyond)
        return float(self.offset_hz[usual > _EDGE_FALL * after].min(initial=half_hz))

    @cached_property
    def floor(self) -> float:
        """The level of the white noise, which moves amplitude and phase alike."""
        return 2 * float(np.median(self.amplitude[self.offset_hz <= self.band_hz]))

    def strongest_signal(self, tone_hz: float | None) -> tuple[float, float]:
        """Return the signed offset and the power of the highest line on one sideband alone.

        The power is a share of the carrier's. A tag's tone at `tone_hz` is passed over.
        """
        bin_hz = self.offset_hz[1] - self.offset_hz[0]
        is_alone = self.density == self.sidebands.min(axis=0)
        if tone_hz is not None:
            is_alone &= np.abs(self.offset_hz - tone_hz) > 2 * bin_hz
        excess = is_alone * (self.sidebands[0] - self.sidebands[1]) * _TAPER_BINS * bin_hz
        peak = np.abs(excess).argmax()
        return math.copysign(self.offset_hz[peak], excess[peak]), abs(excess[peak])

    def smooth(self, offset_hz: ArrayLike) -> Real:
        """The density at these offsets without its spurs, averaged over two thirds of an octave."""
        usual = _usual(self.density)
        is_spur = ndimage.binary_dilation(self.density > _SPUR_OVER_NEIGHBOURS * usual)
        log_hz = np.log(self.offset_hz)
        clean = np.exp(np.interp(log_hz, log_hz[~is_spur], np.log(self.density[~is_spur])))
        first = np.searchsorted(self.offset_hz, self.offset_hz / _SMOOTHING)
        last = np.searchsorted(self.offset_hz, self.offset_hz * _SMOOTHING, "right")
        # Sums run from the top, where the values are small, to keep their digits.
        above = np.append(clean[::-1].cumsum()[::-1], 0)
        means = (above[first] - above[last]) / (last - first)
        middles = (log_hz[first] + log_hz[last - 1]) / 2
        return np.asarray(np.exp(np.interp(np.log(offset_hz), middles, np.log(means))))


def _usual(density: Real) -> Real:
    return np.asarray(ndimage.median_filter(density, _NEIGHBOURS, mode="nearest"))


class SpectrumAverager:
    """Sums windows' spectra by their level, so that the quiet ones can be picked at the end.

    A tag may answer in most of a recording, and not always with the tone that is looked for.
    """

    def __init__(self, sample_rate_hz: float, samples: int) -> None:
        self._sample_rate_hz, self._samples = sample_rate_hz, samples
        self._sums: dict[tuple[bool, float], Real] = defaultdict(lambda: np.zeros(()))
        self._counts: Counter[tuple[bool, float]] = Counter()

    def add(self, windows: Complex, near_tag: Mask) -> None:
        """Add the spectra of windows (windows, channels, samples) with a steady carrier at 0 Hz.

        `near_tag` marks those that may hold the tag's answer, which `spectrum` avoids.
        """
        spectra = _spectra(windows) / self._sample_rate_hz
        total = spectra[:, :2].mean(axis=1) + np.finfo(float).tiny
        octaves = _FIRST_BIN * (2 ** np.arange(int(np.log2(total.shape[1] / _FIRST_BIN + 1))) - 1)
        level_db = 10 * np.log10(np.add.reduceat(total, octaves, axis=1)).mean(axis=1)
        for spectrum, tag, level in zip(spectra, near_tag, level_db, strict=True):
            key = bool(tag), round(2 * level) / 2
            self._sums[key] = self._sums[key] + spectrum
            self._counts[key] += 1

    def spectrum(self) -> NoiseSpectrum:
        """The mean of the windows near the lowest level, and without the tag if possible."""
        keys = [key for key in self._counts if not key[0]]
        if sum(self._counts[key] for key in keys) < _FEWEST_WITHOUT_TAG:
            keys = list(self._counts)
        levels, counts = [key[1] for key in keys], [self._counts[key] for key in keys]
        lowest = np.quantile(levels, _QUIETEST_SHARE, weights=counts, method="inverted_cdf")
        quiet = [key for key in keys if key[1] <= lowest + _QUIET_WITHIN_DB]
        windows = sum(self._counts[key] for key in quiet)
        mean = np.sum([self._sums[key] for key in quiet], axis=0) / windows + 1e-40
        offset_hz = (_FIRST_BIN + np.arange(mean.shape[1])) * self._sample_rate_hz / self._samples
        return NoiseSpectrum(offset_hz, mean[:2], mean[2], windows)


def envelope(windows: Complex) -> Real:
    """The amplitude on all channels together, smoothed over a few samples; (windows, samples)."""
    smoothed = ndimage.uniform_filter1d(windows, _ENVELOPE_SAMPLES)
    return np.asarray(np.sqrt(power(smoothed).sum(axis=1)))


def hann(samples: int) -> Real:
    return np.sin(np.pi * np.arange(samples) / samples) ** 2


def _spectra(windows: Complex) -> Real:
    """The spectra of the upper and the lower sideband, and of the amplitude; (windows, 3, bins).

    Each is the channels' sum, over the carrier's power, for a sample rate of 1.
    """
    taper, bins = hann(windows.shape[2]), np.arange(_FIRST_BIN, windows.shape[2] // 2 + 1)
    # The taper keeps a constant, such as the carrier, within one bin of 0.
    both, amplitude = fft.fft(windows * taper), fft.rfft(np.abs(windows) * taper)
    parts = np.stack([both[..., bins], both[..., -bins], amplitude[..., bins]], axis=1)
    # The mean alone would miss the power of a carrier whose phase wanders within the window.
    scale = envelope(windows).mean(axis=1) ** 2 * (taper @ taper)
    return np.asarray(power(parts).sum(axis=2) / scale[:, None, None])


class PhaseNoiseFit(NamedTuple):
    """A straight line through the carrier's noise, in dB against log offset.

    Attributes:
        dbc_hz: The oscillator's level at 1 MHz, as `hardware.phase_noise_dbc_hz`.
        slope_db: Its fall in a decade, as `hardware.phase_noise_slope_db`.
        leakage_delay_s: The delay whose range correlation was undone, or None.
        low_hz, high_hz: The lowest and the highest offset that was fitted.
        is_hidden_above: Whether the floor hides the phase noise beyond `high_hz`.
        has_slope: Whether those offsets span an octave. If not, the slope is assumed.
        misfit_db: The largest distance between the line and the measurement.
        amplitude_share: How much of the fitted noise moves the amplitude. Phase noise has none.
    """

    dbc_hz: float
    slope_db: float
    leakage_delay_s: float | None
    low_hz: float
    high_hz: float
    is_hidden_above: bool
    has_slope: bool
    misfit_db: float
    amplitude_share: float

    def as_recorded(self, offset_hz: ArrayLike) -> Real:
        """The line as the recording shows it: shares of the carrier's power in each hertz."""
        offset_hz = np.asarray(offset_hz, float)
        line_db = self.dbc_hz - self.slope_db * np.log10(offset_hz / _REFERENCE_HZ)
        return np.asarray(
            10 ** (line_db / 10) * _range_correlation(offset_hz, self.leakage_delay_s)
        )


def fit_phase_noise(
    spectrum: NoiseSpectrum, tone_hz: float, leakage_delay_s: float | None
) -> PhaseNoiseFit | None:
    """Fit the noise where it stands above the floor, within the receiver's filter.

    A simulation uses only the level at the tag's tone, so the line passes through the measurement
    there, or as near as the floor allows.
    `leakage_delay_s` is the carrier's delay, if one oscillator sent and received it.
    """
    lowest, highest = spectrum.offset_hz[0], spectrum.band_hz
    grid = np.geomspace(lowest, highest, 1 + round(_POINTS_AN_OCTAVE * math.log2(highest / lowest)))
    seen = grid[spectrum.smooth(grid) > 2 * spectrum.floor]
    if not len(seen):
        return None
    # Far below the tone a synthesiser's loop flattens the noise, and no tag answers there.
    if seen[-1] >= tone_hz * 2:
        seen = seen[seen >= tone_hz / 2]
    nearest = seen[np.abs(np.log(seen / tone_hz)).argmin()]
    is_seen = lowest <= tone_hz <= highest and spectrum.smooth(tone_hz) > 2 * spectrum.floor
    offset_hz = np.append(tone_hz if is_seen else nearest, seen)
    level = (spectrum.smooth(offset_hz) - spectrum.floor) / _range_correlation(
        offset_hz, leakage_delay_s
    )
    decades, fall_db = np.log10(offset_hz / offset_hz[0]), -10 * np.log10(level / level[0])

    in_amplitude = spectrum.amplitude / spectrum.sidebands.mean(axis=0)
    has_slope = bool(seen[-1] >= 2 * seen[0])
    slope_db = decades @ fall_db / (decades @ decades) if has_slope else _USUAL_SLOPE_DB
    slope_db = float(np.clip(slope_db, 0, _STEEPEST_DB))
    return PhaseNoiseFit(
        dbc_hz=10 * math.log10(level[0]) - slope_db * math.log10(_REFERENCE_HZ / offset_hz[0]),
        slope_db=slope_db,
        leakage_delay_s=leakage_delay_s,
        low_hz=float(offset_hz.min()),
        high_hz=float(offset_hz.max()),
        is_hidden_above=bool(seen[-1] < grid[-1]),
        has_slope=has_slope,
        misfit_db=float(np.abs(fall_db - slope_db * decades).max()),
        amplitude_share=float(np.median(np.interp(seen, spectrum.offset_hz, in_amplitude))),
    )


def quietest_tone(spectrum: NoiseSpectrum, scenario: Scenario) -> tuple[int, float]:
    """Return the fewest guard bins whose tone is within 1 dB of the quietest, and that tone in Hz.

    It tries up to 16 guard bins, and only tones within the receiver's filter, which would else
    weaken the tag with the noise.
    """
    period = scenario.waveform.period
    tones_hz = (1 + np.arange(_MOST_GUARD_BINS + 1)) * scenario.protocol.sample_rate_hz / period
    tones_hz = tones_hz[tones_hz <= max(tones_hz[0], spectrum.band_hz)]
    noise = spectrum.smooth(tones_hz)
    best = int(np.argmax(noise <= _AS_QUIET * noise.min()))
    return best, float(tones_hz[best])


def _range_correlation(offset_hz: Real, delay_s: float | None) -> Real:
    """Return the factor on the oscillator's noise power at this delay, or 1 for None."""
    if delay_s is None:
        return np.ones_like(offset_hz)
    return left_by_one_oscillator(offset_hz, delay_s) ** 2
