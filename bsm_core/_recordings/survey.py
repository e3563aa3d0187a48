"""One pass over a recording, a block of samples at a time."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bsm_core._numerics import Complex, Index, Real
from bsm_core._receiver import detect_tag
from bsm_core._recordings.carrier import (
    LEAST_CARRIER_SHARE,
    carrier_share,
    is_clipped,
    is_steady,
    without_offset,
)
from bsm_core._recordings.spectrum import NoiseSpectrum, SpectrumAverager
from bsm_core._settings import InputError, Scenario


class TagWindows(NamedTuple):
    """The windows in which the tag was found.

    Attributes:
        start: Each one's first sample, counted from the recording's start.
        statistic: The tag's energy over the noise, as in `Detection`.
        threshold: What that had to exceed.
    """

    start: Index
    statistic: Real
    threshold: float


class Survey:
    """Sorts a recording's windows into clipped, keyed and steady, and examines the steady ones.

    Args:
        scenario: Gives the sample rate, and the tag's waveform and `p_fa` as for `detect_tag`.
        window: The samples in a window.

    Attributes:
        windows: How many windows were seen.
        clipped: How many touched the converter's limits.
        keyed: How many others had no steady carrier.
        with_tag: In how many of the rest the tag was found.
    """

    def __init__(self, scenario: Scenario, window: int) -> None:
        self.scenario, self.window = scenario, window
        self.windows = self.clipped = self.keyed = self.with_tag = 0
        self._averager = SpectrumAverager(scenario.protocol.sample_rate_hz, window)
        self._offset_sum, self._best_share = 0j, 0.0

    @property
    def steady(self) -> int:
        """How many windows were examined."""
        return self.windows - self.clipped - self.keyed

    @property
    def offset_hz(self) -> float:
        """The carrier's mean signed offset from the recording's centre, in the steady windows."""
        return float(np.angle(self._offset_sum)) / math.tau * self.scenario.protocol.sample_rate_hz

    def add(self, block: Complex) -> TagWindows:
        """Count in the next samples, and return those of their windows in which the tag was found.

        `block` has shape (channels, samples), and holds a whole number of windows.
        """
        raw = block.reshape(len(block), -1, self.window).transpose(1, 0, 2).astype(complex, "C")
        windows, offset = without_offset(raw)
        clipped = is_clipped(raw)
        steady = np.flatnonzero(is_steady(windows) & ~clipped)
        starts = (self.windows + steady) * self.window
        self.windows += len(raw)
        self.clipped += int(clipped.sum())
        self.keyed += len(raw) - int(clipped.sum()) - len(steady)
        self._best_share = max(self._best_share, float(carrier_share(windows).max()))
        if not len(steady):
            return TagWindows(starts, np.empty(0), math.nan)

        found = detect_tag(windows[steady], np.ones(self.window), scenario=self.scenario)
        self.with_tag += int(found.detected.sum())
        self._offset_sum += np.exp(1j * math.tau * offset[steady]).sum()
        has_tag = np.isin(np.arange(len(raw)), steady[found.detected])
        self._averager.add(windows[steady], ndimage.binary_dilation(has_tag)[steady])
        return TagWindows(starts[found.detected], found.statistic[found.detected], found.threshold)

    def spectrum(self) -> NoiseSpectrum:
        """The noise in the quiet ones of the steady windows.

        Raises:
            InputError: If the recording is mostly clipped, or has no steady carrier.
        """
        if self.clipped > self.steady:
            raise InputError(
                f"it is clipped: in {self.clipped:,} of {self.windows:,} windows, samples pile up "
                "at one extreme value. Record again with less gain."
            )
        if self._best_share < LEAST_CARRIER_SHARE:
            raise InputError(
                f"it has no carrier: no frequency holds over {self._best_share:.0%} of a window's "
                f"power, expected {LEAST_CARRIER_SHARE:.0%}. Record an unmodulated carrier."
            )
        if not self.steady:
            raise InputError(
                f"it has no steady carrier: in every window of {self.window} samples the carrier "
                "is keyed, or too weak against the noise. Shorter windows may fit between commands."
            )
        return self._averager.spectrum()
