"""A setting changes the result, or the run says that it will not."""

import pytest
from support import run, scenario

from bsm_core import ElementPattern, InputError, Sampling, estimate
from bsm_core._receiver.filters import Search, filter_bank, tag_signatures
from bsm_core._report.checks import check
from bsm_core._report.notes import notes
from bsm_core._settings.effects import deciding_settings, imperfections
from bsm_core._settings.needs import MODELS, PAPER_MODELS, PROTOCOLS
from bsm_core._settings.scenario import SPECS
from bsm_core._trials.shards import run_shard

BASE = {
    "array.bs_elements": 8,
    "array.tag_elements": 8,
    "waveform.period": 8,
    "protocol.sample_rate_hz": 1e6,
    "protocol.frame_s": 32e-6,
    "protocol.dwell_s": 16e-6,
    "protocol.feedback_s": 1e-5,
    "protocol.mean_coherence_s": 1e-3,
    "protocol.p_fa": 0.01,
    "clutter.scr_db": -2,
    "channel.kappa_db": 2,
    "link.snr_db": -6,
    "link.required_snr_db": -3,
}
BUILT = {key: value for key, value in BASE.items() if key != "link.snr_db"} | {
    "link.tx_power_dbm": 30,
    "link.distance_m": 11.5,
    "waveform.pulse": "rrc",
    "waveform.two_tap": True,
}
OTHER = {
    "array.bs_elements": 32,
    "array.tag_elements": 4,
    "array.sector": 1.2,
    "array.carrier_hz": 6e10,
    "array.bs_rows": 2,
    "array.tag_rows": 2,
    "array.vertical_sector": 0.3,
    "array.tag_spacing": 0.4,
    "array.bs_pattern": "tr38901",
    "array.tag_pattern": "cosine",
    "channel.name": "cdl_d",
    "channel.kappa_db": -6,
    "channel.paths": 1,
    "channel.absolute_gains": True,
    "clutter.scr_db": -45,
    "clutter.scatterers": 0,
    "clutter.drift_hz": 2e4,
    "clutter.cancellation_db": 10,
    "codebook.name": "flat_top",
    "codebook.bs_width": 0.5,
    "codebook.tag_width": 1.0,
    "codebook.oversampling": 4,
    "codebook.discovery_width": 2,
    "clutter.target_rcs_dbsm": 20,
    "hardware.bs_chains": 2,
    "hardware.bs_chain_rows": 2,
    "hardware.per_element_power": True,
    "hardware.phase_noise_dbc_hz": -50,
    "hardware.phase_noise_slope_db": 0,
    "hardware.leakage_delay_s": 1e-9,
    "link.snr_db": -16,
    "link.tag_present": False,
    "link.tx_power_dbm": 15,
    "link.eirp_limit_dbm": 24,
    "link.distance_m": 30,
    "link.bs_gain_dbi": -8,
    "link.tag_gain_dbi": -8,
    "link.noise_figure_db": 22,
    "link.reflection_loss_db": 15,
    "link.required_snr_db": 20,
    "waveform.name": "eigen",
    "waveform.period": 3,
    "waveform.pulse": "sinc",
    "waveform.rolloff": 1,
    "waveform.two_tap": False,
    "waveform.guard_bins": 2,
    "waveform.seed": 5,
    "protocol.name": "no_beamforming",
    "protocol.sample_rate_hz": 2e7,
    "protocol.frame_s": 9e-6,
    "protocol.dwell_s": 8e-6,
    "protocol.feedback_s": 5e-4,
    "protocol.command_s": 2e-4,
    "protocol.mean_coherence_s": 3e-4,
    "protocol.deadline_s": 1e-4,
    "protocol.p_fa": 0.3,
    "protocol.p_req": 0.5,
    "protocol.illumination": "scheduled",
    "protocol.tag_hopping": "fixed",
    "protocol.hop_frames": 8,
    "protocol.downlink": "ofdm",
    "protocol.rssi_gain_db": -12,
    "protocol.command_loss": 0.6,
    "protocol.doppler_search_mps": 200,
    "hardware.bs_beam_slots": 4,
    "hardware.bs_phase_bits": 1,
    "hardware.tag_phase_bits": 1,
    "hardware.bs_switch_s": 1e-4,
    "hardware.tag_switch_s": 1e-4,
    "hardware.tag_states": 2,
    "hardware.clock_ppm": 1e5,
    "hardware.clock_search": False,
    "hardware.bs_phase_error_deg": 60,
    "hardware.bs_gain_error_db": 5,
    "hardware.tag_phase_error_deg": 60,
    "hardware.dynamic_range_db": 0,
    "hardware.isolation_db": 0,
    "hardware.tag_sensitivity_dbm": -35,
    "motion.speed_mps": 200,
    "motion.turn_deg_s": 1e5,
    "tags.count": 3,
}
MEASURES = SPECS["measure"].choices


