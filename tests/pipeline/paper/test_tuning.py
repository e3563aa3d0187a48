"""The search for each protocol's timing, its page, and the range read off a sweep."""

import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from made_up import faults
from support import QUIET, load

from bsm_core import Estimate, InputError, Sampling, Scenario, estimate
from bsm_core._studies import Study
from pipeline import paired_differences, simulate
from pipeline._paper.catalogue import own_figure
from pipeline._paper.radio_figures import range_m
from pipeline._paper.ranking import Ranking
from pipeline._plan import Point, PointResult
from pipeline._run import Progress, Serial, point_results, run_points

KEYS = "codebook.tag_width", "protocol.frame_s", "protocol.dwell_s"
REFERENCE = Scenario().replace({"link.required_snr_db": 6})
SMALL = """
figure: tuned_comparison
array: {bs_elements: 8, tag_elements: 8}
hardware: {tag_switch_s: 2e-5}
link: {snr_db: -5, required_snr_db: 5}
sampling: {trials: 256}
sweep:
  condition:
    Plain: {protocol.mean_coherence_s: 5e-3}
    Panel: {protocol.mean_coherence_s: 5e-3, array.bs_rows: 2}
study:
  name: tuning
  schemes:
    blind: {protocol: blind}
    guided: {protocol: guided}
    hierarchical: {protocol: hierarchical}
"""


def tuned(successes, scenario=REFERENCE, schemes=None, trials=400):
    def simulate(scenarios, sampling):
        estimates = (Estimate(x, x, x) for x in successes(scenarios, sampling))
        return [PointResult(estimates={"p_link": p, "p_ceiling": p}) for p in estimates]

    study = Study({"name": "tuning", "schemes": schemes or {"blind": {}}})
    return study.run({}, [scenario], Sampling(trials=trials), simulate)


@settings(max_examples=8)
@given(width=st.integers(-4, 1), frame=st.integers(-3, 12), dwell=st.integers(-3, 12))
def test_the_search_finds_a_peak_however_far_and_never_sees_the_reported_draws(width, frame, dwell):
    peak = np.array([2.0**width, 8e-6 * 2.0**frame, 8e-6 * 2.0**dwell])

    def successes(scenarios, sampling):
        misses = [np.log2([s.get(key) for key in KEYS] / peak) for s in scenarios]
        return [1 - miss @ miss / 400 if sampling.seed else 0.5 for miss in misses]

    table = tuned(successes)
    chosen = np.array([table[f"scheme_{key.partition('.')[2]}"].values[0] for key in KEYS]).T
    assert chosen[0] == pytest.approx([peak[0], 128e-6, 32e-6])
    assert chosen[1] == pytest.approx(np.maximum(peak, [0, 8e-6, 8e-6]))  # one period of the tag
    assert (table["scheme_p_link"].values == 0.5).all()


def test_the_search_crosses_a_dip_between_broad_and_narrow_beams():
    by_width = {0.0625: 0.92, 0.125: 0.8, 0.25: 0.8, 0.5: 0.85, 1: 0.87, 2: 0.9}

    def successes(scenarios, _):
        return [by_width[scenario.codebook.tag_width] for scenario in scenarios]

    assert (tuned(successes)["scheme_p_link"].values == 0.92).all()


def test_the_search_finds_the_orders_and_the_frames_of_a_hop():
    def success(s):
        orders = (s.protocol.illumination == "scheduled") + (s.protocol.tag_hopping == "random")
        return 0.5 + 0.1 * orders - 0.01 * abs(math.log2(s.protocol.hop_frames / 256))

    table = tuned(lambda scenarios, _: map(success, scenarios))
    names = "illumination", "tag_hopping", "hop_frames"
    fixed, free = zip(*(table[f"scheme_{name}"].values[0] for name in names), strict=True)
    assert fixed == ("sector", "random", 1) and free == ("scheduled", "random", 256)


def test_steps_without_effect_are_never_tried_and_hopeless_ones_only_screened():
    asked = []

    def successes(scenarios, sampling):
        asked.extend((s, sampling.trials) for s in scenarios if sampling.seed)
        return [0.01] * len(scenarios)

    tuned(successes, schemes={"mirror": {"protocol": "van_atta"}}, trials=8192)
    in_effect = [(p.illumination, p.frame_s, p.dwell_s) for p in (s.protocol for s, _ in asked)]
    assert len(set(in_effect)) == len(in_effect) > 5 and {n for _, n in asked} == {256}


