"""The receiver on raw samples, and `sampled` as the judge of `geometric`."""

import tracemalloc

import numpy as np
import pytest
from support import assert_rate, canyon, run, scenario

from bsm_core import InputError, WaveformSettings, detect_tag, tag_sequence
from bsm_core._air.sampled import downlink
from bsm_core._trials.shards import run_shard

SHORT = {
    "protocol.frame_s": 16e-6,
    "protocol.dwell_s": 8e-6,
    "protocol.mean_coherence_s": 2e-3,
    "protocol.feedback_s": 5e-5,
}
SMALL = SHORT | {"array.bs_elements": 8, "array.tag_elements": 8, "link.snr_db": -8}
AGREEMENT = {
    "32 elements": SHORT | {"link.snr_db": -8, "protocol.mean_coherence_s": 6e-3},
    "canyon": SMALL,
    "cdl": SMALL | {"channel": "cdl_e", "codebook": "flat_top", "codebook.bs_width": 0.5},
    "scheduled": SMALL | {"protocol.illumination": "scheduled", "protocol.tag_hopping": "fixed"},
    "odd hardware": SMALL
    | {"hardware.tag_states": 2, "hardware.bs_phase_bits": 2, "waveform.guard_bins": 1}
    | {"protocol.dwell_s": 11e-6, "waveform.pulse": "rrc", "link.snr_db": -5},
    "eigen": SMALL | {"waveform": "eigen"},
    "guided": SHORT | {"protocol": "guided", "link.snr_db": -8, "channel.kappa_db": 0},
    **{
        name: SMALL | {"protocol": name, "clutter.scr_db": -3, "protocol.p_fa": 2e-3}
        for name in ("van_atta", "no_modulation", "rssi_feedback", "random_scan")
    },
    "energy": SMALL
    | {
        "protocol": "energy_detection",
        "clutter.scr_db": 5,
        "link.snr_db": 2,
        "protocol.p_fa": 2e-3,
    },
}

BUDGET = SHORT | {
    "array.bs_elements": 8,
    "array.tag_elements": 8,
    "link.tx_power_dbm": 33,
    "link.distance_m": 7,
}
PANELS = SHORT | {
    "array.bs_elements": 12,
    "array.bs_rows": 3,
    "array.tag_elements": 8,
    "array.tag_rows": 2,
}
PANELS |= {"link.snr_db": -6, "array.sector": 1.5, "array.tag_spacing": 0.4}
AGREEMENT |= {
    "patterns": SMALL
    | {"array.bs_pattern": "tr38901", "array.tag_pattern": "cosine", "link.snr_db": -2},
    "errors": SMALL
    | {
        "hardware.bs_phase_error_deg": 40,
        "hardware.bs_gain_error_db": 2,
        "hardware.tag_phase_error_deg": 30,
    },
    "front end": BUDGET
    | {"hardware.dynamic_range_db": 70, "hardware.isolation_db": 60, "clutter.scr_db": -95},
    "commands": BUDGET
    | {"hardware.tag_sensitivity_dbm": -38, "protocol.command_loss": 0.2, "protocol": "guided"},
    "clutter map": SMALL
    | {
        "protocol": "no_modulation",
        "clutter.cancellation_db": 25,
        "protocol.p_fa": 2e-3,
        "hardware.dynamic_range_db": 5,
    },
    "panels": PANELS,
    "guided on panels": PANELS | {"protocol": "guided", "hardware.bs_phase_error_deg": 20},
    "speed": SMALL | {"motion.speed_mps": 200, "link.snr_db": -6},
    "search": SMALL
    | {"motion.speed_mps": 250, "protocol.doppler_search_mps": 250, "waveform.period": 8},
    "guided search": SMALL
    | {
        "motion.speed_mps": 250,
        "protocol.doppler_search_mps": 250,
        "waveform.period": 8,
        "protocol": "guided",
    },
    "turning": PANELS | {"motion.turn_deg_s": 1e5, "array.tag_pattern": "cosine"},
    "moving energy": AGREEMENT["energy"] | {"motion.speed_mps": 300},
    "one chain": SMALL
    | {"hardware.bs_chains": 1, "protocol.illumination": "scheduled", "protocol.frame_s": 8e-6},
    "chains": PANELS
    | {"hardware.bs_chains": 6, "hardware.bs_chain_rows": 3, "hardware.per_element_power": True}
    | {"link.snr_db": 2, "hardware.bs_phase_error_deg": 20, "codebook.oversampling": 2},
    "target": SMALL | {"motion.speed_mps": 60, "clutter.target_rcs_dbsm": -8},
    "unmodulated target": SMALL
    | {"motion.speed_mps": 200, "clutter.target_rcs_dbsm": -36, "protocol": "no_modulation"}
    | {"clutter.scr_db": -3, "protocol.p_fa": 2e-3, "hardware.bs_chains": 2},
    "short dwells": SMALL | {"protocol": "halving", "waveform.period": 8},
    "switching in motion": SMALL
    | {"hardware.bs_switch_s": 5e-6, "hardware.tag_switch_s": 4e-5, "protocol.hop_frames": 8}
    | {"protocol.illumination": "scan", "protocol.tag_hopping": "cycle"}
    | {"motion.speed_mps": 100, "motion.turn_deg_s": 3e4, "protocol.mean_coherence_s": 4e-3},
}

