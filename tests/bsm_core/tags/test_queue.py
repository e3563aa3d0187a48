"""The queue of several tags, against a reader that is played frame by frame."""

import numpy as np
import pytest
from support import assert_rate, run, scenario

from bsm_core._numerics import Tally
from bsm_core._tags import serve
from bsm_core._trials import run_shard


def played(frames, alignments, limits):
    """Each tag's (found, timely, end) under a reader with one clock, and frames of length 1."""
    now, fate = 0.0, [(False, False, np.inf)] * len(frames)
    for frame in range(1, 10):
        now += 1
        triggered = now
        for tag in np.flatnonzero(frames == frame):
            now += alignments[tag]
            fate[tag] = triggered <= limits[tag], now <= limits[tag], now
    return fate


def test_the_queue_is_a_reader_with_one_clock():
    rng = np.random.default_rng(0)
    frames = np.where(rng.random((7, 300)) < 0.2, np.inf, rng.integers(1, 6, (7, 300)))
    alignments, limits = 3 * rng.random((7, 300)), rng.exponential(10, (7, 300))
    queue = serve(frames, frames + alignments, limits)
    fates = [played(*own) for own in zip(frames.T, alignments.T, limits.T, strict=True)]
    found, timely, end = np.transpose(fates, (2, 1, 0))
    assert np.array_equal(queue.found, found) and np.array_equal(queue.timely, timely)
    np.testing.assert_allclose(queue.end_s, end)
    assert (found != timely).sum() > 100


def test_without_a_shortage_of_time_tags_are_independent():
    ample = {"protocol.mean_coherence_s": None, "protocol.deadline_s": 1, "link.required_snr_db": 6}
    one, four = run(ample, 8000), run(ample | {"tags.count": 4}, 4000)
    assert "p_all" not in one
    assert_rate(four["p_link"].value, one["p_link"].value, 8000, 16000)
    assert_rate(four["p_all"].value, four["p_link"].value ** 4, 4000)
    alignment_s = 64 * 32e-6 + 250e-6
    waited_s = four["time_to_lock_s"].value - one["time_to_lock_s"].value
    assert waited_s == pytest.approx(1.5 * alignment_s, rel=0.02)
    assert 4 * alignment_s < four["inventory_time_s"].value < 4 * alignment_s + 2e-3


def test_sampled_agrees_with_geometric():
    small = {"array.bs_elements": 4, "array.tag_elements": 4, "waveform.period": 8}
    small |= {"protocol.frame_s": 4e-6, "protocol.dwell_s": 2e-6, "protocol.feedback_s": 1e-5}
    small |= {"link.snr_db": -4, "tags.count": 6, "protocol.deadline_s": 1.9e-4}
    sampled, geometric = run(small, 128, model="sampled"), run(small, 4096)
    assert 0.3 < geometric["p_trigger"].value < 0.97
    for name in "p_trigger", "p_e2e":
        assert_rate(sampled[name].value, geometric[name].value, 6 * 128, 6 * 4096)


def test_the_count_changes_nothing_where_no_lock_is_timed():
    outage = {"measure": "outage"}
    assert run_shard(scenario(outage | {"tags.count": 5}), 0, 0, 100) == run_shard(
        scenario(outage), 0, 0, 100
    )


@pytest.mark.parametrize("shared", [0, 0.1])
def test_intervals_cover_although_a_trials_tags_fail_together(shared):
    rng, truth, covered = np.random.default_rng(1), 0.9 * (1 - shared), []
    for _ in range(400):
        hits = (rng.random((20, 200)) < 0.9) & (rng.random(200) >= shared)
        halves = (Tally.of(100, {"p_link": part}) for part in np.hsplit(hits, 2))
        _, low, high = sum(halves, Tally()).estimate("p_link")
        covered.append(low <= truth <= high)
    assert_rate(np.mean(covered), 0.955, 400, sigmas=3)
