"""A receiver that learns its noise from samples: its spectrum, and the directions it comes from.

Phase noise is strongest near the carrier, and arrives on all antennas at once. So the antennas
are split into groups: each of the two strongest directions of the noise, and all the others. Each
group gets a smooth spectrum of its own, by which its samples are whitened.

Spectra are taken with the cosine transform (DCT-II). Unlike the Fourier transform, it sees no jump
between a window's ends, so steep noise does not leak into the tag's frequency. Phase noise gives
real coefficients, so each counts as half a complex value: white noise alarms less than allowed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bsm_core._numerics import Complex, Real, energy, power
from bsm_core._radio import effective_cells, threshold_with_estimate
from bsm_core._receiver.filters import FilterBank, search_threshold
from bsm_core._receiver.spectrum import ReceiveBeams

FEWEST_FREE_SAMPLES = 30
"""A window that has fewer beside the clutter and the tag cannot show the colour of its noise."""
_LISTENING_PERIODS = 64
_DIRECTIONS = 2
_FEWEST_COEFFICIENTS, _ENOUGH_COEFFICIENTS = 24, 128
_PRIOR_SPREAD = np.array([np.inf, 2.0, 0.5, 1.0, 0.3])
"""How large each parameter of `_Band.terms` is expected to be, before any samples are seen."""
_MISFIT = 0.05
"""The relative error that is allowed for because real spectra are not exactly that smooth."""
_LARGEST_BURST = 10.0
"""An output's energy beyond this, in units of the noise, is taken for the tag's."""
_TAIL_ALLOWANCE = 0.7
"""A fit to few values errs far more often than its variance says, so it counts this many fewer."""
_FEWEST_NOISE_VALUES = 1.25
"""Below this the F distribution is far too wary: the prior, not the samples, bounds the error."""
_NEWTON_STEPS = 12


class _Band(NamedTuple):
    """The frequencies, in cycles a sample, between which the noise is fitted closely."""

    low: float
    centre: float
    high: float

    def terms(self, samples: int) -> Real:
        """The functions that add up to a log spectrum, at each DCT coefficient of a window.

        They are one parabola in log frequency inside the band, and another below it. Above the
        band the spectrum is held level. The shape is (samples, parameters).
        """
        frequency = np.clip(np.arange(samples), 1, None) / (2 * samples)
        x = np.log(np.minimum(frequency, self.high) / self.centre)
        inside = np.maximum(x, np.log(self.low / self.centre))
        below = x - inside
        return np.stack([np.ones(samples), x, inside**2, below, below**2], axis=1)

    def coefficients(self, samples: int) -> slice:
        """The DCT coefficients of a window that enter the fit."""
        return slice(1, min(samples, round(2 * samples * self.high) + 1))


@dataclass(frozen=True, eq=False)
class NoiseEstimate:
    """The noise of each window, as learnt from samples.

    Attributes:
        band: The frequencies that were fitted.
        directions: The noise's strongest directions, orthonormal; (windows, directions, antennas).
        seen: The energy of the noise that was seen along each; (windows, directions).
        spectra: The parameters of each group's log spectrum; (windows, groups, parameters).
        one_sidedness: From 0 where a group's noise is circular, to 1 where it is all phase or all
            amplitude; (windows, groups).
    """

    band: _Band
    directions: Complex
    seen: Real
    spectra: Real
    one_sidedness: Real

    def rows(self) -> list["NoiseEstimate"]:
        arrays = zip(self.directions, self.seen, self.spectra, self.one_sidedness, strict=True)
        return [NoiseEstimate(self.band, *(x[None] for x in row)) for row in arrays]

    @classmethod
    def joined(cls, rows: Sequence["NoiseEstimate"]) -> "NoiseEstimate":
        arrays = ((row.directions, row.seen, row.spectra, row.one_sidedness) for row in rows)
        return cls(rows[0].band, *map(np.concatenate, zip(*arrays, strict=True)))

    def outputs(self, bank: FilterBank, samples: Complex, downlink: Complex) -> Complex:
        """The bank's outputs after whitening, in units of the noise.

        Samples (windows, antennas, length) under a downlink (windows or 1, length) give
        (windows, hypotheses, antennas). The bank has one signature.
        """
        heard = _coefficients(samples, downlink, bank.clutter_basis(downlink))
        filters = _dct(bank.filters())
        weights = np.exp(-self.spectra @ self.band.terms(samples.shape[2]).T)
        variance = weights @ power(filters).T
        # A real filter passes pure phase noise on one axis, and the noisier axis sets the alarms.
        lopsided = np.abs(weights @ (filters**2).T)
        variance = np.maximum(variance + self.one_sidedness[..., None] * lopsided, 1e-300)
        level = 1 / variance

        along, rest = _split(heard, self.directions)
        filters = filters.conj().T
        strongest = (along * weights[:, :-1]) @ filters / np.sqrt(variance[:, :-1])
        # Directions are known only roughly, so a burst of noise along one leaks into the rest.
        burst = np.minimum(power(strongest), _LARGEST_BURST) * (level[:, :-1] - level[:, -1:])
        leak = (np.maximum(burst, 0) / self.seen[..., None]).sum(axis=1, keepdims=True)
        others = (rest * weights[:, -1:]) @ filters / np.sqrt(variance[:, -1:] * (1 + leak))
        outputs = others + self.directions.transpose(0, 2, 1) @ strongest
        return np.asarray(outputs.transpose(0, 2, 1))


def estimate_noise(bank: FilterBank, samples: Complex, downlink: Complex) -> NoiseEstimate:
    """Learn each window's noise from its own samples, without the clutter and the tag.

    Samples are (windows, antennas, length) and the downlink (windows or 1, length), at unit power.
    The bank has one signature, and is for that length.
    """
    not_noise = _clutter_and_tag(bank, _likeliest_template(bank, samples, downlink), downlink)
    noise = _coefficients(samples, downlink, not_noise)[:, :, None]
    kept = _share_kept(not_noise * np.exp(-1j * np.angle(downlink))[..., None])
    return _fitted_noise(_band_of(bank, 1), noise, kept, power(samples).mean(axis=(1, 2)))


def listening_windows(period: int, samples: int) -> int:
    """For how many windows of this length the BS listens to its noise, where it does so ahead."""
    return math.ceil(_LISTENING_PERIODS * period / samples)


def estimate_noise_ahead(
    bank: FilterBank, samples: Complex, downlink: Complex, repeats: int
) -> NoiseEstimate:
    """As `estimate_noise`, from windows without the tag: one from every `repeats` in a row."""
    noise = _coefficients(samples, downlink, bank.clutter_basis(downlink))
    noise = noise.reshape(-1, repeats, *noise.shape[1:]).swapaxes(1, 2)
    kept = _share_kept(bank.clutter_basis(np.ones_like(downlink[:1])))
    received = power(samples[::repeats]).mean(axis=(1, 2))
    return _fitted_noise(_band_of(bank, repeats), noise, kept, received)


@lru_cache(maxsize=32)
def coloured_threshold(
    bank: FilterBank,
    antennas: int,
    p_fa: float,
    repeats: int | None = None,
    beams: ReceiveBeams | None = None,
) -> float:
    """The energy that the largest of `NoiseEstimate.outputs` exceeds with probability `p_fa`.

    `repeats` is that of `estimate_noise_ahead`, or None for `estimate_noise`. With `beams`, the
    threshold is for the strongest of them, and else for the energy on all antennas.
    """
    sizes, values = _group_sizes(antennas), _noise_values(bank, antennas, repeats)
    if beams is not None:  # a beam may lie along the direction whose noise is known worst
        return search_threshold(bank, antennas, p_fa, values.min(), beams)
    return _threshold_on_sum(
        sizes, values, p_fa / effective_cells([bank.filters()], antennas, p_fa)
    )


def _fitted_noise(band: _Band, noise: Complex, kept: Real, received: Real) -> NoiseEstimate:
    """The estimate from DCT coefficients of noise, shape (windows, antennas, repeats, length).

    `kept` is as from `_share_kept`. `received` is each window's mean power, whose rounding error
    is the least noise that is believed.
    """
    windows, antennas, repeats, length = noise.shape
    fitted, sizes = band.coefficients(length), _group_sizes(antennas)
    noise = noise[..., fitted].reshape(windows, antennas, -1)
    rounding = 1e-26 * received[:, None] + 1e-200

    # Along a direction that was picked for its strength, the same coefficients look too strong.
    # So the even ones are measured along the directions of the odd ones, and the other way round.
    levels, squares = np.empty((2, windows, len(sizes), noise.shape[2]), complex)
    for half in 0, 1:
        along, rest = _split(noise[..., half::2], _strongest_directions(noise[..., 1 - half :: 2]))
        for total, of_each in (levels, power), (squares, np.square):
            total[:, :-1, half::2] = of_each(along)
            total[:, -1, half::2] = of_each(rest).sum(axis=1) / sizes[-1]
    levels = levels.real + rounding[..., None]

    terms = band.terms(length)[fitted]
    mean_levels = levels.reshape(windows, len(sizes), repeats, -1).mean(axis=2)
    spectra = _fit_log_spectrum(mean_levels, kept[:, None, fitted], repeats * sizes / 2, terms)
    weights = np.tile(np.exp(-spectra @ terms.T), repeats)
    by_half = np.abs([(squares * weights)[..., half::2].sum(axis=2) for half in (0, 1)])
    one_sidedness = by_half.sum(axis=0) / (levels * weights).sum(axis=2)
    directions = _strongest_directions(noise)
    seen = energy(directions.conj() @ noise) + rounding
    return NoiseEstimate(band, directions, seen, spectra, one_sidedness)


def _noise_values(bank: FilterBank, antennas: int, repeats: int | None) -> Real:
    """Return for each group how many complex values would give its level as precisely as the fit.

    `repeats` is the number of windows heard ahead, or None if each window gives its own noise.
    """
    length, hypotheses = bank.templates.shape[2], bank.templates.shape[1]
    carrier, band = np.ones((1, length), complex), _band_of(bank, repeats or 1)
    not_noise = bank.clutter_basis(carrier)
    if repeats is None:
        not_noise = _clutter_and_tag(bank, bank.templates[:, hypotheses // 2], carrier)
    terms, fitted = band.terms(length), band.coefficients(length)
    information = terms[fitted].T * _share_kept(not_noise)[0, fitted] @ terms[fitted]
    at_tag, sizes, prior = _filter_spectrum(bank) @ terms, _group_sizes(antennas), _PRIOR_SPREAD**-2
    variances = [
        at_tag @ np.linalg.solve(values * information + np.diag(prior), at_tag)
        for values in (repeats or 1) * sizes / 2
    ]
    noise_values = 1 / (np.array(variances) + _MISFIT**2 / sizes) - _TAIL_ALLOWANCE
    return np.maximum(noise_values, _FEWEST_NOISE_VALUES)


def _threshold_on_sum(sizes: Real, noise_values: Real, p_fa: float) -> float:
    """The threshold on the groups' total energy, each over a noise estimate of so many values.

    Each group's energy has an F distribution, and their tails are convolved on a grid.
    """
    groups = list(zip(sizes, noise_values, strict=True))
    highest = sum(threshold_with_estimate(n, p_fa / len(sizes), values) for n, values in groups)
    grid = np.linspace(0, highest, 2048)
    total, *others = (special.betaincc(n, values, grid / (grid + values)) for n, values in groups)
    for tail in others:
        between = (total[1:] + total[:-1]) / 2
        total = tail + np.append(0, np.convolve(-np.diff(tail), between)[: len(between)])
    return float(np.interp(-np.log(p_fa), -np.log(np.maximum(total, 1e-300)), grid))


def _fit_log_spectrum(levels: Real, kept: Real, values: Real, terms: Real) -> Real:
    """The likeliest parameters of each spectrum (Whittle's likelihood), by damped Newton steps.

    `levels` (windows, groups, coefficients) has the mean `kept` times the spectrum, and each is
    worth its group's number of complex `values`. The result is (windows, groups, parameters).
    """
    prior = np.diag(_PRIOR_SPREAD**-2)
    pairs = (terms[:, :, None] * terms[:, None]).reshape(len(terms), -1)

    def step(gradient: Real, curvature: Real, parameters: Real) -> Real:
        """The change of the parameters, from the likelihood's derivatives at each coefficient."""
        hessian = (values[:, None] * curvature @ pairs).reshape(*levels.shape[:2], *prior.shape)
        slope = values[:, None] * gradient @ terms - parameters @ prior
        return np.linalg.solve(hessian + prior, slope[..., None])[..., 0]

    kept = np.broadcast_to(kept, levels.shape)
    parameters = step(kept * np.log(2 * levels / kept), kept, np.zeros(len(prior)))
    for _ in range(_NEWTON_STEPS):
        ratio = levels * np.exp(-parameters @ terms.T)
        parameters = parameters + step(ratio - kept, np.maximum(ratio, kept), parameters)
    return parameters


@lru_cache(maxsize=32)
def _band_of(bank: FilterBank, repeats: int) -> _Band:
    """The frequencies of the bank's filters, widened until `repeats` windows hold enough noise."""
    length = bank.templates.shape[2]
    low, centre, high = np.searchsorted(_filter_spectrum(bank).cumsum(), [0.2, 0.5, 0.8]).clip(1)
    widening = np.clip(_ENOUGH_COEFFICIENTS / (centre * repeats**0.5), 1.5, 4)
    edges = low / widening, centre, max(high * widening, _FEWEST_COEFFICIENTS / repeats**0.25)
    return _Band(*(float(edge) / (2 * length) for edge in edges))


def _filter_spectrum(bank: FilterBank) -> Real:
    """The share of the bank's energy in each DCT coefficient."""
    return np.asarray(power(_dct(bank.filters())).mean(axis=0))


def _likeliest_template(bank: FilterBank, samples: Complex, downlink: Complex) -> Complex:
    """Return the tag's waveform in each window's best hypothesis; (windows or 1, samples)."""
    if bank.templates.shape[1] == 1:
        return bank.templates[:, 0]
    outputs = bank.correlate(samples, downlink, np.zeros(1, np.int64))
    return np.asarray(bank.templates[0, energy(outputs).argmax(axis=1)])


def _clutter_and_tag(bank: FilterBank, template: Complex, downlink: Complex) -> Complex:
    """Orthonormal columns that span the clutter and the tag; spare columns are zero.

    A tag that switches between few states also sends a tone's mirror image and third harmonic.
    """
    tag = [template]
    if bank.are_tones:
        tag += [template.conj(), template**3, template.conj() ** 3]
    clutter = np.broadcast_to(bank.envelopes, (len(template), *bank.envelopes.shape))
    columns = np.concatenate([clutter, np.stack(tag, axis=2)], axis=2) * downlink[..., None]
    basis, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(basis * (sizes > 1e-9 * sizes[:, :1])[:, None])


def _share_kept(basis: Complex) -> Real:
    """The share of each DCT coefficient's noise that is left once `basis` is projected off."""
    return np.asarray(np.maximum(1 - power(_dct(basis.transpose(0, 2, 1))).sum(axis=1), 1e-9))


def _group_sizes(antennas: int) -> Real:
    """The dimensions of each group: one for each strongest direction, then all that remain."""
    directions = min(_DIRECTIONS, antennas - 1)
    return np.array([1.0] * directions + [antennas - directions])


def _strongest_directions(noise: Complex) -> Complex:
    """The principal eigenvectors of the noise over the antennas, as rows, the strongest first."""
    vectors = np.linalg.eigh(noise @ noise.conj().transpose(0, 2, 1))[1][..., ::-1]
    return np.asarray(vectors[..., : len(_group_sizes(noise.shape[1])) - 1].transpose(0, 2, 1))


def _split(signals: Complex, directions: Complex) -> tuple[Complex, Complex]:
    """The antennas' signals along each direction, and what is left on each antenna."""
    along = directions.conj() @ signals
    return along, signals - directions.transpose(0, 2, 1) @ along


def _coefficients(samples: Complex, downlink: Complex, unwanted: Complex) -> Complex:
    """The DCT of the demodulated samples, with the orthonormal columns `unwanted` projected off."""
    rest = samples - (samples @ unwanted.conj()) @ unwanted.transpose(0, 2, 1)
    return _dct(rest * downlink.conj()[:, None])


def _dct(signals: Complex) -> Complex:
    return np.asarray(fft.dct(signals, norm="ortho"))
