"""`guided` reaches its marks on every kind of BS, and does not lose to simpler protocols."""

from functools import cache

import numpy as np
import pytest
from support import CANYON, assert_rate, canyon, decibels, run

from pipeline import read_site

ERRORS = {"hardware.bs_phase_error_deg": 12, "hardware.tag_phase_error_deg": 20}
SCANNING = {
    "hardware.per_element_power": True,
    "protocol.illumination": "scheduled",
    "protocol.frame_s": 8e-6,
    "protocol.dwell_s": 8e-6,
    "codebook.tag_width": 1,
}
REFINED_SCAN = SCANNING | {"codebook.oversampling": 4, "link.required_snr_db": 6}
IN_ORDER = {"protocol.illumination": "scan", "protocol.tag_hopping": "cycle"}
PANELS = {
    "array.bs_elements": 64,
    "array.tag_elements": 64,
    "array.bs_rows": 8,
    "array.tag_rows": 8,
    "array.sector": 1.5,
    "array.bs_pattern": "tr38901",
    "array.tag_pattern": "cosine",
}


def lead(changes, rivals, trials, seed=0):
    """The `p_link` of `guided` over that of the best rival, on the same channels."""
    ours, *theirs = (
        run(changes, trials, seed, protocol=name)["p_link"].value for name in ("guided", *rivals)
    )
    return ours - max(theirs)


def test_guided_reaches_its_marks():
    reference = run(protocol="guided")
    assert reference["p_e2e"].low >= 0.92 and reference["p_usable"].low >= 0.90
    assert reference["dwells"].high <= 28
    for changes, mark in (
        ({"channel.kappa_db": 0}, 0.80),
        ({"link.snr_db": 0}, 0.93),
        (canyon(), 0.87),
    ):
        assert run(changes, protocol="guided")["p_e2e"].low >= mark
    assert run({"protocol.command_s": 250e-6}, protocol="guided")["p_e2e"].low >= 0.92


@pytest.mark.parametrize("width", [0.0625, 0.5, 2])
def test_guided_is_never_clearly_worse_and_snr_never_hurts(width):
    best_so_far = 0
    for snr_db in -25, -20, -15, -5, 10:
        changes = {"link.snr_db": snr_db, "codebook.tag_width": width}
        ours, theirs = (run(changes, 2048, protocol=name)["p_e2e"] for name in ("guided", "blind"))
        assert ours.high >= max(theirs.low, best_so_far)
        best_so_far = max(best_so_far, ours.low)


@pytest.mark.parametrize("sizes", [(8, 8), (17, 64), (128, 24)])
def test_guided_wins_at_other_sizes(sizes):
    changes = {"array.bs_elements": sizes[0], "array.tag_elements": sizes[1]}
    ours, theirs = (run(changes, 4096, protocol=name)["p_e2e"] for name in ("guided", "blind"))
    assert ours.low > theirs.high


@pytest.mark.parametrize(
    ("changes", "required_db"),
    [
        ({"array.bs_elements": 8, "array.tag_elements": 8, "channel.kappa_db": 0}, -8),
        ({"protocol.command_s": 1e-3} | ERRORS, 6),
        ({"array.bs_elements": 4}, -2),
        ({"protocol.command_s": 1e-3, "channel.kappa_db": -3, "link.snr_db": 0}, 16),
    ],
)
def test_guided_keeps_up_with_aoa_sweep_where_a_fit_is_no_use(changes, required_db):
    assert lead(changes | {"link.required_snr_db": required_db}, ["aoa_sweep"], 8192) > -0.01


def test_guided_survives_an_array_that_is_out_of_calibration():
    changes = {"hardware.bs_phase_error_deg": 90, "link.required_snr_db": -3}
    assert lead(changes, ["blind"], 4096) > 0


@pytest.mark.parametrize(
    ("name", "chains", "mark"), [("blind", 1, 0.90), ("guided", 1, 0.93), ("guided", 4, 0.94)]
)
def test_a_scanning_bs_reaches_its_mark(name, chains, mark):
    assert run(REFINED_SCAN | {"hardware.bs_chains": chains}, protocol=name)["p_link"].low >= mark


@pytest.mark.slow
def test_guided_leads_by_more_on_panels():
    line = REFINED_SCAN | {"hardware.bs_chains": 1}
    assert lead(line | PANELS, ["blind"], 16384) > lead(line, ["blind"], 16384) > 0.01


@pytest.mark.parametrize("chains", [1, 4])
@pytest.mark.parametrize(
    "downlink",
    [{}, SCANNING, {"protocol.illumination": "scheduled", "codebook.discovery_width": 0.5}],
    ids=["one element", "narrow beams", "broad beams"],
)
def test_guided_on_few_chains_beats_blind_and_holds_its_false_alarms(chains, downlink):
    changes = downlink | {"hardware.bs_chains": chains, "link.required_snr_db": 4}
    assert lead(changes, ["blind"], 4096) > 0
    absent = changes | {"link.tag_present": False, "protocol.p_fa": 0.02, "measure": "discovery"}
    assert_rate(run(absent, protocol="guided")["p_d"].value, 0.02, 16384)


@cache
def canyon_3d():
    site = read_site(CANYON.with_name("street_canyon_3d.csv"))
    return {"channel": "traced", "channel.site": site}


