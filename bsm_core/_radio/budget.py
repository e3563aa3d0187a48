"""The link budget: from watts and metres to the SNR per sample, and the levels that limit it."""

import math

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import Complex, Real
from bsm_core._settings import SPEED_OF_LIGHT, Scenario, check_complete

BOLTZMANN = 1.380649e-23
REFERENCE_TEMPERATURE_K = 290.0
_REFERENCE_OFFSET_HZ = 1e6


def transmit_power_dbm(scenario: Scenario) -> float:
    """The power that is sent: `link.tx_power_dbm`, or less if the EIRP's limit asks for that."""
    link, gain_db = scenario.link, _peak_gain_dbi(scenario)
    allowed_dbm = None if link.eirp_limit_dbm is None else link.eirp_limit_dbm - gain_db
    return min(x for x in (link.tx_power_dbm, allowed_dbm) if x is not None)


def eirp_dbm(scenario: Scenario) -> float:
    return transmit_power_dbm(scenario) + _peak_gain_dbi(scenario)


def _peak_gain_dbi(scenario: Scenario) -> float:
    """The gain of the BS's narrowest beam, where its elements' pattern is strongest."""
    table = scenario.array.bs_pattern_table
    peak = 1.0 if table is None else table.amplitudes.max()
    return scenario.link.bs_gain_dbi + 10 * math.log10(scenario.array.bs_elements * peak**2)


def link_budget(scenario: Scenario) -> dict[str, float]:
    """The terms in dB (the powers in dBm) that add up to snr = M N P |β0|⁴ / σ².

    Empty without a transmit power. With a site's absolute gains, the path loss is the median's.
    """
    check_complete(scenario)
    link, array = scenario.link, scenario.array
    if not link.has_budget:
        return {}
    return {
        "Transmit power (dBm)": transmit_power_dbm(scenario),
        "BS element gain, out and back": 2 * link.bs_gain_dbi,
        "Tag element gain, in and out": 2 * link.tag_gain_dbi,
        "Path gain, out and back": 2 * float(np.median(_path_gain_db(scenario))),
        "Reflection loss": -link.reflection_loss_db,
        "Array factor M·N": 10 * math.log10(array.bs_elements * array.tag_elements),
        "Less thermal noise at 290 K (dBm)": -_thermal_dbm(scenario),
        "Noise figure": -link.noise_figure_db,
    }


def downlink_dbm(scenario: Scenario) -> Real:
    """By link, what one BS element puts on one tag element at the whole transmit power."""
    link, site = scenario.link, scenario.channel.site
    sent_dbm = transmit_power_dbm(scenario) + link.bs_gain_dbi
    power_dbm = sent_dbm + link.tag_gain_dbi + _path_gain_db(scenario)
    return np.broadcast_to(power_dbm, 1 if site is None else len(site))


def clutter_level(scenario: Scenario) -> float:
    """Return the clutter's mean power on an antenna over the noise, before beams and patterns.

    It is linear, and 0 without scatterers. On a site, `clutter.scr_db` refers to the median link.
    """
    if not scenario.clutter.scatterers:
        return 0.0
    elements = scenario.array.bs_elements * scenario.array.tag_elements
    return float(
        np.median(snr_by_link(scenario)) / elements * 10 ** (-scenario.clutter.scr_db / 10)
    )


def echo_of_one_square_metre(scenario: Scenario) -> Real:
    """The echo on an antenna, over the noise, of 1 m² where the tag is; by link, before beams.

    By the radar equation it is 4π / (λ² G²) times that of a lossless tag element of gain G.
    """
    link, array = scenario.link, scenario.array
    element = snr_by_link(scenario) / (array.bs_elements * array.tag_elements)
    without_tag = 10 ** ((link.reflection_loss_db - 2 * link.tag_gain_dbi) / 10)
    return element * without_tag * 4 * math.pi * (array.carrier_hz / SPEED_OF_LIGHT) ** 2


def target_level(scenario: Scenario) -> Real:
    """The echo of what carries the tag on an antenna, over the noise; by link, before beams."""
    rcs_dbsm = scenario.clutter.target_rcs_dbsm
    return echo_of_one_square_metre(scenario) * (0 if rcs_dbsm is None else 10 ** (rcs_dbsm / 10))