QUICK = ("32 elements", "canyon", "odd hardware", "guided", "front end")


@pytest.mark.parametrize(
    ("name", "trials"),
    [
        *(pytest.param(n, 512, marks=() if n in QUICK else pytest.mark.slow) for n in AGREEMENT),
        *(pytest.param(n, 1536, marks=pytest.mark.exhaustive) for n in AGREEMENT),
    ],
)
def test_sampled_agrees_with_geometric(name, trials):
    changes = AGREEMENT[name] | (canyon() if name == "canyon" else {})
    changes |= {"link.required_snr_db": 4}
    many = 8192 if trials == 512 else 32768
    slow, fast = run(changes, trials, model="sampled"), run(changes, many, seed=1)
    assert 0.2 < fast["p_e2e"].value < 0.95
    for quantity in "p_d", "p_out", "p_trigger", "p_e2e", "p_usable", "p_link":
        share = fast["p_trigger"].value if quantity == "p_out" else 1
        assert_rate(slow[quantity].value, fast[quantity].value, trials * share, many * share)
    for quantity in "locked_snr_db", "time_to_lock_s":
        # An interval is four standard errors wide. Only the larger run sees the times' long tail.
        mean, low, high = fast[quantity]
        tolerance = (high - low) * (1 + many / trials) ** 0.5
        assert slow[quantity].value == pytest.approx(mean, rel=1e-3, abs=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("signal", ["qpsk", "ofdm"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"waveform": "random", "waveform.period": 16},
        {"hardware.clock_ppm": 1e5, "waveform.period": 8},
        {"protocol": "guided"},
    ],
    ids=["tone", "delay search", "clock search", "receive beams"],
)
def test_false_alarms_under_strong_clutter(signal, changes):
    empty = {
        "link.tag_present": False,
        "clutter.scr_db": -60,
        "protocol.p_fa": 0.05,
        "link.snr_db": 10,
    }
    found = run(
        SMALL | empty | changes | {"protocol.downlink": signal},
        12000,
        model="sampled",
        measure="discovery",
    )
    assert_rate(found["p_d"].value, 0.05, 12000)


@pytest.mark.parametrize("name", ["optimal", "random", "basic"])
def test_detection_does_not_depend_on_the_integer_delay(name):
    x, chips = (
        downlink("qpsk", np.random.default_rng(0), 1, 256)[0],
        tag_sequence(WaveformSettings(name=name)),
    )
    tags = np.array([np.tile(np.roll(chips, k), 4) for k in range(64)])
    found = detect_tag(
        np.ones((4, 1)) * (1e3 + tags[:, None]) * x,
        x,
        noise_power=2,
        scenario=scenario(waveform=name, model="sampled"),
    )
    np.testing.assert_allclose(found.statistic, 4 * 256 * chips.var() / 2)
    assert found.detected.all()
    np.testing.assert_array_equal(found.delay, np.nan if name == "optimal" else np.arange(64))


