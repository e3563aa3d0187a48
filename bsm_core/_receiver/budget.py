"""The link budget as it is shown, from the transmit power down to the margin.

Its losses are those of a typical link. A simulation gives their spread.
"""

import math

import numpy as np

from bsm_core._channel import draw_paths
from bsm_core._numerics import Real, energy
from bsm_core._radio import (
    Directions,
    bin_centres,
    bs_codebook,
    clutter_level,
    downlink_dbm,
    echo_of_one_square_metre,
    eirp_dbm,
    element_gain,
    leakage_level,
    link_budget,
    noise_amplitudes,
    noise_level,
    panel_response,
    phase_noise_dbc_hz,
    round_trip_s,
    tag_codebook,
    tag_sequence,
    target_level,
    tone_hz,
    with_oversampling,
)
from bsm_core._receiver.front_end import Chains
from bsm_core._settings import Scenario

_LINKS, _FREQUENCIES = 255, 2048
_NEGLIGIBLE_DB, _AGREEMENT_DB = 0.005, 2.0
_THERMAL = "Less thermal noise at 290 K (dBm)"


def budget_rows(scenario: Scenario, simulated_db: float = math.nan) -> dict[str, float]:
    """The budget's rows in dB, by label. It needs a transmit power.

    The rows up to "SNR per sample" add up to it, and those from there to "Locked SNR" add up to
    that. After the margin come the EIRP, the levels behind the losses, and the downlink. A row
    of its own brings the locked SNR to `simulated_db`, if that is over 2 dB away.
    """
    terms, rows = link_budget(scenario), {}
    bandwidth_db = _db(scenario.protocol.sample_rate_hz)
    for label, value in terms.items():
        if label == _THERMAL:
            rows["Less thermal noise at 290 K (dBm/Hz)"] = value + bandwidth_db
            rows["Less the bandwidth (dBHz)"] = -bandwidth_db
        else:
            rows[label] = value
    snr_db = rows["SNR per sample"] = sum(terms.values())
    noise_losses, levels = _front_end(scenario)
    steps = _beam_gains(scenario) | noise_losses
    if abs(gap_db := simulated_db - snr_db - sum(steps.values())) > _AGREEMENT_DB:
        steps["What these rows miss, from the simulation"] = gap_db
    rows |= {label: value for label, value in steps.items() if abs(value) > _NEGLIGIBLE_DB}
    locked_db = rows["Locked SNR of a typical link"] = snr_db + sum(steps.values())
    if (required_db := scenario.link.required_snr_db) is not None:
        rows |= {"Required SNR": required_db, "Margin": locked_db - required_db}
    rows["EIRP of the narrowest beam (dBm)"] = eirp_dbm(scenario)
    rows |= levels
    if (sensitivity_dbm := scenario.hardware.tag_sensitivity_dbm) is not None:
        aimed_dbm = float(np.median(downlink_dbm(scenario))) + _db(scenario.array.bs_elements)
        rows["Power on a tag element, under a narrow beam (dBm)"] = aimed_dbm
        rows["Downlink margin over the tag's sensitivity"] = aimed_dbm - sensitivity_dbm
    return rows