def result(s, seed):
    if s.measure == "ceiling" and s.model in PAPER_MODELS:  # 0 or 1, so find where it steps
        levels = (
            {"link.required_snr_db": s.link.required_snr_db + more} for more in range(-20, 20, 2)
        )
        return [
            estimate(s.replace(level), Sampling(trials=1))["p_ceiling"].value for level in levels
        ]
    if s.model == "theory":
        return repr(estimate(s))
    return run_shard(s, seed, 0, 16 if s.model == "sampled" else 256)


def check_each_setting(changes, keys=OTHER):
    """Gives how many settings had an effect, and how many were said to have none."""
    base, seen, counts, silent = scenario(changes), {}, [0, 0], []
    for key in keys:
        try:
            other = base.replace({key: OTHER[key]})
            check(other)
        except InputError:
            continue
        if other == base:
            continue

        def differs(seed, other=other):
            if seed not in seen:
                seen[seed] = result(base, seed)
            return result(other, seed) != seen[seed]

        said = f"{key.removesuffix('.name')} has no effect" in " ".join(notes(other, [key]))
        if not said and not any(map(differs, range(1 if base.model == "theory" else 100))):
            silent.append(key)
        if deciding_settings(other) == deciding_settings(base):
            assert said and not differs(0), f"{key} is missing from the store's key"
        counts[said] += 1
    assert not silent
    return counts


def test_every_setting_has_another_value_to_try():
    assert OTHER.keys() == SPECS.keys() - {"model", "measure"}


@pytest.mark.parametrize(
    "base", [BASE, pytest.param(BUILT, marks=pytest.mark.slow)], ids=["snr", "budget"]
)
@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("model", [*MODELS[:3], pytest.param("sampled", marks=pytest.mark.slow)])
def test_under_each_model_and_measure(model, measure, base):
    if measure == "ceiling":
        base = base | {"link.required_snr_db": 4, "clutter.scr_db": -20}
    assert min(check_each_setting(base | {"model": model, "measure": measure})) > 0


IN_CI = dict.fromkeys(("guided", "no_modulation", "aoa_sweep", "rssi_feedback"), pytest.mark.slow)
IN_CI["van_atta"] = ()


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=IN_CI.get(n, pytest.mark.exhaustive)) for n in PROTOCOLS]
)
@pytest.mark.parametrize("measure", ["end_to_end", "discovery"])
def test_under_each_protocol(name, measure):
    front_end = {
        "hardware.dynamic_range_db": 5,
        "clutter.scr_db": -25,
        "clutter.cancellation_db": 40,
    }
    front_end |= {"protocol.rssi_gain_db": -3}
    check_each_setting(BUILT | front_end | {"protocol": name, "measure": measure})


RADIOS = {
    "phase noise": BUILT
    | {"hardware.phase_noise_dbc_hz": -87, "hardware.isolation_db": 125, "clutter.scr_db": -20},
    "moving target": BASE
    | {"clutter.target_rcs_dbsm": 0, "motion.speed_mps": 50, "hardware.bs_chains": 4},
    "one chain that scans": BASE
    | {
        "hardware.bs_chains": 1,
        "hardware.per_element_power": True,
        "protocol.illumination": "scheduled",
        "codebook.discovery_width": 1,
        "codebook.oversampling": 2,
        "clutter.scr_db": -20,
    },
}


@pytest.mark.parametrize(
    "measure",
    [m if m == "discovery" else pytest.param(m, marks=pytest.mark.slow) for m in MEASURES],
)
@pytest.mark.parametrize("radio", RADIOS)
def test_on_built_radios(radio, measure):
    required = {"link.required_snr_db": 2} if measure == "ceiling" else {}
    check_each_setting(RADIOS[radio] | required | {"measure": measure})


@pytest.mark.parametrize("model", ["geometric", "sampled"])
def test_a_front_end_with_nothing_to_meet_stays_in_the_stores_key(model):
    keys = "hardware.phase_noise_dbc_hz", "hardware.dynamic_range_db"
    counts = check_each_setting(BUILT | {"model": model, "clutter.scatterers": 0}, keys)
    assert counts == ([2, 0] if model == "sampled" else [0, 2])  # `sampled` learns its noise


