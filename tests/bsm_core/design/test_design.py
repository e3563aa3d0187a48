"""The design law against brute force, and verified designs against brute force and reruns."""

import copy
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_rate, decibels, run, scenario

from bsm_core import (
    DesignSettings,
    InputError,
    Sampling,
    bs_codebook,
    design,
    estimate,
    tag_codebook,
)
from bsm_core._closed_forms.models import probabilities
from bsm_core._design.assessment import Assessment, trials_to_confirm
from bsm_core._design.tables import coverage_of
from bsm_core._design.widths import bs_widths
from bsm_core._numerics.tally import binomial
from bsm_core._settings.effects import imperfections

UNVERIFIED = DesignSettings(verify=False)


def one_in_ci(first, *others):
    """A long test's cases: CI runs the first, and `make test-all` the others too."""
    rest = [pytest.param(case, marks=pytest.mark.exhaustive) for case in others]
    return [pytest.param(first, marks=pytest.mark.slow), *rest]


@settings(max_examples=25)
@given(
    st.floats(-5, 12),
    st.floats(-28, 0),
    st.integers(3, 24),
    st.sampled_from([0.9, 2.0]),
    st.floats(0.5, 0.96),
)
def test_exact_law_matches_a_brute_force_grid(kappa_db, snr_db, antennas, sector, p_req):
    changes = {"channel.kappa_db": kappa_db, "link.snr_db": snr_db, "array.bs_elements": antennas}
    s = scenario(changes | {"array.sector": sector, "protocol.p_req": p_req})
    law = design(s, UNVERIFIED).theory
    assert law.beams > 1
    bs, tag = np.geomspace(2 / antennas, sector, 900)[:-1], np.geomspace(1 / 16, sector, 500)
    envelope = probabilities(s, bs[:, None], tag)["p_e2e"][..., 0].max(axis=1)
    if law.feasible:
        assert (envelope[bs < law.scenario.bs_width * (1 - 1e-9)] < p_req).all()
        nearby = envelope[np.searchsorted(bs, law.scenario.bs_width * (1 - 1e-12))]
        assert nearby - 1e-9 <= law.success.value <= nearby + 3e-3
    else:
        assert envelope.max() - 1e-9 <= law.success.value < p_req


def test_the_law_is_not_feasible_at_an_snr_that_its_beams_cannot_give():
    plain = design(scenario(), UNVERIFIED).theory
    gain_db = decibels(2 / plain.scenario.bs_width * 32)
    low, high = (
        design(scenario({"link.required_snr_db": -15 + gain_db + more_db}), UNVERIFIED).theory
        for more_db in (-0.01, 0.01)
    )
    assert (low.feasible, low.beams) == (True, plain.beams) and not high.feasible
    assert high.beams == plain.beams + 1 and high.criterion == "p_link"


def test_asymptotic_rule():
    s = scenario({"channel.kappa_db": 3})
    best, found = (
        design(s, UNVERIFIED),
        design(s, DesignSettings(verify=False, p_trig=0.92)).asymptotic,
    )
    assert best.asymptotic.bs_width == pytest.approx(best.theory.scenario.bs_width, rel=0.05)
    assert found.p_align == pytest.approx(0.9 / 0.92) and found.bs_width > best.asymptotic.bs_width
    assert found.tag_width_lower <= found.tag_width <= found.tag_width_upper


@pytest.mark.parametrize("kappa_db", one_in_ci(0, 5))
def test_a_design_holds_on_another_seed_and_never_has_one_beam(kappa_db):
    for p_req in 0.9, 0.7:
        s = scenario({"channel.kappa_db": kappa_db, "protocol.p_req": p_req})
        found = design(s, sampling=Sampling(trials=10000))
        assert found.verified.feasible == (p_req == 0.7) and found.verified.beams > 1
        assert s.replace(found.changes) == found.verified.scenario
        again = run(found.verified.scenario.flat(), 20000, seed=77)["p_e2e"].value
        assert_rate(again, found.verified.success.value, 10000, 20000)


def test_a_required_snr_makes_p_link_the_criterion_unless_another_is_given():
    asks, plain = scenario({"link.required_snr_db": 6}), scenario()
    unchosen = replace(DesignSettings(), p_trig=0.95)
    for kept in unchosen, pickle.loads(pickle.dumps(unchosen)), copy.deepcopy(unchosen):
        assert (kept.criterion_for(asks), kept.criterion_for(plain)) == ("p_link", "p_e2e")
    assert unchosen.criterion == "p_e2e"
    assert DesignSettings(criterion="p_e2e").criterion_for(asks) == "p_e2e"
    assert replace(unchosen, criterion="p_e2e").criterion_for(asks) == "p_e2e"


