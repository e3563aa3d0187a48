"""Refusals that only the protocol, the receiver or a plug-in can tell, before any trial."""

import numpy as np

from bsm_core._channel import channel_matrices, clutter_matrices
from bsm_core._protocols import Guided, near_misses, protocol_of
from bsm_core._radio import bs_codebook, round_trip_s, tag_codebook, with_oversampling
from bsm_core._receiver import SMALLEST_CALIBRATED_P_FA, measures_noise, scenario_bank
from bsm_core._report.notes import warn
from bsm_core._settings import MODULATED, InputError, Scenario, Signalling, check_complete
from bsm_core._tags import check_tags


def check(scenario: Scenario) -> None:
    """Raise `InputError` if the scenario cannot run. Warn of a protocol's misspelled overrides."""
    check_complete(scenario)
    check_tags(scenario)
    protocol = protocol_of(scenario)
    signalling, p_fa = protocol.signalling, scenario.protocol.p_fa
    for name, meant in near_misses(protocol).items():
        warn(
            f"{type(protocol).__name__}.{name} overrides nothing, so the paper's {meant} "
            f"is used. Did you mean {meant}?"
        )
    if isinstance(protocol, Guided):
        _warn_of_uncalled_overrides(type(protocol))
    if scenario.channel.plugin:
        channel_matrices(scenario, trials=2)
    if scenario.clutter.plugin:
        clutter_matrices(scenario, trials=2)
    if scenario.codebook.plugin:
        bs_codebook(scenario), tag_codebook(scenario)
    if (oversampling := scenario.codebook.oversampling) > 1:
        with_oversampling(bs_codebook(scenario, scenario.array.bs.narrowest), oversampling)
        with_oversampling(tag_codebook(scenario, scenario.array.tag.narrowest), oversampling)
    if scenario.hardware.phase_noise_dbc_hz is not None:
        _check_phase_noise(scenario, signalling)
    if signalling not in MODULATED:
        if scenario.clutter.scatterers and p_fa < SMALLEST_CALIBRATED_P_FA:
            raise InputError(
                f"protocol.p_fa: got {p_fa}, expected at least {SMALLEST_CALIBRATED_P_FA} for an "
                "unmodulated tag, whose threshold is calibrated on drawn clutter."
            )
    elif scenario.model == "sampled" or scenario.protocol.doppler_search_mps:
        for samples in scenario.frame_samples, scenario.dwell_samples:
            bank = scenario_bank(scenario, signalling, samples)
            if measures_noise(scenario, signalling):
                bank.check_shows_noise()


def _warn_of_uncalled_overrides(kind: type[Guided]) -> None:
    callers = {"default_tag": "discover", "choose_bs": "align", "choose_tag": "align"}
    own = {x for x in (*callers, *callers.values()) if getattr(kind, x) is not getattr(Guided, x)}
    for name, caller in callers.items():
        if name in own and caller not in own:
            warn(f"{kind.__name__}.{name} has no effect: Guided.{caller} never calls it.")


def _check_phase_noise(scenario: Scenario, signalling: Signalling) -> None:
    """Refuse phase noise if the tag sends no tone, or one oscillator on a site without delays."""
    if scenario.measure == "ceiling":  # which runs no protocol
        signalling = "designed"
    if signalling != "random_tone" and not (signalling == "designed" and scenario.waveform.is_tone):
        what = f"waveform={scenario.waveform.name} is no tone"
        if signalling not in MODULATED:
            what = f"the tag of protocol={scenario.protocol.name} does not modulate"
        raise InputError(
            f"hardware.phase_noise_dbc_hz counts at the tag's tone, but {what}. Set "
            "hardware.phase_noise_dbc_hz=null, or choose another."
        )
    if scenario.hardware.leakage_delay_s is not None and np.isnan(round_trip_s(scenario)).any():
        raise InputError(
            "hardware.leakage_delay_s needs each link's delay, but the path table has none. Add "
            "delays to it, or set hardware.leakage_delay_s=null for two oscillators."
        )