def leakage_level(scenario: Scenario) -> float:
    """The power that leaks from the transmitter into each antenna, over the noise."""
    link, isolation_db = scenario.link, scenario.hardware.isolation_db
    if not link.has_budget or isolation_db is None:
        return 0.0
    noise_dbm = _thermal_dbm(scenario) + link.noise_figure_db
    return float(10 ** ((transmit_power_dbm(scenario) - isolation_db - noise_dbm) / 10))


def noise_level(scenario: Scenario, clutter: Real | float, radiated: Real | float = 1.0) -> Real:
    """Return the noise power over the thermal: 1 + (clutter + radiated · leakage) / dynamic range.

    `clutter` is a power on an antenna over the thermal noise, and `radiated` is the share of the
    transmit power that is sent. Without `hardware.dynamic_range_db` the result is 1.
    """
    range_db = scenario.hardware.dynamic_range_db
    share = 0.0 if range_db is None else 10 ** (-range_db / 10)
    return np.asarray(1 + (clutter + radiated * leakage_level(scenario)) * share)


def _thermal_dbm(scenario: Scenario) -> float:
    """kTB, with the sample rate as the bandwidth."""
    return 10 * math.log10(
        BOLTZMANN * REFERENCE_TEMPERATURE_K * scenario.protocol.sample_rate_hz / 1e-3
    )


def snr_by_link(scenario: Scenario) -> Real:
    """The linear SNR per sample of each link of a site, or of the one random link."""
    site = scenario.channel.site
    snr_db = np.full(1 if site is None else len(site), scenario.link.snr_db)
    if budget := link_budget(scenario):
        path_gain_db = _path_gain_db(scenario)
        snr_db[:] = sum(budget.values()) + 2 * (path_gain_db - np.median(path_gain_db))
    return np.asarray(10 ** (snr_db / 10))


def _path_gain_db(scenario: Scenario) -> Real:
    """The one-way path gain: of free space at `link.distance_m`, or of each link of a site."""
    site, distance_m = scenario.channel.site, scenario.link.distance_m
    if distance_m is None:
        assert site is not None
        return 10 * np.log10(site.power)
    wavelength_m = SPEED_OF_LIGHT / scenario.array.carrier_hz
    return np.array([20 * math.log10(wavelength_m / (4 * math.pi * distance_m))])


def tone_hz(scenario: Scenario, tones: Complex) -> Real:
    """Each tone's unsigned offset from the carrier. Its chips (last axis) start at phase 0."""
    return np.abs(np.angle(tones[..., 1])) / (2 * np.pi) * scenario.protocol.sample_rate_hz


def phase_noise_dbc_hz(scenario: Scenario, offset_hz: ArrayLike) -> Real:
    """L(f): the single-sideband phase noise at these offsets from the carrier."""
    hardware = scenario.hardware
    assert hardware.phase_noise_dbc_hz is not None
    decades = np.log10(np.divide(offset_hz, _REFERENCE_OFFSET_HZ))
    return np.asarray(hardware.phase_noise_dbc_hz - hardware.phase_noise_slope_db * decades)


def round_trip_s(scenario: Scenario) -> Real:
    site, distance_m = scenario.channel.site, scenario.link.distance_m
    if distance_m is None:
        assert site is not None
        return 2 * site.range_m / SPEED_OF_LIGHT
    return np.full(1 if site is None else len(site), 2 * distance_m / SPEED_OF_LIGHT)


def left_by_one_oscillator(offset_hz: Real, delay_s: Real | float) -> Real:
    """Return the factor min(2π f τ, √2) on the phase noise's amplitude, at offset f and delay τ.

    It is what mixing a return with the oscillator that sent it leaves (range correlation).
    """
    return np.asarray(np.minimum(2 * np.pi * offset_hz * delay_s, 2**0.5))


def noise_amplitudes(scenario: Scenario, offset_hz: Real, delay_s: Real) -> tuple[Real, Real]:
    """Return the phase noise's amplitude at `offset_hz` per unit of (the leakage's, an echo's).

    Both are √(L(f) · sample rate) if `hardware.leakage_delay_s` is None, for two oscillators. Else
    that is times min(2π f τ, √2), where τ is that delay, or for the echo `delay_s`.
    """
    level = 10 ** (phase_noise_dbc_hz(scenario, offset_hz) / 10)
    amplitude = np.sqrt(level * scenario.protocol.sample_rate_hz)
    if (leakage_s := scenario.hardware.leakage_delay_s) is None:
        return amplitude, amplitude
    leakage, echo = (left_by_one_oscillator(offset_hz, s) for s in (leakage_s, delay_s))
    return amplitude * leakage, amplitude * echo
