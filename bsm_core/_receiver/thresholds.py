"""The threshold at which each detector of the air crosses with probability `p_fa` and no tag."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from bsm_core._channel import draw_clutter, draw_errors
from bsm_core._echoes import ClutterEchoes
from bsm_core._numerics import Complex, Mask, Real, energy, slices
from bsm_core._radio import (
    Beams,
    cfar_threshold,
    clutter_level,
    clutter_threshold,
    noise_level,
    radiated_shares,
)
from bsm_core._receiver.coloured_noise import coloured_threshold, listening_windows
from bsm_core._receiver.filters import bank_of_signature, scenario_bank, search_threshold
from bsm_core._receiver.front_end import Chains
from bsm_core._receiver.spectrum import ReceiveBeams, receive_beams
from bsm_core._settings import (
    MODULATED,
    ArraySettings,
    ClutterSettings,
    HardwareSettings,
    InputError,
    Scenario,
    Signalling,
)

SMALLEST_CALIBRATED_P_FA = 1e-5
_EXCEEDANCES = 200
_LEVELS = 400


class FrameTest(NamedTuple):
    """A frame crosses if its energy exceeds `energy`, or the strongest of `beams` `peak`."""

    energy: float
    beams: ReceiveBeams | None = None
    peak: float = math.inf

    @property
    def least_energy(self) -> float:
        """The energy below which no frame crosses: a receive beam holds at most all of it."""
        return min(self.energy, self.peak)

    def crosses(self, outputs: Complex) -> Mask:
        """Whether each vector of outputs, along the last axis, passes the test."""
        crossed = energy(outputs) > self.energy
        if self.beams is not None:
            crossed |= self.beams.spectrum(outputs).max(axis=-1) > self.peak
        return crossed

    def observed(self, outputs: Complex) -> Real | Complex:
        """What a protocol learns of a frame: its outputs, or without beams only their energy."""
        return energy(outputs) if self.beams is None else outputs


def measures_noise(scenario: Scenario, signalling: Signalling) -> bool:
    """Whether the receiver estimates its noise from each window's samples."""
    is_unknown = scenario.hardware.dynamic_range_db is not None
    return scenario.model == "sampled" and signalling in MODULATED and is_unknown


def energy_test(
    scenario: Scenario, signalling: Signalling, downlink: Beams, p_fa: float
) -> FrameTest:
    """The test on a frame's energy. For an unmodulated tag it allows for the clutter."""
    if signalling in MODULATED:
        return FrameTest(_modulated_threshold(scenario, signalling, p_fa))
    samples = scenario.frame_samples if signalling == "energy" else 1
    dimensions = Chains.of(scenario).count * samples
    if not scenario.clutter.scatterers:
        return FrameTest(float(cfar_threshold(dimensions, p_fa)))
    return FrameTest(_threshold_over_clutter(scenario, downlink, dimensions, p_fa))


def beam_test(scenario: Scenario, signalling: Signalling, energy_share: float) -> FrameTest:
    """The test on a frame's strongest beam. `energy_share` of `p_fa` goes to its energy."""
    if signalling not in MODULATED:
        raise InputError("Detection in receive beams needs a modulated tag.")
    beams, p_fa = receive_beams(Chains.of(scenario).outputs), scenario.protocol.p_fa
    peak = _modulated_threshold(scenario, signalling, p_fa * (1 - energy_share), beams)
    if not energy_share:
        return FrameTest(math.inf, beams, peak)
    return FrameTest(_modulated_threshold(scenario, signalling, p_fa * energy_share), beams, peak)


