"""The tag's cyclic sequence α, and what a fractional delay Δτ does to it.

Sequences have unit mean power per chip. Delays and times are in chips.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import ROUNDING, Complex, Index, Real, power
from bsm_core._radio.arrays import quantise
from bsm_core._settings import InputError, WaveformSettings

STEPS_PER_CHIP = 64
_NEAR_TIE = 1e-3
_MOST_SIGNATURES = 64


@dataclass(frozen=True, kw_only=True)
class DealtWaveform(WaveformSettings):
    """The waveform of one tag among several: the tone of this many cycles a period."""

    tone: int


def pulse_response(settings: WaveformSettings, offset: ArrayLike) -> Complex:
    """Return the factor on each DFT bin of a sequence that is delayed by `offset` chips.

    `offset` is from 0 to 1, and the shape is `offset` + (period,). They are the eigenvalues of the
    paper's D(Δτ). Unless `two_tap` is set, the pulse is not truncated.
    """
    delay = np.asarray(offset, float)[..., None]
    frequency = np.fft.fftfreq(settings.period)
    if settings.two_tap or settings.pulse == "triangle":
        late = _pulse(settings, 1 - delay) * np.exp(-2j * np.pi * frequency)
        return np.asarray(_pulse(settings, delay) + late)
    aliases = (frequency + shift for shift in (-1, 0, 1))
    return np.asarray(
        np.sum([_spectrum(settings, f) * np.exp(-2j * np.pi * f * delay) for f in aliases], 0)
    )


def _pulse(settings: WaveformSettings, time: Real) -> Real:
    """The chip pulse at these times, in chips."""
    if settings.pulse == "triangle":
        return np.asarray(np.maximum(1 - np.abs(time), 0))
    if settings.pulse == "sinc":
        return np.sinc(time)
    beta = settings.rolloff  # the RRC pulse as three sincs, a form with no removable poles
    upper = np.cos(np.pi * (time + 0.25)) * np.sinc(beta * time + 0.25)
    lower = np.cos(np.pi * (time - 0.25)) * np.sinc(beta * time - 0.25)
    return np.asarray((1 - beta) * np.sinc((1 - beta) * time) + beta * (upper + lower))


def _spectrum(settings: WaveformSettings, frequency: Real) -> Real:
    """The band-limited pulse's spectrum at these frequencies, in cycles a chip."""
    excess = np.abs(frequency) - 0.5
    if settings.pulse == "sinc":
        return np.heaviside(-excess, 0.5)
    return np.cos(np.pi / 2 * np.clip(excess / settings.rolloff + 0.5, 0, 1))


@lru_cache(maxsize=1)
def offset_quadrature() -> tuple[Real, Real]:
    """Nodes and weights that average a smooth function over Δτ in [0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(48)
    return (nodes + 1) / 2, weights / 2


def tag_energy(sequence: ArrayLike, settings: WaveformSettings, offset: ArrayLike) -> Any:
    """‖α̃(Δτ)‖² per chip: the energy of the sequence as the BS samples it.

    Args:
        sequence: One period of complex chips, shape (period,).
        settings: Gives the period and the pulse.
        offset: The timing offsets Δτ in chips, from 0 to 1, of any shape.

    Returns:
        The energy, of the shape of `offset`. It is 1 for unit chips that lose nothing.
    """
    share = power(np.fft.fft(np.asarray(sequence))) / settings.period**2
    return power(pulse_response(settings, offset)) @ share


def mean_tag_energy(sequence: ArrayLike, settings: WaveformSettings) -> float:
    """`tag_energy` averaged over Δτ: the paper's αᴴ M̄ α per chip, or λ_α for α*."""
    offsets, weights = offset_quadrature()
    return float(weights @ tag_energy(sequence, settings, offsets))


def optimal_sequence(settings: WaveformSettings, clutter: ArrayLike | None = None) -> Complex:
    """α* = v_max(P⊥ M̄ P⊥), for a clutter subspace spanned by the columns of `clutter`.

    Without `clutter` the subspace is DC and the guard bins. All is then circulant and the answer is
    a tone; near-ties go to the best worst case over Δτ, then to the lowest frequency. For another
    subspace the eigenvector need not have constant modulus.

    Args:
        settings: Gives the period, the pulse and the guard bins.
        clutter: Columns that span the subspace to avoid, shape (period, columns).

    Returns:
        One period of complex chips with unit mean power, shape (period,).

    >>> settings = WaveformSettings()
    >>> round(mean_tag_energy(optimal_sequence(settings), settings), 6)
    0.998395
    """
    offsets, weights = offset_quadrature()
    mean = weights @ power(pulse_response(settings, offsets))
    if clutter is not None:
        return _principal_vector(mean, np.asarray(clutter, complex))
    worst = power(pulse_response(settings, np.linspace(0, 1, 65))).min(axis=0)
    bins = _free_bins(settings)
    for merit in mean, worst:
        bins = bins[merit[bins] >= merit[bins].max() * (1 - _NEAR_TIE)]
    return _tone(settings.period, min(bins, key=lambda k: min(k, settings.period - k)))


