"""On random links, no flaw of the radio helps, and a finer lock costs only its time."""

import math

import numpy as np
import pytest
from support import run, scenario

from bsm_core._report.notes import notes
from bsm_core._settings import SPECS

TRIALS = 2048
FLAWS = {
    "array.bs_pattern": ("cosine", "tr38901"),
    "array.tag_pattern": ("cosine", "tr38901"),
    "hardware.bs_chains": (1, 2),
    "hardware.per_element_power": (True,),
    "hardware.bs_phase_bits": (1, 2, 3),
    "hardware.tag_phase_bits": (1, 2, 3),
    "hardware.tag_states": (2, 4),
    "hardware.bs_phase_error_deg": (10, 40, 180),
    "hardware.bs_gain_error_db": (1, 6, 20),
    "hardware.tag_phase_error_deg": (10, 40, 180),
    "hardware.dynamic_range_db": (20, 40),
    "hardware.isolation_db": (40, 57),
    "hardware.tag_sensitivity_dbm": (-45, -35),
    "hardware.phase_noise_dbc_hz": (-100, -80),
    "hardware.bs_switch_s": (1e-6, 3e-5),
    "hardware.tag_switch_s": (1e-6, 3e-5),
    "protocol.command_loss": (0.1, 0.5),
    "clutter.target_rcs_dbsm": (0, 20),
    "motion.speed_mps": (3, 30),
    "motion.turn_deg_s": (100, 3000),
}
ONLY_SAMPLED = {"hardware.clock_ppm", "clutter.drift_hz"}


def one_of(rng, values):
    return values[rng.integers(len(values))]


def random_link(rng):
    """A link whose typical lock has about 10 dB, with a few mild flaws."""
    link = {"protocol": one_of(rng, ["blind", "guided"]), "link.tx_power_dbm": 30}
    for end in "bs", "tag":
        rows, columns = one_of(rng, [(1, 4), (1, 8), (1, 16), (1, 24), (2, 4), (4, 4)])
        link |= {f"array.{end}_elements": rows * columns, f"array.{end}_rows": rows}
    elements = link["array.bs_elements"] * link["array.tag_elements"]
    link["link.distance_m"] = 18 * (elements / 1024) ** 0.5 * rng.uniform(0.8, 1.25)
    link |= {"channel.kappa_db": rng.uniform(0, 20), "channel.paths": one_of(rng, [1, 3, 6])}
    link |= {"codebook": one_of(rng, ["spoiled", "flat_top"]), "hardware.dynamic_range_db": 70}
    for key in rng.permutation(list(FLAWS))[:2]:
        if key not in ("hardware.dynamic_range_db", "hardware.per_element_power"):
            link[str(key)] = FLAWS[key][-1 if SPECS[key].harder <= 0 else 0]
    return link


def error(*estimates):
    """The standard error of a difference, which shared draws only make smaller."""
    return math.hypot(*((x.high - x.low) / 3.92 for x in estimates))


def seeds(quick, slow, count):
    """`count` seeds, of which CI runs the first few."""
    marks = [()] * quick + [pytest.mark.slow] * slow + [pytest.mark.exhaustive] * count
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks[:count])]


def test_every_flaw_is_tried():
    assert {key for key, spec in SPECS.items() if spec.imperfection} <= {*FLAWS, *ONLY_SAMPLED}


@pytest.mark.parametrize("seed", seeds(1, 2, 40))
def test_no_flaw_raises_the_ceiling_or_the_locked_gain(seed):
    rng = np.random.default_rng(seed)
    link, helped = random_link(rng) | {"protocol.mean_coherence_s": 0.3}, {}
    typical_db = run(link, TRIALS, seed)["locked_snr_db"].value
    link["link.required_snr_db"] = typical_db + rng.uniform(-2, 4)

    def measured(changes):
        lock, ceiling = (run(changes, TRIALS, seed, measure=x) for x in ("end_to_end", "ceiling"))
        return lock | ceiling

    before = measured(link)
    for key in (key for key in FLAWS if key not in link):
        value = one_of(rng, FLAWS[key])
        flawed = link | {key: value}
        if key == "hardware.per_element_power":
            # A weaker discovery misses side lobes and weak links, and so locks on better beams.
            # Longer frames give it back its energy.
            times = "protocol.frame_s", "protocol.mean_coherence_s"
            flawed |= {x: scenario(link).get(x) * link["array.bs_elements"] for x in times}
        if key == "hardware.isolation_db" and "leakage helps" in " ".join(notes(scenario(flawed))):
            continue
        after = measured(flawed)
        for name in "p_ceiling", "locked_snr_db":
            gain = after[name].value - before[name].value
            if gain > 4 * error(after[name], before[name]):
                helped[key, value, name] = gain
    assert not helped, link


@pytest.mark.parametrize("seed", seeds(2, 6, 80))
def test_a_finer_lock_loses_no_more_than_its_time_explains(seed):
    rng = np.random.default_rng(seed)
    link = random_link(rng)
    link["link.distance_m"] *= one_of(rng, [1, 1, 1.5, 2])
    bs, distance_m = link["array.bs_elements"], link["link.distance_m"]
    aimed_dbm = 30 + 10 * math.log10(bs) - 61.4 - 20 * math.log10(distance_m)
    deaf = {"hardware.tag_sensitivity_dbm": aimed_dbm - rng.uniform(1, 8)}
    link |= one_of(rng, [{}, deaf, deaf, {"protocol.command_loss": rng.uniform(0.1, 0.6)}])
    link["link.required_snr_db"] = run(link, TRIALS, seed)["locked_snr_db"].value + rng.uniform(
        -5, 3
    )
    coarse, lost = run(link, 4 * TRIALS, seed), {}
    for oversampling in 2, 3, 4:
        fine = run(link | {"codebook.oversampling": oversampling}, 4 * TRIALS, seed)
        to_time = max(coarse["p_trigger"].value - fine["p_trigger"].value, 0)
        loss = coarse["p_link"].value - fine["p_link"].value - to_time
        if loss > 3 * error(coarse["p_link"], fine["p_link"]):
            lost[oversampling] = loss
    assert not lost, link