@pytest.mark.parametrize(
    "changes",
    one_in_ci(
        {"link.required_snr_db": 6}, {"link.required_snr_db": -2, "protocol.deadline_s": 0.002}
    ),
)
def test_p_link_takes_the_best_widths_of_a_brute_force_grid(changes):
    found = design(scenario(changes), sampling=Sampling(trials=50000)).verified
    grid = [
        changes | {"codebook.bs_width": 2 / beams, "codebook.tag_width": tag_width}
        for beams in (32, 28, 24, 20, 16, 13, 10, 8, 6, 4, 2, 1)
        for tag_width in np.geomspace(1 / 8, 2, 11)
    ]
    leader = max(grid, key=lambda widths: run(widths, 8192, seed=5)["p_link"].value)
    ours, theirs = (run(x, 10**5, seed=6)["p_link"].value for x in (found.scenario.flat(), leader))
    assert found.criterion == "p_link" and ours >= theirs - 0.008


def test_the_ceiling_says_how_much_power_is_lacking():
    changes = {"channel.paths": 0, "channel.kappa_db": 100, "link.required_snr_db": 20}
    changes |= {"array.bs_elements": 8, "array.tag_elements": 8}
    found = design(scenario(changes), sampling=Sampling(trials=24000))

    offsets = np.random.default_rng(0).uniform(-0.5, 0.5, (2, 10**5))  # in bins, at each end
    gains = (np.sin(np.pi * offsets) / np.sin(np.pi * offsets / 8)) ** 2 / 8
    reached_db = -15 + decibels(np.quantile(gains.prod(axis=0), 0.1))
    assert found.ceiling.p_ceiling.value == 0 and not found.verified.feasible
    assert found.ceiling.shortfall_db == pytest.approx(20 - reached_db, abs=0.6)


def test_losses_are_counted_where_mean_times_would_mislead():
    """Most alignments are quick and some are far too slow, so their mean meets the deadline."""
    changes = {"hardware.bs_phase_error_deg": 45, "protocol.deadline_s": "1.5ms"}
    s = scenario(changes, protocol="guided")
    assessment = Assessment(s, "p_e2e", estimate(s, Sampling(trials=8192)))
    losses = assessment.losses()
    assert_rate(losses["discovery"], 0.044, 8192, 32768)
    assert_rate(losses["time"], 0.277, 8192, 32768)
    assert sum(losses.values()) == pytest.approx(1 - assessment.success.value)


def test_imperfections_are_ranked_by_what_switching_them_off_gains():
    flaws = {"hardware.bs_phase_bits": 4, "hardware.tag_phase_bits": 1}
    s = scenario(flaws | {"link.required_snr_db": 6})
    found = design(s, sampling=Sampling(trials=12000))
    assert [cost.label for cost in found.costs] == [*reversed(flaws), "all of them"]
    built = found.verified.scenario.flat()
    on, off = (run(built | x, seed=9)["p_link"].value for x in ({}, found.costs[0].changes))
    assert found.costs[0].success == pytest.approx(off - on, abs=0.04) and off - on > 0.1
    assert found.costs[0].locked_snr_db == pytest.approx(3.9, abs=0.7)


@pytest.mark.parametrize("p_req", [0.5, 0.9, 0.99, 0.9999])
def test_the_trials_that_a_requirement_needs_are_the_fewest_that_do(p_req):
    fewest = math.ceil(math.log(0.025, p_req))
    with pytest.raises(InputError, match=f"That takes {fewest:,} if all succeed"):
        design(scenario({"protocol.p_req": p_req}), sampling=Sampling(trials=fewest - 1))
    assert binomial(fewest, fewest).low >= p_req
    rate = 1 - 0.9 * (1 - p_req)
    needed = trials_to_confirm(p_req, rate)
    low = [binomial(round(rate * n), n).low for n in (round(0.8 * needed), round(1.2 * needed))]
    assert low[0] < p_req <= low[1]


