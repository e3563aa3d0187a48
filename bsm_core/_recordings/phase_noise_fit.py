"""From a measured spectrum to the settings of the phase noise, and to the quietest tone."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import Real
from bsm_core._radio import left_by_one_oscillator
from bsm_core._recordings.spectrum import NoiseSpectrum
from bsm_core._settings import Scenario

REFERENCE_HZ = 1e6
_STEEPEST_DB, _USUAL_SLOPE_DB = 40.0, 20.0
_POINTS_AN_OCTAVE = 4
_MOST_GUARD_BINS = 16
_AS_QUIET = 10 ** (1 / 10)


class PhaseNoiseFit(NamedTuple):
    """A straight line through the carrier's noise, in dB against log offset.

    Attributes:
        dbc_hz: The oscillator's level at 1 MHz, as `hardware.phase_noise_dbc_hz`.
        slope_db: Its fall in a decade, as `hardware.phase_noise_slope_db`.
        leakage_delay_s: The delay whose range correlation was undone, or None.
        low_hz: The lowest offset that was fitted.
        high_hz: The highest.
        is_hidden_above: Whether the floor hides the phase noise beyond `high_hz`.
        has_slope: Whether those offsets span an octave. If not, the slope is assumed.
        misfit_db: The largest distance between the line and the measurement.
    """

    dbc_hz: float
    slope_db: float
    leakage_delay_s: float | None
    low_hz: float
    high_hz: float
    is_hidden_above: bool
    has_slope: bool
    misfit_db: float

    def as_recorded(self, offset_hz: ArrayLike) -> Real:
        """The line as the recording shows it: shares of the carrier's power in each hertz."""
        offset_hz = np.asarray(offset_hz, float)
        line_db = self.dbc_hz - self.slope_db * np.log10(offset_hz / REFERENCE_HZ)
        return np.asarray(10 ** (line_db / 10) * _kept(offset_hz, self.leakage_delay_s))


def fit_phase_noise(
    spectrum: NoiseSpectrum, tone_hz: float, leakage_delay_s: float | None
) -> PhaseNoiseFit | None:
    """Fit the noise where it stands above the floor, in the lower half of the recording's band.

    The upper half is shaped by the receiver's filter. A simulation uses only the level at the
    tag's tone, so the line passes through the measurement there, or as near as the floor allows.

    Args:
        spectrum: The measured noise.
        tone_hz: The tag's tone.
        leakage_delay_s: The delay of the recorded carrier, if one oscillator sent and received it.

    Returns:
        The fit, or None if the floor hides the phase noise everywhere.
    """
    lowest, highest = spectrum.offset_hz[0], spectrum.offset_hz[-1] / 2
    grid = np.geomspace(lowest, highest, 1 + round(_POINTS_AN_OCTAVE * math.log2(highest / lowest)))
    seen = grid[spectrum.smooth(grid) > 2 * spectrum.floor]
    if not len(seen):
        return None
    nearest = seen[np.abs(np.log(seen / tone_hz)).argmin()]
    is_seen = lowest <= tone_hz <= highest and spectrum.smooth(tone_hz) > 2 * spectrum.floor
    offset_hz = np.append(tone_hz if is_seen else nearest, seen)
    level = (spectrum.smooth(offset_hz) - spectrum.floor) / _kept(offset_hz, leakage_delay_s)
    decades, fall_db = np.log10(offset_hz / offset_hz[0]), -10 * np.log10(level / level[0])

    has_slope = bool(seen[-1] >= 2 * seen[0])
    slope_db = decades @ fall_db / (decades @ decades) if has_slope else _USUAL_SLOPE_DB
    slope_db = float(np.clip(slope_db, 0, _STEEPEST_DB))
    return PhaseNoiseFit(
        dbc_hz=10 * math.log10(level[0]) - slope_db * math.log10(REFERENCE_HZ / offset_hz[0]),
        slope_db=slope_db,
        leakage_delay_s=leakage_delay_s,
        low_hz=float(offset_hz.min()),
        high_hz=float(offset_hz.max()),
        is_hidden_above=bool(seen[-1] < grid[-1]),
        has_slope=has_slope,
        misfit_db=float(np.abs(fall_db - slope_db * decades).max()),
    )


def quietest_tone(spectrum: NoiseSpectrum, scenario: Scenario) -> tuple[int, float]:
    """Return the fewest guard bins whose tone is within 1 dB of the quietest, and that tone in Hz.

    It tries up to 16 guard bins, and only tones in the lower half of the band: above it, the
    receiver's filter would weaken the tag with the noise.
    """
    period = scenario.waveform.period
    guard_bins = np.arange(min(_MOST_GUARD_BINS + 1, max(1, period // 4)))
    tones_hz = (1 + guard_bins) * scenario.protocol.sample_rate_hz / period
    noise = spectrum.smooth(tones_hz)
    best = int(np.argmax(noise <= _AS_QUIET * noise.min()))
    return best, float(tones_hz[best])


def _kept(offset_hz: Real, delay_s: float | None) -> Real:
    """Return the factor on the oscillator's noise power at this delay, or 1 for None."""
    if delay_s is None:
        return np.ones_like(offset_hz)
    return left_by_one_oscillator(offset_hz, delay_s) ** 2