def test_what_shapes_only_the_tags_echo_has_no_effect_on_a_target_alone():
    alone = {"link.tag_present": False, "clutter.target_rcs_dbsm": 0, "motion.speed_mps": 50}
    keys = "link.tag_gain_dbi", "link.reflection_loss_db", "waveform.rolloff", "codebook.tag_width"
    base = BUILT | alone | {"measure": "discovery"}
    assert check_each_setting(base, keys) == [0, 4]
    assert check_each_setting(base, ["link.bs_gain_dbi", "link.distance_m"]) == [2, 0]
    assert "every trigger is a false alarm" in " ".join(notes(scenario(base)))


def test_the_delay_of_no_leakage_is_said_not_to_count():
    leaking = scenario(RADIOS["phase noise"] | {"hardware.leakage_delay_s": 2e-9})
    for s, is_said in (leaking, False), (leaking.replace({"hardware.isolation_db": None}), True):
        assert ("its size has no effect" in " ".join(notes(s))) == is_said
        assert (result(s, 0) == result(s.replace({"hardware.leakage_delay_s": 1e-6}), 0)) == is_said


def test_a_default_width_fits_the_array_and_a_given_one_must():
    assert scenario({"array.tag_elements": 2}).codebook.tag_width == 1
    assert scenario({"array.tag_elements": 2}).replace({"array.tag_elements": 8}) == scenario(
        {"array.tag_elements": 8}
    )
    assert scenario({"array.sector": 0.3}).codebook.tag_width == 0.3
    with pytest.raises(InputError, match="direction cosine"):
        scenario({"array.tag_elements": 2, "codebook.tag_width": 0.5})


def test_switching_an_imperfection_off_takes_along_what_needs_it():
    built = scenario(BUILT | {"hardware.dynamic_range_db": 70, "hardware.isolation_db": 50})
    off = imperfections(
        built.replace({"array.bs_pattern": "cosine", "hardware.clock_search": False})
    )
    assert list(off) == ["array.bs_pattern", "hardware.dynamic_range_db", "hardware.isolation_db"]
    assert built.replace(off["hardware.dynamic_range_db"]) == scenario(BUILT)


def test_a_line_tag_with_the_advised_gain_gets_no_more_advice():
    budget = {"link.tx_power_dbm": 30, "link.distance_m": 18, "link.tag_gain_dbi": -3}
    assert "directivity" not in " ".join(notes(scenario(budget)))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"link.distance_m": 5}, "near field of the BS's array, which ends at 5.14 m"),
        ({"link.distance_m": 18}, "directivity of only 16, which is 6 dB"),
        ({"link.distance_m": 18}, "set link.tag_gain_dbi=-3.0"),
        ({"link.distance_m": 18, "array.tag_rows": 4}, "exceeds the -1.0 dBi"),
    ],
)
def test_the_budget_comes_with_its_doubts(changes, words):
    budget = {"link.tx_power_dbm": 30}
    assert words in " ".join(notes(scenario(budget | changes)))
    assert not notes(scenario(budget | {"link.distance_m": 18, "array.tag_spacing": 0.5}))
    at_the_limit = {"link.distance_m": 18, "array.tag_rows": 4, "link.tag_gain_dbi": -1}
    assert not notes(scenario(budget | at_the_limit))


@pytest.mark.parametrize(
    ("changes", "key", "small", "large"),
    [
        ({}, "protocol.doppler_search_mps", 6.9, 7.1),
        ({"model": "sampled", "hardware.clock_search": False}, "hardware.clock_ppm", 15000, 16000),
    ],
)
def test_a_search_with_one_hypothesis_is_said_to_have_no_effect(changes, key, small, large):
    for value in small, large:
        s = scenario(changes | {key: value})
        search = Search.of(s.replace({"hardware.clock_search": True}))
        filters = filter_bank(tag_signatures(s, "designed"), search, s.frame_samples).filters()
        assert (len(filters) == 1) == (value == small) == ("one filter" in " ".join(notes(s)))


def test_a_named_pattern_replaces_a_table():
    flat = ElementPattern.from_grid(azimuth_deg=[-90, 90], elevation_deg=[0], gain_db=[[0, 0]])
    measured = scenario({"array.bs_pattern_table": flat})
    assert measured.array.bs_pattern == "table" and run(
        measured.flat() | {"array.bs_pattern_table": flat}, 64
    ) == run({}, 64)
    assert measured.replace({"array.bs_pattern": "isotropic"}) == scenario()