@pytest.mark.parametrize(
    ("changes", "asked", "message"),
    [
        ({}, {"criterion": "p_link"}, "set link.required_snr_db"),
        ({"array.bs_elements": 1}, {"verify": False}, "single beam is always right"),
        ({}, {"solve": "link.distance"}, "Did you mean link.distance_m"),
        ({}, {"solve": "protocol.dwell_s"}, "known direction. Those are"),
        ({}, {"solve": "link.distance_m"}, "set link.tx_power_dbm"),
        ({}, {"solve": "link.tx_power_dbm"}, "set link.distance_m"),
        ({}, {"solve": "clutter.scr_db"}, "clutter.scr_db has no effect"),
        ({}, {"solve": "link.snr_db", "verify": False}, "needs design.verify=true"),
        ({}, {"solve": "link.snr_db", "search": {"link.snr_db": [0]}}, "Give it once"),
        ({}, {"solve": "link.required_snr_db", "criterion": "p_e2e"}, "no effect on p_e2e"),
        ({}, {"search": {"protocol": "guided"}}, "expected a list"),
        ({}, {"search": {"protocol": []}}, "no values"),
        ({}, {"search": {"protocl": ["guided"]}}, "Did you mean protocol"),
        ({}, {"search": {"protocol.p_req": [0.5]}}, "how a design is judged"),
        ({}, {"search": {"codebook.tag_width": [0.5]}}, "tries the widths itself"),
        ({}, {"search": {"protocol.dwell_s": [32e-6, 1e-6]}}, "at protocol.dwell_s=1e-06"),
        ({}, {"search": dict.fromkeys("abcd", range(10))}, "10,000 combinations"),
    ],
)
def test_what_cannot_be_designed_is_refused_before_any_trial(changes, asked, message):
    with pytest.raises(InputError, match=message):
        design(scenario(changes), DesignSettings(**asked), evaluate=lambda *_: pytest.fail("ran"))


@settings(max_examples=60)
@given(st.integers(1, 9), st.integers(2, 9), st.floats(1, 2), st.floats(0.3, 2))
def test_the_bs_widths_give_every_number_of_beams_at_its_narrowest(rows, columns, sector, tall):
    changes = {"array.bs_elements": rows * columns, "array.bs_rows": rows, "array.sector": sector}
    s = scenario(changes | ({"array.vertical_sector": max(tall, 2 / rows)} if rows > 1 else {}))
    offered = {len(bs_codebook(s, width)): width for width in bs_widths(s)}
    for width in np.geomspace(2 / columns, sector, 200):
        assert offered[s.array.bs.count(width)] <= width * (1 + 1e-9)


AWAY = {
    "array.bs_rows": 2,
    "array.tag_rows": 2,
    "array.tag_spacing": 0.5,
    "array.bs_pattern": "tr38901",
    "array.tag_pattern": "cosine",
    "hardware.bs_phase_error_deg": 10,
    "hardware.bs_gain_error_db": 1,
    "hardware.tag_phase_error_deg": 10,
    "hardware.dynamic_range_db": 70,
    "hardware.isolation_db": 57,
    "hardware.tag_sensitivity_dbm": -45,
    "protocol.command_loss": 0.05,
    "motion.speed_mps": 5,
    "motion.turn_deg_s": 100,
    "protocol.doppler_search_mps": 5,
    "clutter.cancellation_db": 10,
}


@pytest.mark.slow
def test_a_design_works_through_a_real_radio_and_the_law_says_what_it_left_out():
    small = {"array.bs_elements": 8, "array.tag_elements": 8, "array.sector": 1.2}
    link = {"link.tx_power_dbm": 25, "link.distance_m": 3, "link.required_snr_db": 0}
    s = scenario(small | link | AWAY)
    found = design(s, sampling=Sampling(trials=600))
    assert set(found.left_out) == AWAY.keys() and found.delivered.success.value > 0.1
    assert found.theory == design(scenario(small | link), UNVERIFIED).theory
    assert {cost.label for cost in found.costs} == {*imperfections(s), "all of them"}
    assert found.costs[-1].success > 0


@pytest.mark.exhaustive  # test_searches.py has a quick version, on a made-up link
def test_the_top_speed_is_where_doppler_takes_the_requirement():
    changes = {"link.snr_db": -23, "link.required_snr_db": -4, "protocol.p_req": 0.4}
    changes |= {"array.bs_elements": 32, "array.tag_elements": 32}
    found = design(
        scenario(changes), DesignSettings(solve="motion.speed_mps"), Sampling(trials=2000)
    )
    built, top = found.verified.scenario.flat(), found.limit.value
    at, beyond = (run(built | {"motion.speed_mps": x}, seed=8)["p_link"] for x in (top, 1.4 * top))
    assert 3 < top < 60 and beyond.high < 0.4 < at.value


