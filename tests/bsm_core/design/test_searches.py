"""The races and the solver on made-up links, whose true success is known everywhere."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import scenario

from bsm_core import DesignSettings, Estimate, Sampling, design
from bsm_core._design.scale import scale_of
from bsm_core._numerics.tally import binomial
from bsm_core._settings.design import SOLVABLE
from bsm_core._settings.scenario import SPECS
from pipeline import plot

BUDGET = {"link.required_snr_db": 0, "link.tx_power_dbm": 30, "link.distance_m": 10}


class MadeUp:
    """Draws successes at the rate `truth(scenario)`. Candidates share draws, as real ones do.

    Frames without a tag trigger at the rate `false(scenario)`.
    """

    def __init__(self, truth, false=lambda s: s.protocol.p_fa):
        self.truth, self.calls = lambda s: (truth if s.link.tag_present else false)(s), []

    def __call__(self, scenarios, sampling):
        draws = np.sort(np.random.default_rng(sampling.seed).random(sampling.trials))
        self.calls += [(s, sampling) for s in scenarios]
        rates = (binomial(draws.searchsorted(self.truth(s)), len(draws)) for s in scenarios)
        times = dict.fromkeys(("frames", "dwells"), Estimate(1, 1, 1))
        return [
            dict.fromkeys(("p_link", "p_e2e", "p_all", "p_d", "p_trigger", "p_ceiling"), p)
            | {"p_not_found": Estimate(1 - p.value, 1 - p.high, 1 - p.low)}
            | {"p_late": Estimate(0, 0, 0)}
            | times
            for p in rates
        ]


def mistuning(s, bs_width=0.11, tag_width=0.4):
    octaves = math.log2(s.bs_width / bs_width), math.log2(s.codebook.tag_width / tag_width)
    return 1 / (1 + 0.04 * math.hypot(*octaves) ** 2)


@settings(max_examples=6)
@given(st.floats(1 / 16, 2), st.floats(1 / 16, 2), st.sampled_from([16e-6, 32e-6, 64e-6]))
def test_the_best_combination_and_widths_are_found(bs_width, tag_width, dwell_s):
    def truth(s):
        wrong = (s.protocol.dwell_s != dwell_s) + (s.protocol.name != "guided")
        return (0.97 - 0.02 * wrong) * mistuning(s, bs_width, tag_width)

    search = {"protocol": ["blind", "guided"], "protocol.dwell_s": [16e-6, 32e-6, 64e-6]}
    found = design(scenario(BUDGET), DesignSettings(search=search), evaluate=MadeUp(truth))
    assert truth(found.verified.scenario) > 0.955
    assert (found.changes["protocol"], found.changes["protocol.dwell_s"]) == ("guided", dwell_s)
    assert len(found.rivals) == 5 and all(rival.margin < 0 for rival in found.rivals)
    assert (found.best_sweeping is not None) == (found.verified.beams == 1)


@pytest.mark.parametrize("feasible", [{1}, {1, 2, 3}, {4, 5, 6, 7, 8, 11}, {15, 16, 17, 29}])
def test_p_e2e_takes_the_most_beams_that_do_wherever_they_lie(feasible):
    def truth(s):
        return (0.93 if round(2 / s.bs_width) in feasible else 0.88) * mistuning(s, s.bs_width)

    found = design(scenario(), evaluate=MadeUp(truth)).verified
    assert found.feasible == (feasible != {1}) and found.beams > 1
    assert found.beams == max(feasible) or not found.feasible


def test_the_winner_is_reported_on_draws_that_did_not_choose_it():
    link = MadeUp(lambda s: 0.95 * mistuning(s))
    found = design(scenario(BUDGET), evaluate=link).verified
    seeds = [drawn.seed for s, drawn in link.calls if s == found.scenario and drawn.trials == 10**5]
    assert found.trials == 10**5 and seeds and 0 not in seeds


def falling(x):
    return 1 / (1 + math.exp(min(x, 50)))


def bump(x):
    return math.exp(-(x**2))


SHAPES = {
    "monotone": lambda db: 0.97 * falling(db / 2),
    "hurt by more SNR": lambda db: (0.7 + 0.27 * falling(-(db + 14) / 1.5)) * falling(db / 2),
    "two stretches": lambda db: max(0.97 * falling((db + 30) / 2), 0.96 * bump(db / 14)),
    "a narrow peak": lambda db: (0.75 + 0.18 * bump((db + 12) / 4)) * falling(db / 2),
}


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("key", "shift_db"), [("link.distance_m", 1.7), ("link.tx_power_dbm", -9)])
def test_the_hardest_feasible_value_is_found(shape, key, shift_db):
    def loss_db(s):
        return 40 * math.log10(s.link.distance_m / 10) + 30 - s.link.tx_power_dbm - shift_db

    link = MadeUp(lambda s: SHAPES[shape](loss_db(s)) * mistuning(s, 2 / 18))
    found = design(scenario(BUDGET), DesignSettings(solve=key), evaluate=link)
    edge_db = max(db for db in np.arange(-60, 30, 0.01) if SHAPES[shape](db) >= 0.9)
    assert found.verified.feasible and found.verified.scenario.get(key) == found.limit.value
    assert -0.03 <= edge_db - loss_db(found.verified.scenario) <= 0.4


def test_a_limit_does_not_depend_on_the_value_that_was_given():
    link = MadeUp(lambda s: 0.97 * falling(s.link.distance_m - 50) * mistuning(s))
    near, far = (
        design(
            scenario(BUDGET | {"link.distance_m": x}),
            DesignSettings(solve="link.distance_m"),
            evaluate=link,
        )
        for x in (1, 9000)
    )
    assert (near.limit, str(near)) == (far.limit, str(far))
    assert near.limit.fails_at == pytest.approx(1.006 * near.limit.value, rel=2e-3)


def test_no_value_or_every_value_may_do():
    solve = DesignSettings(solve="channel.kappa_db")
    never = design(scenario(), solve, evaluate=MadeUp(lambda s: 0.8 * mistuning(s)))
    assert never.limit.value is None and not never.verified.feasible
    always = design(scenario(), solve, evaluate=MadeUp(lambda s: 0.99 * mistuning(s)))
    assert (always.limit.value, always.limit.fails_at) == (-150, None)


@pytest.mark.parametrize("key", SOLVABLE)
def test_a_scale_covers_its_key_from_easy_to_hard(key):
    spec, values = SPECS[key], scale_of(key)
    assert [spec.clean(key, value) for value in values] == values
    assert (spec.harder * np.diff(values) > 0).all()
    assert max(values) > spec.high - 0.02 * abs(spec.high)
    assert min(values) <= spec.low + 1e-5 * abs(spec.high)


MOVING = {"motion.speed_mps": 10}
NOISY = {"hardware.isolation_db": 57, "hardware.phase_noise_dbc_hz": -95}
EDGES = {
    "channel.kappa_db": ({}, 3, -20),
    "clutter.scr_db": ({"hardware.dynamic_range_db": 70}, -60, 10),
    "clutter.drift_hz": ({"model": "sampled"}, 0.3, 2e4),
    "clutter.cancellation_db": ({"protocol": "no_modulation"}, 35, 2),
    "clutter.target_rcs_dbsm": (MOVING, 12, -40),
    "link.snr_db": ({"link.tx_power_dbm": None, "link.distance_m": None}, -22, 30),
    "link.tx_power_dbm": ({}, 17, 70),
    "link.eirp_limit_dbm": ({}, 32, -20),
    "link.distance_m": ({}, 23, 0.4),
    "link.bs_gain_dbi": ({}, 4, -12),
    "link.tag_gain_dbi": ({}, -3, 15),
    "link.noise_figure_db": ({}, 11, 2),
    "link.reflection_loss_db": ({}, 9, 45),
    "link.required_snr_db": ({}, 8, -35),
    "protocol.feedback_s": ({}, 1.6e-3, 2e-7),
    "protocol.mean_coherence_s": ({}, 9e-3, 4),
    "protocol.deadline_s": ({}, 2e-3, 3e-5),
    "protocol.command_loss": ({}, 0.04, 3e-7),
    "hardware.clock_ppm": ({"model": "sampled"}, 900, 0.02),
    "hardware.bs_phase_error_deg": ({}, 28, 0.5),
    "hardware.bs_gain_error_db": ({}, 2.5, 15),
    "hardware.tag_phase_error_deg": ({}, 40, 200),
    "hardware.dynamic_range_db": ({}, 62, 120),
    "hardware.isolation_db": ({"hardware.dynamic_range_db": 70}, 48, 130),
    "hardware.tag_sensitivity_dbm": ({}, -41, -90),
    "hardware.phase_noise_dbc_hz": ({}, -103, -60),
    "hardware.leakage_delay_s": (NOISY, 3e-10, 5e-13),
    "hardware.bs_switch_s": ({}, 2e-5, 3e-9),
    "hardware.tag_switch_s": ({}, 4e-7, 0.02),
    "motion.speed_mps": ({}, 14, 1e-4),
    "motion.turn_deg_s": ({}, 700, 0.02),
}
"""By key: what it needs to have an effect, a likely limit, and a far-fetched one."""
TINY = {"array.bs_elements": 2, "array.tag_elements": 2}


def test_every_solvable_key_has_a_test():
    assert {*EDGES, "hardware.bs_chains", "tags.count"} == set(SOLVABLE)


def edge_cases():
    quick = "protocol.feedback_s", "hardware.tag_switch_s", "motion.speed_mps", "clutter.scr_db"
    for key, (_, likely, far_fetched) in EDGES.items():
        yield pytest.param(key, likely, marks=() if key in quick else pytest.mark.exhaustive)
        yield pytest.param(key, far_fetched, marks=pytest.mark.exhaustive)


@pytest.mark.parametrize(("key", "edge"), list(edge_cases()))
def test_the_limit_of_each_key_is_found(key, edge):
    def beyond_db(value):
        in_db = SPECS[key].unit.startswith("dB")
        return SPECS[key].harder * (value - edge if in_db else 20 * math.log10(value / edge + 1e-9))

    def truth(s):
        return 0.97 if s.get(key) is None else 0.97 * falling(2 * beyond_db(s.get(key)) - 2.55)

    asked = scenario(BUDGET | TINY | EDGES[key][0])
    found = design(asked, DesignSettings(solve=key), Sampling(trials=4000), evaluate=MadeUp(truth))
    assert found.verified.feasible and -0.35 <= beyond_db(found.limit.value) <= 0
    assert 0 < beyond_db(found.limit.fails_at) - beyond_db(found.limit.value) < 0.11


@pytest.mark.parametrize(
    ("array", "needed", "limit"),
    [
        ({"array.bs_elements": 12}, 3, (3, 2)),
        ({"array.bs_elements": 12}, 1, (1, None)),
        ({"array.bs_elements": 8, "array.bs_rows": 2}, 5, (8, 4)),
        ({"array.bs_elements": 16, "array.bs_rows": 4}, 5, (16, 4)),
    ],
)
def test_the_fewest_chains_are_found_among_those_that_fit_the_array(array, needed, limit):
    link = MadeUp(lambda s: 0.97 if (s.hardware.bs_chains or needed) >= needed else 0.88)
    solve = DesignSettings(solve="hardware.bs_chains")
    found = design(scenario(BUDGET | TINY | array), solve, Sampling(trials=4000), evaluate=link)
    assert (found.limit.value, found.limit.fails_at) == limit


def solved(truth, seed, trials=2000, **changes):
    asked = scenario(BUDGET | TINY | changes)
    solve, link = DesignSettings(solve="link.distance_m"), MadeUp(truth)
    return design(asked, solve, Sampling(trials=trials, seed=seed), evaluate=link), link


def plateau(height):
    return lambda s: height * falling(s.link.distance_m / 2 - 15)


@pytest.mark.parametrize(
    ("height", "verdict"), [(0.85, "infeasible"), (0.9, "undecided"), (0.94, "feasible")]
)
def test_a_plateau_gets_the_same_verdict_from_every_seed(height, verdict):
    for seed in range(3):
        found, _ = solved(plateau(height), seed)
        assert found.verified.verdict == verdict
        assert found.verified.feasible == (found.limit.value is not None) == (verdict == "feasible")
        assert ("lies flat along the requirement" in str(found)) == (verdict == "undecided")
        successes = [estimate.value for estimate in found.limit.curve.values()]
        assert successes[0] > height - 0.04 and successes[-1] < 0.03
        assert np.abs(np.diff(successes)).max() < 0.35


def test_a_plateau_that_the_coherence_time_holds_down_is_blamed_on_it_and_drawn_without_a_limit():
    def truth(s):
        return plateau(0.99 if s.protocol.mean_coherence_s is None else 0.9)(s)

    panel = {"array.bs_elements": 16, "array.bs_rows": 4, "array.vertical_sector": 2}
    found, _ = solved(truth, 0, **panel, **{"codebook.oversampling": 4})
    report = " ".join(str(found).split())
    assert report.startswith("Undecided.") and "most of all, the coherence time" in report
    assert found.limit.value is None and found.constraints[0].limit > 20
    assert "have no centre_deg" in report and "The paper's law does not cover" in report
    axes, _ = plot(found).axes
    assert not [line for line in axes.lines if line.get_linestyle() == "--"]


def test_a_limit_is_reported_on_draws_that_did_not_place_it():
    found, link = solved(plateau(0.97), 0)
    verified = found.verified
    seeds = list(dict.fromkeys(drawn.seed for _, drawn in link.calls))
    assert len(seeds) == 3 and not found.limit.flat
    first, drawn = next(call for call in link.calls if call[1].seed == seeds[-1])
    assert (first, drawn.trials) == (verified.scenario, verified.trials)
    assert link([first], drawn)[0]["p_link"] == verified.success


def test_a_limit_on_a_gentle_slope_is_called_flat():
    found, _ = solved(lambda s: 0.95 - 0.01 * math.log(s.link.distance_m), 0)
    assert found.verified.feasible and found.limit.flat
    assert "harder values are undecided" in " ".join(str(found).split())


def test_costs_are_ranked_in_the_solved_keys_unit():
    def truth(s):
        reach_m = 20 * (1.1 if s.hardware.bs_phase_bits is None else 1)
        reach_m *= 1.5 if s.hardware.tag_phase_bits is None else 1
        reach_m *= 1.2 if s.protocol.mean_coherence_s is None else 1
        return falling(40 * (s.link.distance_m / reach_m - 1))

    flaws = {"hardware.bs_phase_bits": 3, "hardware.tag_phase_bits": 3, "protocol.deadline_s": 0.01}
    found, _ = solved(truth, 0, **flaws)
    ratios = {x.label: x.limit / found.limit.value for x in found.costs + found.constraints}
    expected = {"hardware.tag_phase_bits": 1.5, "hardware.bs_phase_bits": 1.1, "all of them": 1.65}
    expected |= {"protocol.mean_coherence_s": 1.2, "protocol.deadline_s": 1}
    assert ratios == pytest.approx(expected | {"codebook.oversampling": 1}, rel=0.02)
    assert [cost.label for cost in found.costs] == list(expected)[:3]
    assert "most of all, hardware.tag_phase_bits" in str(found)


def test_the_report_gives_the_value_of_each_flaw_and_says_how_many_oscillators():
    radio = {"hardware.isolation_db": 57, "hardware.phase_noise_dbc_hz": -95}
    for delay_s in None, 2e-9:
        found, _ = solved(plateau(0.97), 0, **radio, **{"hardware.leakage_delay_s": delay_s})
        report = " ".join(str(found).split())
        assert "hardware.isolation_db=57" in report and "hardware.leakage_delay_s=" in report
        assert ("one oscillator" in report) == (delay_s is not None)


def test_what_costs_success_but_no_range_is_not_blamed_for_the_range():
    def truth(s):
        height = 1 if s.protocol.mean_coherence_s is None else 0.95
        return height * falling(200 * (s.link.distance_m / 20 - 1))

    found, _ = solved(truth, 0)
    assert "none of these moves the limit much" in str(found)


def test_tuning_climbs_to_the_best_values_and_keeps_those_that_are_set():
    def truth(s):
        octaves = math.log2(s.protocol.frame_s / 16e-6), math.log2(s.protocol.dwell_s / 256e-6)
        lit = 0.95 if s.protocol.illumination == "scheduled" else 0.7
        return lit / (1 + 0.02 * sum(map(abs, octaves)) + 0.02 * (s.codebook.oversampling != 2))

    def tuned(changes, **more):
        asked = DesignSettings(tune=True, **more)
        return design(
            scenario(BUDGET | changes), asked, Sampling(trials=9000), evaluate=MadeUp(truth)
        )

    free = tuned({})
    assert truth(free.scenario) == 0.95 and free.scenario == scenario(BUDGET | free.changes)
    kept = tuned({"protocol.frame_s": 64e-6}, search={"protocol.dwell_s": [32e-6]}).scenario
    assert (kept.protocol.frame_s, kept.protocol.dwell_s) == (64e-6, 32e-6)
    assert kept.protocol.illumination == "scheduled"

    plain = design(scenario(BUDGET), sampling=Sampling(trials=9000), evaluate=MadeUp(truth))
    assert plain.changes.keys() == {"codebook.bs_width", "codebook.tag_width"}
    assert "design.tune=true is likely to help" in str(plain) and "likely" not in str(free)


def tuned_on(link, changes, trials=2000, **asked):
    settings = DesignSettings(tune=True, **asked)
    return design(scenario(BUDGET | changes), settings, Sampling(trials=trials), evaluate=link)


def test_tuning_lets_a_slow_tag_keep_its_codeword_for_a_scan():
    def truth(s):
        wanted = ("scan", "cycle", 12)
        got = s.protocol.illumination, s.protocol.tag_hopping, s.protocol.hop_frames
        return (0.8 + 0.05 * sum(x == y for x, y in zip(got, wanted, strict=True))) * mistuning(s)

    found = tuned_on(MadeUp(truth), {"array.bs_elements": 12}).scenario.protocol
    assert (found.illumination, found.tag_hopping, found.hop_frames) == ("scan", "cycle", 12)


def test_what_succeeds_by_triggering_without_a_tag_is_out_and_the_report_says_so():
    def link(faint):
        return MadeUp(
            lambda s: 0.995 - 0.004 * s.waveform.guard_bins,
            lambda s: (
                0.5 if s.waveform.guard_bins < 7 else faint if s.waveform.guard_bins < 15 else 1e-4
            ),
        )

    vehicle = TINY | MOVING | {"clutter.target_rcs_dbsm": 10}
    for faint, guard_bins in (1e-4, 7), (6e-4, 15):
        found = tuned_on(link(faint), vehicle)
        assert found.verified.feasible and found.scenario.waveform.guard_bins == guard_bins
        assert found.ruled_out == ["protocol.p_fa"] and "A better candidate is out" in repr(found)
    kept = tuned_on(link(1e-4), vehicle | {"waveform.guard_bins": 1})
    assert kept.verified.success.low > 0.9 and kept.verified.verdict == "infeasible"
    assert "but it triggers without a tag" in " ".join(repr(kept).split("\n\n")[0].split())


def test_a_top_speed_ends_where_the_false_triggers_begin():
    link = MadeUp(lambda s: 0.99, lambda s: 0.01 if s.motion.speed_mps > 7 else 1e-4)
    asked = scenario(BUDGET | TINY | {"clutter.target_rcs_dbsm": 10})
    solve = DesignSettings(solve="motion.speed_mps")
    found = design(asked, solve, Sampling(trials=2000), evaluate=link)
    assert found.limit.value <= 7 < found.limit.fails_at and found.ruled_out == ["protocol.p_fa"]


def test_a_range_is_the_shorter_of_those_in_motion_and_at_rest():
    for moving_m, parked_m in (30, 20), (20, 30):

        def truth(s, reach_m=(parked_m, moving_m)):
            return falling(4 * (s.link.distance_m - reach_m[s.motion.speed_mps > 0]))

        found, _ = solved(truth, 0, **MOVING)
        assert 19 < found.limit.value < 19.5 and found.verified.parked.feasible


def test_risks_are_ranked_by_the_range_that_is_left():
    def truth(s):
        reach_m = 20 * 10 ** ((s.hardware.isolation_db or 57) / 40 - 57 / 40)
        reach_m *= 10 ** (-s.link.reflection_loss_db / 40) * (s.clutter.target_rcs_dbsm is None)
        reach_m *= 1.3 if s.protocol.name == "van_atta" else 1
        return falling(40 * (s.link.distance_m / max(reach_m, 1e-6) - 1))

    found, _ = solved(truth, 0, **NOISY, **{"link.reflection_loss_db": 5})
    target, isolation, loss, *harmless = found.risks
    assert (target.label, target.probability, target.limit) == ("clutter.target_rcs_dbsm", 0, None)
    assert isolation.limit / found.limit.value == pytest.approx(10 ** (-10 / 40), rel=0.02)
    assert loss.limit / found.limit.value == pytest.approx(10 ** (-4 / 40), rel=0.02)
    assert len(harmless) == 3 and all(risk.success == 0 for risk in harmless)
    assert found.van_atta.limit / found.limit.value == pytest.approx(1.3, rel=0.02)
    assert "Measure first the echo of what carries the tag" in repr(found)


def test_only_the_leading_limits_get_many_trials():
    gains = {"bs_phase_error_deg": 0.2, "bs_gain_error_db": 0.1, "tag_phase_error_deg": 0.05}
    gains |= {"bs_switch_s": 0.01, "bs_phase_bits": 0, "tag_phase_bits": 0}
    link = MadeUp(lambda s: 0.99 - sum(x for key, x in gains.items() if s.get(f"hardware.{key}")))
    asked = scenario(BUDGET | TINY | {f"hardware.{key}": 1 for key in gains})
    found = design(asked, sampling=Sampling(trials=30000), evaluate=link)
    assert [x.label for x in found.costs[:3]] == [f"hardware.{key}" for key in gains][:3]
    assert [x.trials for x in found.costs] == 3 * [8192] + 4 * [1024]


def test_a_tuned_report_advises_nothing_that_the_tuning_has_tried():
    def truth(s):
        return 1 if s.measure == "ceiling" else 0.7 if s.protocol.illumination == "sector" else 0.5

    link = MadeUp(truth)
    changes = TINY | {"hardware.per_element_power": True}
    plain = design(scenario(BUDGET | changes), sampling=Sampling(trials=2000), evaluate=link)
    reports = (" ".join(str(found).split()) for found in (plain, tuned_on(link, changes)))
    advice = "protocol.illumination=scan", "a longer frame", "the beam grid"
    assert [[words in report for words in advice] for report in reports] == [
        3 * [True],
        3 * [False],
    ]


def test_the_most_tags_are_tuned_for_where_they_begin_to_fail():
    def truth(s):
        most = {8e-6: 6, 16e-6: 5, 32e-6: 4}.get(s.protocol.dwell_s, 1)
        return 1 if s.tags.count <= most else 0.6 ** (s.tags.count - most)

    asked = {"protocol.deadline_s": 0.02} | TINY
    found = tuned_on(MadeUp(truth), asked, 500, solve="tags.count", criterion="p_all")
    assert (found.limit.value, found.limit.fails_at) == (6, 7)


def test_the_most_tags_end_at_the_tones():
    asked = scenario(BUDGET | TINY | {"protocol.deadline_s": 0.02, "waveform.period": 16})
    solve = DesignSettings(solve="tags.count", criterion="p_all", tune=True)
    found = design(asked, solve, Sampling(trials=500), evaluate=MadeUp(lambda s: 0.99))
    assert (found.limit.value, found.limit.fails_at) == (15, None)
    assert "No more tags have a tone" in repr(found)