def _beam_gains(scenario: Scenario) -> dict[str, float]:
    """Both beams' gains and their losses in dB, as medians over some draws of the channel."""
    array, hardware = scenario.array, scenario.hardware
    paths = draw_paths(scenario, np.random.default_rng(0), _LINKS)
    at_bs, at_tag = paths.bs[:, 0], paths.tag[:, 0]
    patterns = element_gain(array.pattern("bs"), at_bs) * element_gain(array.pattern("tag"), at_tag)
    exact = scenario.replace({"hardware.bs_phase_bits": None, "hardware.tag_phase_bits": None})
    off_centre, rounded = (_db(_pointing(s, at_bs, at_tag)) for s in (exact, scenario))
    sums = (
        (hardware.bs_phase_error_deg, array.bs_elements),
        (hardware.bs_phase_error_deg, array.bs_elements // Chains.of(scenario).count),
        (hardware.tag_phase_error_deg, array.tag_elements),
    )
    return {
        "BS beam gain": _db(array.bs_elements),
        "Tag beam gain": _db(array.tag_elements),
        "Main path's share, out and back": _db(np.abs(paths.gain[:, 0]) ** 4),
        "Element patterns, off broadside": _db(np.power(patterns, 4)),
        "Beams' widths, and pointing between them": off_centre,
        "Phase bits": rounded - off_centre,
        "Phase errors": sum(_db(_left_by_phase_errors(*each)) for each in sums),
    }


def _left_by_phase_errors(error_deg: float, elements: int) -> float:
    """The mean share of its power that a sum keeps: exp(-σ²) in phase, and the rest at random."""
    coherent = math.exp(-(math.radians(error_deg) ** 2))
    return coherent + (1 - coherent) / elements


def _pointing(scenario: Scenario, at_bs: Directions, at_tag: Directions) -> Real:
    """The share of the full gain that the best pair of codewords has toward each lone path."""
    array, chains = scenario.array, Chains.of(scenario)
    bs, tag = (
        with_oversampling(beams, scenario.codebook.oversampling)
        for beams in (bs_codebook(scenario), tag_codebook(scenario, array.tag.narrowest))
    )
    sending = bs.gain(at_bs.u, at_bs.v)
    response = panel_response(array.bs, at_bs.u, at_bs.v)[:, None, None]
    receiving = energy(chains.combine(response, chains.listening(bs[sending.argmax(axis=1)])))
    gain = sending.max(axis=1) * receiving[:, 0, 0] * tag.gain(at_tag.u, at_tag.v).max(axis=1)
    return np.asarray(gain / (array.bs_elements**2 * array.tag_elements))


def _front_end(scenario: Scenario) -> tuple[dict[str, float], dict[str, float]]:
    """In dB by label: the losses to dynamic range and phase noise, and the levels behind them."""
    hardware, (clutter, target, leakage) = scenario.hardware, _returns(scenario)
    white = float(noise_level(scenario, clutter + target))
    losses, levels = {"Rise of the noise": -_db(white)}, {}
    if clutter:
        label = "All clutter, as a cross-section at the tag's range (dBsm)"
        levels[label] = _db(clutter) - _db(echo_of_one_square_metre(scenario))
    if hardware.dynamic_range_db is not None or hardware.phase_noise_dbc_hz is not None:
        returns = {"Clutter": clutter, "Target": target, "Leakage": leakage}
        levels |= {f"{name} over the noise": _db(x) for name, x in returns.items() if x}
    if hardware.dynamic_range_db is not None:
        levels["Dynamic range"] = hardware.dynamic_range_db
    if hardware.phase_noise_dbc_hz is not None:
        offset_hz = tone_hz(scenario, tag_sequence(scenario.waveform))
        label = f"Phase noise at the tag's tone, {offset_hz / 1e3:g} kHz (dBc/Hz)"
        levels[label] = float(phase_noise_dbc_hz(scenario, offset_hz))
        losses["Phase noise"] = _phase_noise_loss(scenario, _noise_powers(scenario, offset_hz))
    return losses, levels


def side_lobe_loss_db(scenario: Scenario, samples: int) -> float:
    """What a window of this length loses to phase noise that is stronger above the tag's tone.

    The budget and `geometric` count the noise at the tone. An untapered filter also passes the
    rest through its side lobes, whose mean is 1 / (2 N sin²(π x)) at x cycles a sample away.
    """
    rate_hz = scenario.protocol.sample_rate_hz
    offset_hz = tone_hz(scenario, tag_sequence(scenario.waveform))
    hz = bin_centres(_FREQUENCIES, rate_hz)
    hz = hz[np.abs(hz) > offset_hz]
    away = np.sin(np.pi * (hz - offset_hz) / rate_hz)
    passed = np.minimum(1 / (2 * samples * away**2), samples) / _FREQUENCIES
    at_tone = _noise_powers(scenario, offset_hz)
    leaked = np.maximum(_noise_powers(scenario, np.abs(hz)) - at_tone[:, None], 0) @ passed
    return _phase_noise_loss(scenario, at_tone) - _phase_noise_loss(scenario, at_tone + leaked)


def gain_from_leakage_db(scenario: Scenario) -> float:
    """What several chains gain because leakage turns the phase noise away from the target."""
    powers = _noise_powers(scenario, tone_hz(scenario, tag_sequence(scenario.waveform)))
    return _phase_noise_loss(scenario, powers) - _phase_noise_loss(scenario, powers * [0, 1])


def _returns(scenario: Scenario) -> tuple[float, float, float]:
    """The clutter, the target under the locked beam, and the leakage, over the noise."""
    target = float(np.median(target_level(scenario))) * scenario.array.bs_elements
    return clutter_level(scenario), target, leakage_level(scenario)


def _noise_powers(scenario: Scenario, offset_hz: Real) -> Real:
    """The phase noise on a unit of leakage and of a typical echo; (2, *offsets)."""
    delay_s = np.asarray(np.median(round_trip_s(scenario)))
    return np.square(noise_amplitudes(scenario, offset_hz, delay_s))


def _phase_noise_loss(scenario: Scenario, powers: Real) -> float:
    """The change of the locked SNR in dB, for one offset's `_noise_powers`."""
    (clutter, target, leakage), (of_leakage, of_echoes) = _returns(scenario), powers
    white = float(noise_level(scenario, clutter + target))
    # The noise lies along one direction of the chains' outputs. Of the leakage's and the
    # clutter's, 1/R is along the echo, and of the target's all.
    each = (leakage * of_leakage + clutter * of_echoes) / white
    along = each + scenario.array.bs_elements * target * of_echoes / white
    across = (Chains.of(scenario).count - 1) * each
    return _db((1 + across) / (1 + across + along))


def _db(ratios: Real | float) -> float:
    """The median of power ratios, in dB."""
    return 10 * math.log10(max(float(np.median(ratios)), 1e-30))