def test_receiver_finds_a_users_own_sequence_in_noise():
    rng = np.random.default_rng(0)
    barker, x = (
        np.array([1, 1, 1, 1, 1, -1, -1, 1, 1, -1, 1, -1, 1]),
        3 * downlink("ofdm", rng, 1, 520)[0],
    )
    noise = rng.normal(size=(6, 520, 2)) @ [1, 1j]
    clutter, tag = 1e4 * np.outer(rng.normal(size=6), x), 0.2 * np.tile(np.roll(barker, 4), 40) * x
    found = detect_tag(clutter + tag + noise, x, noise_power=2, sequence=barker)
    assert found.detected and found.delay == 4
    assert not detect_tag(clutter + noise, x, noise_power=2, sequence=barker).detected
    with pytest.raises(InputError, match="shapes"):
        detect_tag(noise.T, x, noise_power=2)


def test_clock_search_wins_back_a_cheap_clock():
    base = SMALL | {
        "protocol.frame_s": 64e-6,
        "link.snr_db": -12,
        "model": "sampled",
        "measure": "discovery",
    }
    cheap = base | {"hardware.clock_ppm": 1e5, "waveform.period": 16}
    ideal, searched, deaf = (
        run(c, 2048)["p_d"] for c in (base, cheap, cheap | {"hardware.clock_search": False})
    )
    assert deaf.high < 0.5 * searched.low
    assert 0.75 * ideal.value < searched.value < ideal.high


def test_guard_bins_answer_drifting_clutter():
    drifting = SMALL | {"clutter.drift_hz": 2000, "clutter.scr_db": -60, "link.tag_present": False}
    drifting |= {"protocol.p_fa": 0.05, "model": "sampled", "measure": "discovery"}
    assert run(drifting, 1024)["p_d"].low > 0.5
    assert_rate(run(drifting | {"waveform.guard_bins": 2}, 4096)["p_d"].value, 0.05, 4096)


def test_samples_are_never_all_in_memory():
    long_frames = scenario({"protocol.frame_s": 1e-3}, model="sampled", measure="discovery")
    tracemalloc.start()
    run_shard(long_frames, 0, 0, 128)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.1 * 128 * 32 * 8000 * 16


@pytest.mark.parametrize("model", ["geometric", "sampled"])
@pytest.mark.parametrize("name", ["blind", "guided"])
def test_false_alarms_under_leakage_and_strong_clutter(model, name):
    empty = {"link.tag_present": False, "clutter.scr_db": -120, "protocol.p_fa": 0.05}
    empty |= {"hardware.dynamic_range_db": 70, "hardware.isolation_db": 40, "protocol": name}
    trials = 4096 if model == "sampled" else 32768
    assert_rate(
        run(BUDGET | empty, trials, model=model, measure="discovery")["p_d"].value, 0.05, trials
    )


def test_the_receiver_estimates_its_noise():
    """With 2 antennas and 16 samples the estimate is rough, and the threshold must allow for it."""
    rng, short = np.random.default_rng(0), scenario({"waveform.period": 8, "protocol.p_fa": 0.01})
    x, level = downlink("ofdm", rng, 20000, 16), 10 ** rng.uniform(-6, 6, (20000, 1, 1))
    y = level * (rng.normal(size=(20000, 2, 16, 2)) @ [1, 1j] + 1e5 * x[:, None])
    assert_rate(detect_tag(y, x, scenario=short).detected.mean(), 0.01, 20000)
    x, tone = x[0].repeat(64), np.exp(2j * np.pi * np.arange(1024) / 64)
    y = rng.normal(size=(40, 8, 1024, 2)) @ [1, 1j] + (1e3 + 3 * tone) * x
    assert detect_tag(y, x).statistic.mean() == pytest.approx(
        detect_tag(y, x, noise_power=2).statistic.mean(), rel=0.12
    )
