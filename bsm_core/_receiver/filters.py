"""The BS receiver on raw samples: project off the clutter, correlate, search, measure the noise."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsm_core._numerics import Complex, Index, Real, energy
from bsm_core._radio import (
    Signatures,
    bin_centres,
    effective_cells,
    read_cyclic,
    signatures,
    threshold_with_estimate,
)
from bsm_core._receiver.spectrum import ReceiveBeams
from bsm_core._settings import SHIFTS_A_CYCLE, InputError, Scenario, Signalling

MAX_HYPOTHESES = 2048
_MAX_TEMPLATE_VALUES = 2**23


class Search(NamedTuple):
    """The largest clock error and Doppler shift, of either sign, that the receiver searches."""

    clock_ppm: float
    doppler_cycles: float
    """Cycles a sample."""

    @classmethod
    def of(cls, scenario: Scenario) -> "Search":
        hardware, protocol = scenario.hardware, scenario.protocol
        doppler = scenario.doppler_hz(protocol.doppler_search_mps) / protocol.sample_rate_hz
        return cls(hardware.clock_ppm if hardware.clock_search else 0.0, doppler)

    def shifts(self, samples: int) -> Real:
        """The Doppler hypotheses for a window, in cycles over all of it."""
        span = 2 * self.doppler_cycles * samples
        return bin_centres(max(1, math.ceil(SHIFTS_A_CYCLE * span)), span)


NO_SEARCH = Search(0.0, 0.0)


@dataclass(frozen=True, eq=False)
class FilterBank:
    """The receiver's matched filters for windows of one length.

    Attributes:
        templates: The tag's waveform under each hypothesis; (signatures, hypotheses, samples).
        delay: Each hypothesis's delay, in chips.
        clock_ppm: Each hypothesis's clock error.
        envelopes: They span what the clutter does to the downlink; (samples, 2 · guard bins + 1).
        are_tones: Whether the templates are tones.
    """

    templates: Complex
    delay: Real
    clock_ppm: Real
    envelopes: Real
    are_tones: bool

    def correlate(self, samples: Complex, downlink: Complex, signature: Index) -> Complex:
        """Return the outputs of unit-norm matched filters that are orthogonal to the clutter.

        `samples` (windows, M, samples) under `downlink` (windows or 1, samples) give (windows,
        hypotheses, M). `signature` is the number of the tag's sequence in each window.
        """
        templates = self.templates[signature] if len(self.templates) > 1 else self.templates
        filters, basis = templates * downlink[:, None], self.clutter_basis(downlink)
        filters = filters - (filters @ basis.conj()) @ basis.transpose(0, 2, 1)
        filters = filters.conj() / np.sqrt(np.maximum(energy(filters), 1e-12))[..., None]
        rows = samples.reshape(len(filters), -1, samples.shape[2])  # one product for equal filters
        outputs = rows @ filters.astype(samples.dtype).transpose(0, 2, 1)
        return np.asarray(outputs.reshape(*samples.shape[:2], -1).transpose(0, 2, 1))

    def noise_power(self, samples: Complex, downlink: Complex, outputs: Complex) -> Real:
        """Each window's noise power a sample, without clutter and the strongest of `outputs`."""
        self.check_shows_noise()
        basis = self.clutter_basis(downlink)
        rest = samples - (samples @ basis.conj()) @ basis.transpose(0, 2, 1)
        whole = energy(rest).sum(axis=1)
        left = np.maximum(whole - energy(outputs).max(axis=1), 1e-14 * whole + np.finfo(float).tiny)
        return np.asarray(left / self.noise_values(samples.shape[1]))

    def check_shows_noise(self) -> None:
        if self.noise_values(1) <= 0:
            raise InputError(
                "hardware.dynamic_range_db: model=sampled measures the noise in each window, but "
                f"one of {len(self.envelopes)} samples is too short. Use longer frames and dwells."
            )

    def noise_values(self, antennas: int) -> int:
        """How many complex values the estimate of `noise_power` rests on."""
        samples, clutter = self.envelopes.shape
        return int(antennas * (samples - clutter - 1))

    def filters(self, signature: int = 0) -> Complex:
        """The unit-norm filters under an unmodulated carrier, shape (hypotheses, samples)."""
        basis = np.linalg.qr(self.envelopes)[0]
        kept = self.templates[signature] - self.templates[signature] @ basis @ basis.T
        return np.asarray(kept / np.sqrt(np.maximum(energy(kept), 1e-12))[:, None])

    def clutter_basis(self, downlink: Complex) -> Complex:
        """Orthonormal columns that span the clutter, shape (windows or 1, samples, envelopes)."""
        if self.envelopes.shape[1] == 1:
            return np.asarray(downlink / np.sqrt(energy(downlink))[:, None])[..., None]
        return np.linalg.qr(downlink[..., None] * self.envelopes)[0]


