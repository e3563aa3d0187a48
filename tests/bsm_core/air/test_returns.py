"""Phase noise, the target's echo, and the budget that shows them, against hand calculations."""

import numpy as np
import pytest
from scipy import stats
from support import assert_rate, canyon, decibels, run, scenario

from bsm_core import InputError, Site
from bsm_core._receiver import budget_rows
from bsm_core._report import notes

BUDGET = {"link.tx_power_dbm": 30, "link.distance_m": 18, "link.required_snr_db": 6}
NOISY = BUDGET | {"hardware.isolation_db": 57, "hardware.phase_noise_dbc_hz": -110}
ONE_ANTENNA = {"array.bs_elements": 1, "channel.paths": 0, "channel.kappa_db": 100}
WAVELENGTH_M = 299_792_458 / 28e9


@pytest.mark.parametrize(
    ("delay_s", "kept"), [(None, 1), (1e-8, 2 * np.pi * 125e3 * 1e-8), (1e-3, 2**0.5)]
)
def test_one_chain_takes_the_whole_loss(delay_s, kept):
    """The leakage's power is exponential, so the ceiling is its distribution function."""
    link = ONE_ANTENNA | NOISY | {"array.tag_elements": 1, "clutter.scatterers": 0}
    link |= {"hardware.leakage_delay_s": delay_s, "link.distance_m": 1}
    noise_dbm = decibels(1.380649e-23 * 290 * 8e6 / 1e-3) + 7
    snr_db = 30 + 40 * np.log10(WAVELENGTH_M / (4 * np.pi)) - noise_dbm
    mean = 10 ** ((30 - 57 - noise_dbm - 110) / 10) * (1e6 / 125e3) ** 2 * 8e6 * kept**2
    required = {"link.required_snr_db": snr_db - decibels(1 + mean)}
    got = run(link | required, 8192, measure="ceiling")["p_ceiling"].value
    assert_rate(got, 1 - np.exp(-1), 8192)


def test_an_array_nulls_the_phase_noise():
    quiet, noisy = (run(changes, 2048)["locked_snr_db"].value for changes in (BUDGET, NOISY))
    assert 0.05 < quiet - noisy < 0.3  # the echo loses 1/32 of itself, which is 0.14 dB


@pytest.mark.parametrize("chains", [None, 1, 4])
def test_false_alarms_hold_under_phase_noise_and_a_still_target(chains):
    changes = NOISY | {"link.tag_present": False, "protocol.p_fa": 0.02}
    changes |= {"hardware.bs_chains": chains, "clutter.target_rcs_dbsm": 30}
    assert_rate(run(changes, measure="discovery")["p_d"].value, 0.02, 16384)


def test_a_moving_target_passes_the_filter_as_the_radar_equation_says():
    """One antenna, no tag: the rate of false alarms follows from the filter's response alone."""
    changes = ONE_ANTENNA | BUDGET | {"clutter.scatterers": 0, "link.tag_present": False}
    changes |= {"clutter.target_rcs_dbsm": 12, "motion.speed_mps": 20, "protocol.p_fa": 0.01}
    changes |= {"link.tag_gain_dbi": 4, "link.reflection_loss_db": 3}  # neither plays a part
    echo_w = WAVELENGTH_M**2 * 10**1.2 / ((4 * np.pi) ** 3 * 18**4)
    snr = echo_w / (1.380649e-23 * 290 * 8e6 * 10**0.7)
    shift_hz = 2 * 20 / WAVELENGTH_M * np.cos(np.linspace(0, np.pi, 400))
    time = np.arange(1024)
    response = np.exp(2j * np.pi * np.outer(shift_hz / 8e6 - 1 / 64, time)).sum(axis=1) / 32
    expected = stats.ncx2.sf(2 * np.log(100), 2, 2 * snr * np.abs(response) ** 2).mean()
    assert 0.1 < expected < 0.9
    assert_rate(run(changes, measure="discovery")["p_d"].value, expected, 16384)


def test_a_guard_bin_restores_a_link_that_a_moving_target_breaks():
    moving = {"link.required_snr_db": 6, "motion.speed_mps": 15}
    target = moving | {"clutter.target_rcs_dbsm": 20}
    alone, broken, guarded = (
        run(changes, 2048)["p_link"].value
        for changes in (moving, target, target | {"waveform.guard_bins": 1})
    )
    assert broken < alone - 0.15 and guarded > alone - 0.03 > 0.7
    assert "clutter.target_rcs_dbsm" in " ".join(notes(scenario(moving)))
    (warning,) = notes(scenario(target))
    assert "over 3 times protocol.p_fa" in warning


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"codebook.oversampling": 4, "hardware.tag_phase_bits": 1, "hardware.bs_chains": 1},
        {"hardware.bs_phase_error_deg": 25, "hardware.tag_phase_error_deg": 30},
        NOISY | {"hardware.bs_chains": 4, "hardware.dynamic_range_db": 70},
        NOISY | {"hardware.leakage_delay_s": 2e-9, "clutter.target_rcs_dbsm": 30},
    ],
)
def test_the_budget_adds_up_to_the_simulated_lock(changes):
    changes = BUDGET | changes | {"channel.kappa_db": 40, "link.distance_m": 8}
    rows = budget_rows(scenario(changes))
    labels, values = list(rows), list(rows.values())
    first, last = labels.index("SNR per sample"), labels.index("Locked SNR of a typical link")
    assert sum(values[:first]) == pytest.approx(values[first])
    assert sum(values[first:last]) == pytest.approx(values[last], abs=0.03)
    assert rows["Margin"] == pytest.approx(values[last] - 6)
    slow = {"protocol.dwell_s": 1e-3, "protocol.mean_coherence_s": 10, "codebook.tag_width": 2}
    assert run(changes | slow, 512)["locked_snr_db"].value == pytest.approx(values[last], abs=1.5)


def test_the_budget_gives_the_levels_that_a_designer_knows():
    rows = budget_rows(scenario(NOISY))
    clutter_dbsm = 30 + decibels(WAVELENGTH_M**2 / (4 * np.pi))
    label = "All clutter, as a cross-section at the tag's range (dBsm)"
    assert rows[label] == pytest.approx(clutter_dbsm) == pytest.approx(-20.4, abs=0.05)
    assert rows["Phase noise at the tag's tone, 125 kHz (dBc/Hz)"] == pytest.approx(
        -91.94, abs=0.01
    )


def test_phase_noise_is_refused_where_it_is_not_modelled():
    site = Site.from_paths(gain_db=[-80], phase_deg=[0], aod_deg=[0], aoa_deg=[0])
    absolute = {"link.distance_m": None, "channel.absolute_gains": True}
    absolute |= canyon() | {"hardware.leakage_delay_s": 1e-9}
    assert run(NOISY | absolute, 64)["p_trigger"].value > 0
    for changes, words in (
        ({"protocol": "no_modulation"}, "does not modulate"),
        ({"waveform": "random", "model": "sampled"}, "is no tone"),
        (absolute | {"channel.site": site}, "needs each link's delay"),
        ({"hardware.phase_noise_dbc_hz": None}, "dynamic_range_db or hardware.phase_noise_dbc_hz"),
    ):
        with pytest.raises(InputError, match=words):
            run(NOISY | changes, 64)
