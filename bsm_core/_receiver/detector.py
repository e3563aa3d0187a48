"""The receiver of `model=sampled`, for a user's own samples."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import Complex, Mask, Real, energy
from bsm_core._radio import Signatures
from bsm_core._receiver.coloured_noise import (
    FEWEST_FREE_SAMPLES,
    coloured_threshold,
    estimate_noise,
)
from bsm_core._receiver.filters import (
    FilterBank,
    Search,
    filter_bank,
    search_threshold,
    tag_signatures,
)
from bsm_core._settings import InputError, Scenario


class Detection(NamedTuple):
    """The receiver's verdict on each window. `...` stands for the windows' shape.

    Attributes:
        detected: Whether `statistic` exceeds `threshold`, shape (...).
        statistic: The energy of `echo`, in units of the noise, shape (...).
        threshold: The energy that noise alone exceeds with probability `protocol.p_fa`.
        echo: The best filter's output on each antenna, shape (..., antennas). Where the noise
            was estimated it is whitened, so a direction that is full of noise is missing from it.
        delay: That filter's delay in chips, shape (...). It is NaN for a tone, whose delay is
            only a phase of `echo`.
        clock_ppm: That filter's clock error in parts per million, shape (...).
    """

    detected: Mask
    statistic: Real
    threshold: float
    echo: Complex
    delay: Real
    clock_ppm: Real


def detect_tag(
    samples: ArrayLike,
    downlink: ArrayLike,
    *,
    noise_power: float | None = None,
    scenario: Scenario | None = None,
    sequence: ArrayLike | None = None,
) -> Detection:
    """Look for the tag in received samples, with the receiver of `model=sampled`.

    The receiver projects off the clutter, correlates with the tag's waveform, and compares the
    energy over all antennas with a threshold for `protocol.p_fa`.

    Args:
        samples: Complex baseband Y, shape (..., antennas, samples), one sample a chip.
        downlink: The transmitted x, shape (samples,) or (..., samples). Ones for a plain carrier.
        noise_power: σ², the power of white noise in each sample. Without it, the receiver learns
            the noise from each window: its spectrum, and its two strongest directions, which it
            nulls. On white noise that costs under 1 dB if the window holds 16 cycles of the tone.
            One antenna loses 1.7 dB with eight cycles, 10 dB with two, and over 20 dB with one.
            Below 32 samples, and two more for each guard bin, the noise is taken as white.
        scenario: Gives the waveform, the searches for clock and Doppler, and `protocol.p_fa`.
            The default is `Scenario()`.
        sequence: One period of chips, shape (period,), in place of the scenario's waveform. Its
            delay is searched.

    Returns:
        The verdict on each window.

    Raises:
        InputError: If the shapes disagree, a value is not finite, a window is shorter than a
            period, or the searches need too many hypotheses.

    >>> x = np.ones(256)
    >>> tone = np.exp(2j * np.pi * (np.arange(256) - 17) / 64)
    >>> y = np.outer(np.ones(4), (1000 + tone) * x)  # clutter 60 dB above the tag
    >>> round(float(detect_tag(y, x, noise_power=1.0).statistic))
    1024
    """
    scenario = scenario or Scenario()
    y, x = np.asarray(samples, complex), np.asarray(downlink, complex)
    tag = tag_signatures(scenario, "designed")
    if sequence is not None:
        tag = Signatures.of_sequence(scenario.waveform, sequence)
    if y.ndim < 2 or not y.size or x.shape not in (y.shape[-1:], y.shape[:-2] + y.shape[-1:]):
        raise InputError(
            f"samples and downlink: got shapes {y.shape} and {x.shape}, "
            "expected (..., antennas, samples) and (..., samples), with no empty axis."
        )
    *windows, antennas, length = y.shape
    if length < tag.settings.period:
        raise InputError(
            f"samples: got {length}, expected a period of {tag.settings.period} or more."
        )
    if not (np.isfinite(y).all() and np.isfinite(x).all() and energy(x).all()):
        raise InputError(
            "samples and downlink: expected finite values, and a downlink that is not 0."
        )
    if noise_power is not None and not 0 < noise_power < math.inf:
        raise InputError(f"noise_power: got {noise_power}, expected a positive number.")

    bank, p_fa = filter_bank(tag, Search.of(scenario), length), scenario.protocol.p_fa
    x, y = x.reshape(-1, length), y.reshape(-1, antennas, length)
    x = x / np.sqrt(energy(x) / length)[:, None]
    has_filter = energy(bank.filters()).max() > 0.5  # a constant sequence is all clutter
    if noise_power is None and has_filter and bank.noise_values(1) >= FEWEST_FREE_SAMPLES:
        outputs = estimate_noise(bank, y, x).outputs(bank, y, x)
        threshold = coloured_threshold(bank, antennas, p_fa)
    else:
        outputs, noise_values = _outputs_in_white_noise(bank, y, x, noise_power)
        threshold = search_threshold(bank, antennas, p_fa, noise_values)
    best = energy(outputs).argmax(axis=1)
    echo = outputs[np.arange(len(best)), best].reshape(*windows, antennas)
    delay = np.full(len(best), np.nan) if tag.are_tones else bank.delay[best]
    found = (values.reshape(windows)[()] for values in (delay, bank.clock_ppm[best]))
    return Detection(energy(echo) > threshold, energy(echo)[()], threshold, echo, *found)


def _outputs_in_white_noise(
    bank: FilterBank, y: Complex, x: Complex, noise_power: float | None
) -> tuple[Complex, float]:
    """The filters' outputs over white noise, and on how many values its level rests."""
    outputs = bank.correlate(y, x, np.zeros(1, np.int64))
    if noise_power is not None:
        return outputs / noise_power**0.5, math.inf
    if (noise_values := bank.noise_values(y.shape[1])) <= 0:
        raise InputError(
            f"samples: got {y.shape[2]}, too few to estimate the noise. Give noise_power."
        )
    return outputs / np.sqrt(bank.noise_power(y, x, outputs))[:, None, None], noise_values
