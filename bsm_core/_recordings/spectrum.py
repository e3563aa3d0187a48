"""The noise around a recording's carrier, averaged over its quiet windows in bounded memory."""

from collections import Counter, defaultdict
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage

from bsm_core._numerics import Complex, Mask, Real, power
from bsm_core._recordings.carrier import envelope

_FIRST_BIN = 4
"""Lower bins hold the taper's leakage, and have lost noise with the frequency offset."""
_QUIETEST_SHARE, _QUIET_WITHIN_DB = 0.01, 3
_FEWEST_WITHOUT_TAG = 4
_SPUR_OVER_NEIGHBOURS, _NEIGHBOURS = 3, 11
_SMOOTHING = 2 ** (1 / 3)


@dataclass(frozen=True, eq=False)
class NoiseSpectrum:
    """The noise in one sideband, as shares of the carrier's power in each hertz.

    Attributes:
        offset_hz: The distances from the carrier, rising and evenly spaced.
        density: The noise at each, as the mean of the two sidebands.
        floor: The level of the white noise, which does not come from the carrier.
        windows: How many windows were averaged.
    """

    offset_hz: Real
    density: Real
    floor: float
    windows: int

    def smooth(self, offset_hz: ArrayLike) -> Real:
        """The density at these offsets without its spurs, averaged over two thirds of an octave."""
        usual = ndimage.median_filter(self.density, _NEIGHBOURS, mode="nearest")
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
        spectra = _amplitude_and_phase_spectra(windows) / self._sample_rate_hz
        total = spectra.sum(axis=1) + np.finfo(float).tiny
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
        amplitude, phase = np.sum([self._sums[key] for key in quiet], axis=0) / windows + 1e-40
        offset_hz = (_FIRST_BIN + np.arange(len(phase))) * self._sample_rate_hz / self._samples
        # White noise moves amplitude and phase alike, and phase noise only the phase.
        return NoiseSpectrum(offset_hz, amplitude + phase, 2 * float(np.median(amplitude)), windows)


def _amplitude_and_phase_spectra(windows: Complex) -> Real:
    """The spectra of the noise in phase with the carrier and across it; (windows, 2, bins).

    Each is the channels' sum, over the carrier's power, for a sample rate of 1.
    """
    carrier, length = windows.mean(axis=2, keepdims=True), windows.shape[2]
    noise = (windows - carrier) * np.exp(-1j * np.angle(carrier))
    taper = np.sin(np.pi * np.arange(length) / length) ** 2
    parts = fft.rfft(np.stack([noise.real, noise.imag], axis=1) * taper)[..., _FIRST_BIN:]
    # The mean alone would miss the power of a carrier whose phase wanders within the window.
    scale = envelope(windows).mean(axis=1) ** 2 * (taper @ taper)
    return np.asarray(power(parts).sum(axis=2) / scale[:, None, None])
