"""The carrier in each window of a recording: its frequency, and whether it is steady.

Windows have the shape (windows, channels, samples) throughout.
"""

import numpy as np
from scipy import fft, ndimage

from bsm_core._numerics import Complex, Mask, Real, energy, phasor, power

LEAST_CARRIER_SHARE = 0.5
"""A window has a carrier if one frequency holds this share of its power."""
_KEYED_DEPTH = 0.5
"""A reader's commands cut the amplitude to less than this share. A tag's answer does not."""
_ENVELOPE_SAMPLES = 8
_PILE_UP, _FEWEST_CLIPPED = 4, 20


def without_offset(windows: Complex) -> tuple[Complex, Real]:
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


def carrier_share(windows: Complex) -> Real:
    """The share of each window's power that lies at frequency 0."""
    whole = energy(windows).sum(axis=1) / windows.shape[2]
    return np.asarray(energy(windows.mean(axis=2)) / np.maximum(whole, np.finfo(float).tiny))


def envelope(windows: Complex) -> Real:
    """The amplitude on all channels together, smoothed over a few samples; (windows, samples)."""
    smoothed = ndimage.uniform_filter1d(windows, _ENVELOPE_SAMPLES)
    return np.asarray(np.sqrt(power(smoothed).sum(axis=1)))


def is_steady(windows: Complex) -> Mask:
    """Whether each window has a carrier at frequency 0 that the reader does not key.

    Its amplitude must neither dip, nor lie far below that of the stronger such windows: with the
    reader off, the receiver's own DC offset looks like a faint carrier.
    """
    course = envelope(windows)
    steady = carrier_share(windows) >= LEAST_CARRIER_SHARE
    steady &= course.min(axis=1) > _KEYED_DEPTH * course.max(axis=1)
    amplitude = course.mean(axis=1)
    strong = np.quantile(amplitude[steady], 0.9) if steady.any() else 0.0
    return np.asarray(steady & (amplitude > _KEYED_DEPTH * strong))


def is_clipped(windows: Complex) -> Mask:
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