def _principal_vector(mean: Real, clutter: Complex) -> Complex:
    """The best sequence orthogonal to `clutter`, for the pulse's `mean` gain in each bin."""
    from scipy import linalg

    period = len(mean)
    if clutter.ndim != 2 or len(clutter) != period:
        raise InputError(f"clutter: got shape {clutter.shape}, expected ({period}, columns).")
    free = linalg.null_space(clutter.conj().T)
    if free.size == 0:
        raise InputError("clutter: its columns span everything, which leaves no sequence.")
    projected = free.conj().T @ linalg.circulant(np.fft.ifft(mean)) @ free
    values, vectors = np.linalg.eigh(projected)
    best = free @ vectors[:, values >= values[-1] * (1 - ROUNDING)]
    # LAPACK chooses the phase, and the basis where eigenvalues tie, differently on each processor.
    # The projection of the first tone that lies well within their space depends on neither.
    overlap = np.fft.fft(best, axis=0)
    share = power(overlap).sum(axis=1)
    vector = best @ overlap[np.argmax(share >= share.max() * (1 - _NEAR_TIE))].conj()
    return np.asarray(vector * period**0.5 / np.linalg.norm(vector))


def tag_sequence(settings: WaveformSettings) -> Complex:
    """The sequence that the tag sends. Each kind has constant modulus, so a passive tag can.

    Args:
        settings: As `scenario.waveform`. Its `name` selects the kind.

    Returns:
        One period of complex chips with unit modulus, shape (period,).

    >>> tag_sequence(WaveformSettings(period=4)).imag.round().tolist()
    [0.0, 1.0, 0.0, -1.0]
    """
    if isinstance(settings, DealtWaveform):
        return _tone(settings.period, settings.tone)
    if settings.name == "optimal":
        return optimal_sequence(settings)
    if settings.name == "eigen":
        return _tone(settings.period, settings.period // 2)
    sequence = np.exp(2j * np.pi * np.random.default_rng(settings.seed).random(settings.period))
    if settings.name == "basic":
        free = np.isin(np.arange(settings.period), _free_bins(settings))
        for _ in range(2000):  # alternate between the null space and the unit circle
            sequence = quantise(np.fft.ifft(np.fft.fft(sequence) * free), None)
    return np.asarray(sequence)


def _free_bins(settings: WaveformSettings) -> Index:
    """Return the DFT bins that the tag may use: all but DC and the guard bins around it."""
    return np.arange(settings.guard_bins + 1, settings.period - settings.guard_bins)


def _tone(period: int, cycles: Any) -> Complex:
    """One period of a complex tone, for each number of `cycles` in it."""
    return np.asarray(np.exp(2j * np.pi * np.multiply.outer(cycles, np.arange(period)) / period))


@dataclass(frozen=True, eq=False)
class Signatures:
    """The sequences that a tag may have been given, shape (signatures, period).

    The receiver listens for `nominal`. The tag sends `sent`, which its switch has rounded.
    """

    settings: WaveformSettings
    nominal: Complex
    sent: Complex
    are_tones: bool

    @classmethod
    def of_sequence(cls, settings: WaveformSettings, sequence: ArrayLike) -> "Signatures":
        """A user's own chips as the one signature, with their length as the period."""
        chips = np.asarray(sequence, complex)
        if chips.ndim != 1 or not np.isfinite(chips).all() or not chips.any():
            raise InputError("sequence: expected one period of finite chips, not all 0.")
        return cls(replace(settings, period=len(chips)), chips[None], chips[None], False)

    @cached_property
    def curve(self) -> Complex:
        """One period as sent, with `STEPS_PER_CHIP` points a chip; (signatures, points)."""
        response = pulse_response(self.settings, 1 - np.arange(STEPS_PER_CHIP) / STEPS_PER_CHIP)
        late = np.fft.ifft(np.fft.fft(self.sent)[:, None, :] * response)
        return np.roll(late, -1, axis=2).transpose(0, 2, 1).reshape(len(late), -1)


def read_cyclic(curves: Complex, row: Index, time: Real) -> Complex:
    """The periodic `curves[row]` at `time` in chips, interpolated. Both arguments broadcast."""
    position = time * STEPS_PER_CHIP
    below = np.floor(position)
    index, points = below.astype(np.int64), curves.shape[1]
    index -= index // points * points  # quicker than %
    at = row * points + index
    left, right = curves.take(at), curves.take(at + 1 - points * (index == points - 1))
    return np.asarray(left + (right - left) * (position - below))


@lru_cache(maxsize=8)
def signatures(settings: WaveformSettings, states: int | None, random_tones: bool) -> Signatures:
    """The configured sequence, or tones across the free bins, sent with `states` phases."""
    if random_tones:
        bins = _free_bins(settings)
        nominal = _tone(settings.period, bins[:: -(-len(bins) // _MOST_SIGNATURES)])
    else:
        nominal = tag_sequence(settings)[None]
    sent = quantise(nominal, None if states is None else states.bit_length() - 1)
    tones = random_tones or settings.is_tone
    return Signatures(settings, nominal if tones else sent, sent, tones)