def test_a_paired_lead_is_clear_where_two_intervals_overlap():
    result = simulate(
        REFERENCE, Sampling(trials=1000, keep=1000), sweep={"link.required_snr_db": [6, 6.5]}
    )
    assert paired_differences(result, {"required_snr_db": 6.5}).p_link_low > 0
    best = result.rename(required_snr_db="scheme")
    won = best.trial_outcome == 0
    wins = (won & ~won.rename(scheme="rival")).mean("trial")
    paired = Ranking(best, "p_link", None, None, None, wins, 1000)
    assert paired.clearly_above(6, 6.5) and not paired.clearly_above(6.5, 6)
    assert not Ranking(best, "p_link", None, None).clearly_above(6, 6.5)


def test_tuning_refuses_a_wrong_scheme_and_a_link_without_a_requirement():
    with pytest.raises(InputError, match=r"study\.schemes\.mine: protocol\.dwel"):
        tuned(None, schemes={"mine": {"protocol.dwel": 1}})
    with pytest.raises(InputError, match=r"link\.required_snr_db"):
        tuned(None, Scenario())


@pytest.mark.slow
def test_a_tuned_comparison_reports_real_runs_and_leaves_out_a_refusal(bsm):
    Path("small.yaml").write_text(SMALL, "utf-8")
    assert (
        "hierarchical is left out at 1 of 2" in bsm("run", "small.yaml", "output.dir=s", *QUIET).err
    )
    data = load("s")
    assert not faults(own_figure(data))
    one = data.sel(condition="Plain", scheme="blind", timing="tuned")
    plain = {"array.bs_elements": 8, "array.tag_elements": 8, "link.snr_db": -5}
    plain |= {"link.required_snr_db": 5, "protocol.mean_coherence_s": 5e-3}
    plain |= {"hardware.tag_switch_s": 2e-5}
    for key in *KEYS, "protocol.hop_frames", "protocol.illumination", "protocol.tag_hopping":
        if (value := one[f"scheme_{key.partition('.')[2]}"].item()) == value != "-":
            plain[key] = value
    again = estimate(Scenario().replace(plain), Sampling(trials=256))["p_link"].value
    assert float(one["scheme_p_link"]) == again > float(one["p_link"])

    bsm("compare", "s", "page.md")
    page = Path("page.md").read_text("utf-8")
    success = data["scheme_p_link"].sel(condition="Plain")
    before, after = (success.sel(scheme="guided") - success.sel(scheme="blind")).values
    assert f"| Plain | {before:+.2f} → {after:+.2f} |" in page
    for words in "(8 µs unless named)", "paired difference", "20 µs at the tag":
        assert words in " ".join(page.split())
    wins = data["wins"].sel(
        condition="Plain", scheme=["blind", "guided"], rival=["guided", "blind"]
    )
    assert wins.values[1, 1] - wins.values[0, 0] == pytest.approx(256 * after)
    row = next(line for line in page.splitlines() if line.startswith("| `hierarchical` | 0"))
    _, mean, in_plain, in_panel, *_ = row.split(" | ")
    assert mean == in_plain and in_panel == "-"


def test_the_time_to_lock_a_share_is_the_deadline_that_gives_it():
    point = REFERENCE.replace({"tags.count": 4, "protocol.mean_coherence_s": None})

    def run(scenarios, sampling):
        points = [Point(each, sampling) for each in scenarios]
        return point_results(run_points(points, Serial(), None, Progress(True)))

    def time_s(share):
        study, points = Study({"name": "inventory", "share": share}), [by(0.05)]
        return float(study.run({}, points, Sampling(trials=500), run)["time_to_share_s"].values)

    def by(deadline_s):
        return point.replace({"protocol.deadline_s": deadline_s})

    early, late = (
        estimate(by(time_s(0.8) + aside), Sampling(trials=500, seed=1))["p_link"].value
        for aside in (-3e-4, 3e-4)
    )
    assert early < 0.8 < late and time_s(0.999) == math.inf


def test_a_range_is_the_last_crossing_and_is_not_guessed_beyond_the_sweep():
    def found(values):
        return range_m(xr.DataArray(values, {"distance_m": [1, 2, 4, 16]}), 0.9)

    assert found([0.95, 0.8, 1.0, 0.8]) == pytest.approx(8)
    assert math.isnan(found([0.95] * 4)) and math.isnan(found([0.5] * 4))