def ordinary_scenario(seed):
    """Random settings, with a requirement a few dB under the line of sight's best SNR."""
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    is_panel, kappa_db = rng.random() < 0.3, pick(-3, 0, 3, 5, 10)
    changes = {
        "link.snr_db": pick(-25, -20, -15, -10, 0),
        "protocol.command_s": pick(32e-6, 32e-6, 1e-4, 2.5e-4, 1e-3),
        "protocol.command_loss": pick(0, 0, 0, 0.1),
        "codebook.tag_width": pick(0.5, 1) if is_panel else pick(0.25, 0.5, 1),
        "codebook.oversampling": pick(1, 1, 4),
        "array.sector": 1.5 if is_panel else 2,
    }
    for end, sizes in ("bs", (4, 8, 16, 32, 64)), ("tag", (8, 16, 32, 64)):
        rows, columns = pick((4, 4), (4, 8), (8, 8)) if is_panel else (1, pick(*sizes))
        changes |= {f"array.{end}_rows": rows, f"array.{end}_elements": rows * columns}
    rician = {"channel.kappa_db": kappa_db, "channel.paths": pick(1, 2, 4, 8, 16)}
    changes |= pick(canyon_3d(), rician, rician, rician) | pick({}, ERRORS)
    changes |= pick({}, {}, {}, {"protocol.illumination": "scheduled", "protocol.frame_s": 32e-6})
    if rng.random() < 0.3:
        changes |= {"hardware.bs_chains": pick(1, 2, 4)} | pick({}, SCANNING)
    gain = changes["array.bs_elements"] * changes["array.tag_elements"]
    gain /= (1 + 10 ** (-kappa_db / 10)) ** 2
    required_db = changes["link.snr_db"] + decibels(gain) - pick(4, 7, 10)
    return changes | {"link.required_snr_db": float(required_db)}


def lead_in_ordinary_scenario(seed):
    """From few trials, and from many others where `guided` seems to be behind."""
    changes = ordinary_scenario(seed)
    rivals = ["blind"] if "hardware.bs_chains" in changes else ["blind", "aoa_sweep"]
    first = lead(changes, rivals, 1024)
    return first if first > -0.005 else lead(changes, rivals, 16384, seed=1)


@pytest.mark.parametrize(
    "scenarios",
    [pytest.param(10, marks=pytest.mark.slow), pytest.param(30, marks=pytest.mark.exhaustive)],
)
def test_guided_loses_in_no_random_ordinary_scenario(scenarios):
    leads = {seed: lead_in_ordinary_scenario(seed) for seed in range(scenarios)}
    assert not {seed: found for seed, found in leads.items() if found < -0.015}
    assert np.mean(list(leads.values())) > 0.01


def switching_scenario(seed):
    """An ordinary scenario, in which one end is slow or both are."""
    rng = np.random.default_rng([1, seed])
    slow_s, quick_s = rng.choice([1e-5, 3e-5, 1e-4, 3e-4, 1e-3]), rng.choice([0, 1e-6, 1e-5])
    bs_s, tag_s = [(quick_s, slow_s), (slow_s, quick_s), (slow_s, slow_s)][rng.choice([0, 0, 1, 2])]
    changes = ordinary_scenario(seed) | {
        "hardware.bs_switch_s": float(bs_s),
        "hardware.tag_switch_s": float(tag_s),
    }
    if rng.random() < 0.3:
        changes |= {"hardware.bs_chains": 1} | SCANNING
    if "protocol.illumination" in changes and rng.random() < 0.7:
        changes |= IN_ORDER | {"protocol.hop_frames": changes["array.bs_elements"]}
    return changes


def lead_with_switching(seed):
    first = lead(changes := switching_scenario(seed), ["blind"], 1024)
    return first if first > -0.005 else lead(changes, ["blind"], 16384, seed=1)


@pytest.mark.parametrize(
    ("scenarios", "losses"), [(8, 0), pytest.param(300, 6, marks=pytest.mark.exhaustive)]
)
def test_guided_seldom_loses_with_switching_times(scenarios, losses):
    leads = np.array([lead_with_switching(seed) for seed in range(scenarios)])
    assert (leads < -0.015).sum() <= losses and leads.mean() > 0.04


def test_a_slow_tag_leaves_both_protocols_their_marks():
    changes = REFINED_SCAN | IN_ORDER | {"protocol.hop_frames": 32, "hardware.bs_chains": 1}
    changes |= {"hardware.bs_switch_s": 1e-6, "hardware.tag_switch_s": 1e-4}
    assert run(changes, protocol="guided")["p_link"].low >= 0.87
    assert run(changes, protocol="blind")["p_link"].low >= 0.79


@pytest.mark.parametrize("chains", [None, 1])
def test_guided_changes_the_slow_end_seldom(chains):
    changes = {"protocol": "guided", "array.tag_elements": 16, "hardware.bs_chains": chains}
    changes |= {"link.snr_db": -5, "channel.kappa_db": 10}
    slow_tag = run(changes | {"hardware.tag_switch_s": 3e-4}, 1024)
    assert slow_tag["dwells"].high < run(changes, 1024)["dwells"].low - 6
    changes |= {"array.tag_elements": 32, "protocol.mean_coherence_s": 1}
    slow_bs = run(changes | {"hardware.bs_switch_s": 1e-3}, 1024)
    assert slow_bs["commands"].high < run(changes, 1024)["commands"].low / 2