def _modulated_threshold(
    scenario: Scenario, signalling: Signalling, p_fa: float, beams: ReceiveBeams | None = None
) -> float:
    """The threshold on a modulated tag's frame: on its energy, or on the strongest of `beams`."""
    outputs = Chains.of(scenario).count
    bank = scenario_bank(scenario, signalling, scenario.frame_samples)
    if scenario.model == "sampled" and scenario.hardware.phase_noise_dbc_hz is not None:
        repeats = listening_windows(scenario.waveform.period, scenario.frame_samples)
        # The first signature is the lowest tone, whose noise is known worst.
        return coloured_threshold(bank_of_signature(bank, 0), outputs, p_fa, repeats, beams)
    noise_values = bank.noise_values(outputs) if measures_noise(scenario, signalling) else math.inf
    return search_threshold(bank, outputs, p_fa, noise_values, beams)


def _threshold_over_clutter(
    scenario: Scenario, downlink: Beams, dimensions: int, p_fa: float
) -> float:
    """The threshold that holds `p_fa` on average over the beams and the clutter's draws."""
    hardware, chains = scenario.hardware, Chains.of(scenario)
    bs_errors = HardwareSettings(
        bs_phase_error_deg=hardware.bs_phase_error_deg, bs_gain_error_db=hardware.bs_gain_error_db
    )
    # The noise is `quiet` without clutter, and rises by the share `rise` for each unit of it.
    radiated = float(radiated_shares(downlink).mean()) if hardware.per_element_power else 1.0
    unit = clutter_level(scenario) / scenario.array.bs_elements
    quiet = float(noise_level(scenario, 0.0, radiated))
    rise = float(noise_level(scenario, unit, radiated)) / quiet - 1
    draws = max(2**16, round(_EXCEEDANCES / p_fa))
    still = ClutterSettings(scatterers=scenario.clutter.scatterers, plugin=scenario.clutter.plugin)
    setup = scenario.array, bs_errors, still, downlink, draws, chains
    if chains.combines:
        levels, weights = _clutter_levels(*setup, rise)
    else:  # the noise follows the level itself, so one set of draws serves every power
        levels, weights = _clutter_levels(*setup, 0.0)
        levels = levels / (1 + rise * levels)
    left = scenario.frame_samples * 10 ** (-scenario.clutter.cancellation_db / 10)
    levels = levels * (left * clutter_level(scenario) / quiet)
    return _cached_threshold(tuple(levels), tuple(weights), dimensions, p_fa)


@lru_cache(maxsize=256)
def _cached_threshold(
    levels: tuple[float, ...], weights: tuple[float, ...], dimensions: int, p_fa: float
) -> float:
    """`clutter_threshold`, solved once for all batches."""
    return clutter_threshold(np.array(levels), np.array(weights), dimensions, p_fa)


@lru_cache(maxsize=8)
def _clutter_levels(
    array: ArraySettings,
    hardware: HardwareSettings,
    settings: ClutterSettings,
    downlink: Beams,
    draws: int,
    chains: Chains,
    rise: float,
) -> tuple[Real, Real]:
    """The distribution of unit clutter's energy on the chains, over 1 + rise · ‖H_sc w‖².

    Returns levels and their probabilities, in bins that grow finer toward the upper tail.
    """
    rng, levels = np.random.default_rng(0), np.empty(draws, np.float32)
    for run in slices(draws, max(settings.scatterers, array.bs_elements)):
        count = len(levels[run])
        clutter = draw_clutter(array, settings, rng, count)
        echoes = ClutterEchoes.of(array, clutter, draw_errors(array, hardware, rng, count))
        beams = downlink[rng.integers(len(downlink), size=count)]
        if chains.combines:
            vectors = echoes.vectors(np.arange(count), beams, beams)
            heard = energy(chains.combine(vectors, chains.listening(beams)))
            levels[run] = (heard / (1 + rise * energy(vectors)))[:, 0, 0]
        else:
            levels[run] = echoes.energies(np.arange(count), beams, beams)[:, 0, 0]
    ranked = np.sort(levels)[::-1].astype(float)
    edges = np.unique(np.geomspace(1, draws + 1, _LEVELS).round().astype(int)) - 1
    return np.add.reduceat(ranked, edges[:-1]) / np.diff(edges), np.diff(edges) / draws