def tag_signatures(scenario: Scenario, signalling: Signalling) -> Signatures:
    """What the scenario's tag sends and its receiver expects."""
    return signatures(scenario.waveform, scenario.hardware.tag_states, signalling == "random_tone")


def scenario_bank(scenario: Scenario, signalling: Signalling, samples: int) -> FilterBank:
    return filter_bank(tag_signatures(scenario, signalling), Search.of(scenario), samples)


@lru_cache(maxsize=16)
def filter_bank(tag: Signatures, search: Search, samples: int) -> FilterBank:
    """Return the filters that search a window of this length for delay, clock error and Doppler.

    Delays lie half a chip apart, and a tone needs none. Clock rates lie half a cycle or chip apart
    over the window. Raises InputError if that takes too many hypotheses.
    """
    period, time = tag.settings.period, np.arange(samples)
    frequency = np.angle(tag.nominal[:, 1]) / (2 * np.pi)
    span = 2e-6 * search.clock_ppm
    fastest = np.abs(frequency).max() if tag.are_tones else 1
    errors = bin_centres(max(1, math.ceil(2 * span * fastest * samples)), span)
    delays = np.zeros(1) if tag.are_tones else np.arange(0, period, 0.5)
    shifts = search.shifts(samples)
    hypotheses = errors.size * delays.size * shifts.size
    most = min(MAX_HYPOTHESES, max(1, _MAX_TEMPLATE_VALUES // (samples * len(frequency))))
    if hypotheses > most:
        raise InputError(
            f"hardware.clock_ppm, protocol.doppler_search_mps and waveform.period={period} need a "
            f"search over {hypotheses} hypotheses in {samples} samples, expected at most {most}."
        )
    error, delay, shift = (grid.ravel() for grid in np.meshgrid(errors, delays, shifts))
    chips = np.outer(1 + error, time) - delay[:, None]
    if tag.are_tones:
        templates = np.exp(2j * np.pi * np.multiply.outer(frequency, chips))
    else:
        templates = read_cyclic(tag.curve, np.zeros(1, np.int64), chips)[None]
    templates = templates * np.exp(2j * np.pi * np.outer(shift, bin_centres(samples, 1)))
    # Slow drift is a low polynomial over one window: each guard bin adds two degrees.
    envelopes = np.polynomial.legendre.legvander(
        bin_centres(samples, 2), 2 * tag.settings.guard_bins
    )
    return FilterBank(templates, delay, error * 1e6, envelopes, tag.are_tones)


@lru_cache(maxsize=128)
def bank_of_signature(bank: FilterBank, signature: int) -> FilterBank:
    return replace(bank, templates=bank.templates[signature, None])


@lru_cache(maxsize=32)
def search_threshold(
    bank: FilterBank,
    antennas: int,
    p_fa: float,
    noise_values: float,
    beams: ReceiveBeams | None = None,
) -> float:
    """The threshold on the bank's largest energy, over all antennas or the best of `beams`."""
    axes, summed = ([], antennas) if beams is None else (beams.filters(), 1)
    cells = effective_cells([bank.filters(), *axes], summed, p_fa)
    return threshold_with_estimate(summed, p_fa / cells, noise_values)
