"""Phase noise on `sampled`: a drawn process, and a receiver that must learn it."""

import numpy as np
import pytest
from scipy import signal
from support import assert_rate, decibels, run, scenario

from bsm_core import Protocol
from bsm_core._air import Air, Attempts
from bsm_core._air.medium import Streams
from bsm_core._air.sampled import SampledMedium
from bsm_core._channel import draw_paths
from bsm_core._receiver import side_lobe_loss_db
from bsm_core._report.notes import notes
from bsm_core._trials import make_medium

DIGITAL = {
    "array.bs_elements": 4,
    "array.tag_elements": 4,
    "protocol.frame_s": 16e-6,
    "protocol.dwell_s": 8e-6,
    "protocol.mean_coherence_s": 2e-3,
    "protocol.feedback_s": 5e-5,
    "link.tx_power_dbm": 30,
    "link.distance_m": 3.5,
    "link.required_snr_db": 0,
    "hardware.isolation_db": 57,
    "hardware.phase_noise_dbc_hz": -110,
}
ONE_OSCILLATOR = {"hardware.phase_noise_dbc_hz": -95, "hardware.leakage_delay_s": 2e-9}
ONE_CHAIN = DIGITAL | {
    "hardware.bs_chains": 1,
    "hardware.per_element_power": True,
    "protocol.illumination": "scheduled",
}
CASES = {
    "digital": DIGITAL,
    "two chains": DIGITAL | {"hardware.bs_chains": 2, "link.distance_m": 3},
    "one chain, one oscillator": ONE_CHAIN | ONE_OSCILLATOR | {"link.distance_m": 3},
    "one chain, two oscillators": ONE_CHAIN | {"hardware.isolation_db": 85, "link.distance_m": 2},
    "target": DIGITAL
    | ONE_OSCILLATOR
    | {"clutter.target_rcs_dbsm": 10, "hardware.dynamic_range_db": 75, "link.distance_m": 2.5},
}
OTHER_RECEIVERS = {
    "receive beams": DIGITAL | {"protocol": "guided"},
    "random tones": DIGITAL | {"protocol": "random_scan", "waveform.period": 16},
    "ofdm": CASES["one chain, two oscillators"] | {"protocol.downlink": "ofdm"},
}


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("two chains", marks=pytest.mark.slow),
        pytest.param("one chain, one oscillator", marks=pytest.mark.slow),
        pytest.param("digital", marks=pytest.mark.exhaustive),
        pytest.param("one chain, two oscillators", marks=pytest.mark.exhaustive),
    ],
)
def test_sampled_agrees_with_geometric(name):
    slow, fast = run(CASES[name], 448, model="sampled"), run(CASES[name], 32768, seed=1)
    assert 0.2 < fast["p_e2e"].value < 0.9
    for quantity in "p_d", "p_trigger", "p_e2e", "p_link":
        assert_rate(slow[quantity].value, fast[quantity].value, 448, 32768)


@pytest.mark.parametrize(
    "name",
    [
        name if name == "two chains" else pytest.param(name, marks=pytest.mark.slow)
        for name in CASES | OTHER_RECEIVERS
    ],
)
def test_false_alarms_hold(name):
    empty = (CASES | OTHER_RECEIVERS)[name] | {"link.tag_present": False, "protocol.p_fa": 0.1}
    assert_rate(run(empty, 1024, model="sampled", measure="discovery")["p_d"].value, 0.1, 1024)


@pytest.mark.parametrize("one_oscillator", [False, True])
def test_the_drawn_process_has_the_stated_spectrum(one_oscillator):
    setup = scenario(DIGITAL | (ONE_OSCILLATOR if one_oscillator else {}), model="sampled")
    paths = draw_paths(setup, np.random.default_rng(0), 400)
    medium = SampledMedium(setup, paths, "designed", Streams.of(0))
    drawn = medium._carrier_with_noise(np.arange(400), 1, 1024)
    for carrier, delay_s in zip(drawn, (2e-9, 7 / 3e8), strict=True):
        hz, density = signal.periodogram(carrier.imag[:, 0, 0], 8e6, "hann")
        hz, sideband = hz[16:256:16], density.mean(axis=0)[16:256:16] / 2
        expected = 10 ** (setup.hardware.phase_noise_dbc_hz / 10) * (1e6 / hz) ** 2
        if one_oscillator:
            expected *= (2 * np.pi * hz * delay_s) ** 2
        np.testing.assert_allclose(sideband, expected, rtol=4 / 400**0.5)


RISING = ONE_CHAIN | {
    "link.distance_m": 2.6,
    "hardware.phase_noise_dbc_hz": -72,
    "hardware.phase_noise_slope_db": 0,
    "hardware.leakage_delay_s": 2e-9,
}


def warns(changes, words):
    return any(words in note for note in notes(scenario(changes)))


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({}, True),
        ({"protocol.dwell_s": 32e-6}, True),
        ({"protocol.dwell_s": 512e-6}, False),
        ({"hardware.phase_noise_slope_db": 20, "hardware.phase_noise_dbc_hz": -90}, False),
        ({"hardware.leakage_delay_s": None, "hardware.isolation_db": 110}, False),
        ({"hardware.bs_chains": None}, False),
    ],
)
def test_a_run_warns_just_where_rising_noise_parts_the_models(changes, parts):
    link = RISING | {"channel.paths": 0, "channel.kappa_db": 100, "link.tag_gain_dbi": 20} | changes
    link["protocol.frame_s"] = link["protocol.dwell_s"]

    def energies(model):
        medium = make_medium(scenario(link, model=model), Protocol(), Streams.of(0), 16)
        air = Air(Attempts(medium, np.ones(16)))
        broad = air.tag_codebook(2)[np.zeros(16, int)]
        return air.energies(np.arange(16), air.bs_codebook(), broad).max(axis=1)

    lost_db = np.median(decibels(energies("geometric") / energies("sampled")))
    assert warns(link, "model=geometric leaves that out") == parts == (lost_db > 1)
    predicted_db = side_lobe_loss_db(scenario(link), scenario(link).dwell_samples)
    assert lost_db == pytest.approx(1.3 * predicted_db, abs=1)


def test_a_run_warns_where_leakage_lets_the_chains_cancel_a_targets_phase_noise():
    link = DIGITAL | {"hardware.phase_noise_dbc_hz": -90, "clutter.target_rcs_dbsm": 10}
    for chains, helps in (None, True), (1, False):
        leaky = link | {"hardware.bs_chains": chains, "hardware.isolation_db": 40}
        tight = leaky | {"hardware.isolation_db": None}
        gain_db = run(leaky, 512)["locked_snr_db"].value - run(tight, 512)["locked_snr_db"].value
        assert warns(leaky, "leakage helps") == helps == (gain_db > 3)
        assert not warns(tight, "leakage helps")
