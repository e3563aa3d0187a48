"""Real designs, checked on other draws: without their tag, at rest, and against their budget."""

import math
import random

import pytest
from support import FIXTURES, assert_rate, run, scenario

from bsm_core import DesignSettings, InputError, Sampling, design, estimate
from bsm_core._design import Tables, design_record
from bsm_core._receiver import budget_rows
from bsm_core._report import notes
from pipeline import load_scenario

EXHAUSTIVE = pytest.mark.exhaustive
NO_TAG = {"link.tag_present": False, "measure": "discovery"}
SMALL = {"array.bs_elements": 4, "array.tag_elements": 4, "link.required_snr_db": 0}


def again(found, changes, trials):
    return estimate(found.scenario.replace(changes), Sampling(trials=trials, seed=4242))


def assert_holds(found):
    """On other draws nothing is clearly wrong, and the budget has the simulation's SNR."""
    protocol, record = found.scenario.protocol, design_record(found)
    moving, parked = (again(found, x, 4096) for x in ({}, {"motion.speed_mps": 0}))
    locked_db = record["budget"]["Locked SNR of a typical link"]
    if math.isfinite(simulated_db := found.verified.mean("locked_snr_db")):
        assert abs(locked_db - simulated_db) <= 3
    assert record["budget"]["Margin"] == locked_db - found.scenario.link.required_snr_db
    assert len(repr(found).splitlines()) <= 29
    if found.verified.feasible:
        assert again(found, NO_TAG, 65536)["p_d"].low <= 3 * protocol.p_fa
        assert min(moving["p_link"].high, parked["p_link"].high) >= protocol.p_req
        assert abs(locked_db - moving["locked_snr_db"].value) <= 3


SMALL_VEHICLE = (
    *("array.bs_elements=4", "array.bs_rows=2", "array.tag_elements=16", "array.tag_rows=4"),
    *("hardware.bs_chains=2", "hardware.bs_chain_rows=1", "clutter.target_rcs_dbsm=-10"),
    *("protocol.deadline_s=2ms", "protocol.p_req=0.6", "protocol.p_fa=1e-3"),
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("words", "solve", "trials"),
    [
        ((*SMALL_VEHICLE, "link.distance_m=1.5"), None, 256),
        pytest.param((), "link.distance_m", 1000, marks=EXHAUSTIVE),
    ],
)
def test_the_vehicles_design_holds_without_its_tag_and_at_rest(words, solve, trials):
    asked = load_scenario(str(FIXTURES / "vehicle.yaml"), *words)
    found = design(asked, DesignSettings(tune=True, solve=solve), Sampling(trials=trials))
    assert found.verified.feasible
    assert_holds(found)
    assert again(found, NO_TAG | {"waveform.guard_bins": 0}, 1024)["p_d"].low > 0.01


def random_radio(seed):
    rng = random.Random(seed)
    changes = SMALL | {
        "array.bs_elements": rng.choice([4, 8]),
        "protocol": rng.choice(["blind", "guided"]),
        "protocol.p_req": rng.choice([0.5, 0.7]),
        "protocol.p_fa": 1e-3,
        "protocol.deadline_s": 3e-3,
        "link.tx_power_dbm": 25,
        "link.distance_m": rng.uniform(0.8, 2.5),
        "hardware.bs_chains": rng.choice([1, 2, 4]),
        "hardware.bs_phase_error_deg": rng.choice([0, 12, 150]),
        "hardware.tag_phase_error_deg": rng.choice([0, 20, 150]),
        "hardware.tag_switch_s": rng.choice([0, 1e-5]),
        "clutter.target_rcs_dbsm": rng.choice([None, -20, -10, 0]),
        "motion.speed_mps": rng.choice([0, 1, 10]),
    }
    if rng.random() < 0.5:
        changes |= {"hardware.phase_noise_dbc_hz": -100, "hardware.leakage_delay_s": 2e-9}
        changes |= {"hardware.isolation_db": 57}
    return scenario(changes)


@pytest.mark.parametrize("seeds", [range(2), pytest.param(range(2, 30), marks=EXHAUSTIVE)])
@pytest.mark.slow
def test_no_feasible_design_for_a_random_radio_fails_on_other_draws(seeds):
    found = [
        design(random_radio(seed), DesignSettings(tune=True), Sampling(trials=256, seed=seed))
        for seed in seeds
    ]
    for each in found:
        assert_holds(each)
    assert sum(each.verified.feasible for each in found) >= len(seeds) / 3