@pytest.mark.exhaustive
def test_the_longest_feedback_is_where_the_coherence_time_takes_the_requirement():
    asked = scenario({"protocol": "guided", "link.required_snr_db": 6})
    found = design(asked, DesignSettings(solve="protocol.feedback_s"), Sampling(trials=2000))
    at_default = run(found.scenario.flat() | {"protocol.feedback_s": 250e-6})["p_link"].value
    longest_s = 250e-6 + 25e-3 * math.log(at_default / 0.9)
    assert longest_s > 1e-3 and longest_s / 2 < found.limit.value < longest_s


@settings(max_examples=15)
@given(st.integers(1, 4), st.integers(3, 30), st.sampled_from([0.25, 0.4, 0.5]))
def test_a_codebooks_coverage_is_its_gain(rows, columns, spacing):
    array = {"tag_elements": rows * columns, "tag_rows": rows, "tag_spacing": spacing}
    s = scenario({f"array.{name}": value for name, value in array.items()})
    beams, u, v = (
        tag_codebook(s, s.array.tag.narrowest),
        np.linspace(-1, 1, 9),
        np.array([-0.3, 0.2]),
    )
    best, _ = coverage_of(beams, s.array.tag, u, v)
    np.testing.assert_allclose(best, beams.gain(u, v[:, None]).max(axis=-1), rtol=1e-4, atol=1e-6)


SMALL = {"array.bs_elements": 4, "array.tag_elements": 4}
CLEAR = SMALL | {"channel.paths": 0, "channel.kappa_db": 100, "clutter.scatterers": 0}


def test_a_link_that_finer_beams_would_save_is_not_short_of_power():
    def found(required_db, oversampling=1):
        asked = {"link.snr_db": 0, "link.required_snr_db": required_db}
        s = scenario(CLEAR | asked | {"codebook.oversampling": oversampling})
        return design(s, sampling=Sampling(trials=3000))

    full_gain_db = decibels(16)
    coarse, fine, weak = (
        found(full_gain_db - 1),
        found(full_gain_db - 1, 4),
        found(full_gain_db + 3),
    )
    assert coarse.ceiling.shortfall_db > 3 and coarse.ceiling.finer.p_ceiling.value == 1
    assert "needs finer beams" in " ".join(str(coarse).split()) and "lacks power" not in str(coarse)
    assert fine.ceiling.p_ceiling.value == 1 and "at codebook.oversampling=4" in str(fine)
    assert "lacks power" in str(weak)
    assert weak.ceiling.finer.shortfall_db == pytest.approx(3.2, abs=0.3)


@pytest.mark.parametrize(
    ("changes", "key"),
    [
        ({"link.tx_power_dbm": 30}, "link.distance_m"),
        ({"link.distance_m": 3, "link.noise_figure_db": 5}, "link.tx_power_dbm"),
        ({"link.snr_db": 0, "protocol.mean_coherence_s": None}, "protocol.deadline_s"),
    ],
)
def test_a_solve_needs_no_value_for_its_key(changes, key):
    s = scenario(CLEAR | changes | {"link.required_snr_db": 0})
    with pytest.raises(InputError, match=key):
        estimate(s)
    found = design(s, DesignSettings(solve=key), Sampling(trials=256))
    assert found.verified.feasible and found.scenario == s.replace(found.changes)
    assert repr(found).startswith("Feasible") and len(repr(found)) < 4000


@pytest.mark.exhaustive  # test_searches.py has quick versions, on made-up links
@pytest.mark.parametrize("link", [("cliff", 25e-3), ("plateau", 4.6e-3), ("plateau", 5.4e-3)])
def test_at_most_one_in_twenty_designs_that_are_called_feasible_is_not(link):
    case, mean_coherence_s = link
    asked = {"array.bs_elements": 2, "array.tag_elements": 2, "link.required_snr_db": 0}
    s = scenario(CLEAR | asked | {"protocol.mean_coherence_s": mean_coherence_s})
    solve = DesignSettings(solve="link.snr_db")
    found = [design(s, solve, Sampling(trials=500, seed=seed)) for seed in range(20)]
    called = [each for each in found if each.verified.feasible]
    truths = [
        estimate(x.scenario, Sampling(trials=40000, seed=999))["p_link"].value for x in called
    ]
    print(
        case, len(called), np.round(truths, 3), [round(x.verified.success.value, 3) for x in found]
    )
    assert sum(truth < 0.9 for truth in truths) <= len(called) / 20
    if case == "cliff":
        reported = np.mean([each.verified.success.value for each in called])
        assert len(called) == 20
        assert_rate(reported, np.mean(truths), 20 * 2000, 40000, sigmas=3)
