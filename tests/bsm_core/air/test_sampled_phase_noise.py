"""Phase noise on `sampled`: a drawn process, and a receiver that must learn it."""

import numpy as np
import pytest
from scipy import signal
from support import assert_rate, run, scenario

from bsm_core._air.medium import Streams
from bsm_core._air.sampled import SampledMedium
from bsm_core._channel import draw_paths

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