def test_a_run_is_warned_where_it_breaks_p_fa():
    moving = SMALL | {"link.tx_power_dbm": 25, "link.distance_m": 2, "motion.speed_mps": 5}
    for rcs_dbsm, breaks in (-60, False), (0, True):
        changes = moving | {"clutter.target_rcs_dbsm": rcs_dbsm}
        assert (run(changes | NO_TAG, seed=3)["p_d"].low > 3e-4) == breaks
        assert any("times protocol.p_fa" in note for note in notes(scenario(changes))) == breaks


def test_false_triggers_are_counted_in_the_time_that_frames_and_waits_take():
    changes = {"protocol.illumination": "scan", "protocol.hop_frames": 4, "link.snr_db": 0}
    changes |= {"hardware.bs_switch_s": 2e-5, "hardware.tag_switch_s": 3e-4, "protocol.p_fa": 0.01}
    changes |= {"array.tag_elements": 16, "protocol.mean_coherence_s": 1e3 * 128e-6}
    found = design(scenario(SMALL | changes), sampling=Sampling(trials=256))
    per_second = design_record(found)["verified"]["false_triggers"]["per_second"]
    within = {"protocol.mean_coherence_s": None, "protocol.deadline_s": 0.02}
    silent = again(found, within | {"link.tag_present": False}, 8192)["p_not_found"].value
    assert_rate(silent, math.exp(-0.02 * per_second), 8192)


def test_the_budget_knows_that_large_phase_errors_leave_some_gain():
    changes = SMALL | {"link.tx_power_dbm": 25, "link.distance_m": 1, "protocol.dwell_s": 256e-6}
    changes |= {"hardware.bs_phase_error_deg": 150, "hardware.tag_phase_error_deg": 150}
    assert budget_rows(scenario(changes))["Phase errors"] == pytest.approx(-12, abs=0.1)


def test_tuning_keeps_within_the_beam_slots():
    asked = SMALL | {"array.bs_elements": 8, "link.snr_db": -2, "link.required_snr_db": 7}
    asked |= {"protocol.p_req": 0.5, "hardware.bs_chains": 1}
    free, capped = (
        design(scenario(asked | x), DesignSettings(tune=True), Sampling(trials=256))
        for x in ({}, {"hardware.bs_beam_slots": 25})
    )
    stored = [Tables(found.scenario).stored_bs_codewords for found in (free, capped)]
    assert stored[0] > 25 >= stored[1] and capped.verified.feasible
    assert f"{stored[1]} codewords; within hardware.bs_beam_slots=25" in repr(capped)
    one = design(
        scenario(
            asked
            | {
                "hardware.bs_beam_slots": 1,
                "codebook.oversampling": 4,
                "protocol.illumination": "scan",
            }
        ),
        sampling=Sampling(trials=256),
    )
    assert one.verified.ruled_out_by == "hardware.bs_beam_slots" and not one.verified.feasible


SHELF = SMALL | {"link.snr_db": 5, "protocol.mean_coherence_s": None, "channel.kappa_db": 15}


@pytest.mark.parametrize("tune", [False, pytest.param(True, marks=EXHAUSTIVE)])
@pytest.mark.slow
def test_a_solved_count_holds_on_another_seed_and_two_more_tags_do_not(tune):
    asked = DesignSettings(solve="tags.count", criterion="p_all", tune=tune)
    found = design(scenario(SHELF | {"protocol.deadline_s": 3e-3}), asked, Sampling(trials=256))
    count = found.limit.value
    assert isinstance(count, int) and count >= 4 + 3 * tune
    at, beyond = (again(found, {"tags.count": x}, 2048)["p_all"] for x in (count, count + 2))
    assert at.low > 0.9 > beyond.high and f"for all {count} tags" in " ".join(repr(found).split())


@pytest.mark.slow
def test_a_solved_deadline_is_the_time_that_the_tags_take():
    asked = DesignSettings(solve="protocol.deadline_s", criterion="p_all")
    found = design(scenario(SHELF | {"tags.count": 3}), asked, Sampling(trials=256))
    times_s = found.limit.value, 0.85 * found.limit.value
    at, sooner = (again(found, {"protocol.deadline_s": x}, 2048)["p_all"] for x in times_s)
    assert at.low > 0.9 > sooner.high and found.limit.value > 3 * 250e-6


def test_the_most_tags_need_a_deadline():
    with pytest.raises(InputError, match=r"set protocol\.deadline_s"):
        design(scenario(SMALL), DesignSettings(solve="tags.count"))
