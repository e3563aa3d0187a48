"""A trial's channel follows from the seed and its number, whatever else is run."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support import canyon, scenario

from bsm_core._channel import Draws, time_limits
from bsm_core._trials import batches, shards

EVERYTHING = {
    "array.bs_elements": 16,
    "array.tag_elements": 16,
    "hardware.bs_phase_error_deg": 12,
    "hardware.bs_gain_error_db": 1,
    "hardware.tag_phase_error_deg": 20,
    "hardware.isolation_db": 60,
    "hardware.dynamic_range_db": 90,
    "motion.speed_mps": 5,
    "motion.turn_deg_s": 90,
    "link.tx_power_dbm": 30,
    "link.distance_m": 8,
    "clutter.target_rcs_dbsm": 0,
}
CHANNELS = {
    "rician": {},
    "panels": {"array.bs_rows": 4, "array.tag_rows": 4},
    "cdl": {"channel.name": "cdl_d"},
    "site": canyon(),
}


def backwards(rng, count):
    """A sampler for which no shorter draw is the start of a longer one."""
    return rng.random((2, count)).T[::-1]


@settings(max_examples=40)
@given(st.lists(st.integers(1, 5000), min_size=1, max_size=4), st.sampled_from([1, 300, 5000]))
def test_any_batches_of_any_sampler_join_to_the_same_draws(sizes, values_each):
    whole = Draws(7).take("x", 20_000, backwards, values_each)
    draws, first = Draws(7), 0
    for size in sizes:
        for source in draws.from_trial(first), Draws(7, first):
            part = source.take("x", size, backwards, values_each)
            assert np.array_equal(part, whole[first : first + size])
        first += size


def test_no_two_blocks_purposes_or_seeds_share_a_draw():
    drawn = [Draws(seed).take(x, 20_000, backwards, 300) for seed in (0, 1) for x in "ab"]
    assert len(np.unique(drawn)) == np.size(drawn)
    assert stats.kstest(np.ravel(drawn), "uniform").pvalue > 1e-3


def channels(point, index, trials):
    """Run a shard, and return by name what its batches gave each trial."""
    media, make = [], batches.make_medium

    def watched(*arguments):
        media.append(make(*arguments))
        return media[-1]

    with mock.patch.object(batches, "make_medium", watched):
        shards.run_shard(point, 5, index, trials)
    states = [hidden_state(medium) for medium in media]
    return {name: np.concatenate([state[name] for state in states]) for name in states[0]}


def hidden_state(medium):
    scene, returns, paths = medium.scene, medium.returns, medium.paths
    return {
        "paths": np.c_[paths.gain[:, :2], paths.bs.u[:, :2], paths.tag.v[:, :2], paths.link],
        "errors": np.hstack(scene.errors),
        "motion": np.c_[scene.motion.doppler_hz[:, 0], scene.motion.turn_rad_s],
        "clutter": np.c_[returns.clutter.gain, returns.clutter.directions.u],
        "others": np.c_[returns.target.gain, returns.leakage, medium.delay],
        "limit": time_limits(medium.scenario, medium.streams.channel, len(medium.delay)),
    }


@pytest.mark.parametrize("channel", CHANNELS)
def test_a_trial_keeps_its_channel_under_any_protocol_model_batch_and_number_of_trials(channel):
    point = scenario(EVERYTHING | CHANNELS[channel], measure="discovery")
    whole = channels(point, 0, 1100)
    with mock.patch.object(shards, "batch_size", lambda _: 16):
        in_batches = channels(point, 0, 40)
    for first, other in (
        (0, in_batches),
        (0, channels(point.replace({"protocol": "guided"}), 0, 33)),
        (0, channels(point.replace({"protocol": "random_scan"}), 0, 7)),
        (1024, channels(point.replace({"model": "sampled"}), 8, 5)),
    ):
        for name, values in other.items():
            assert np.array_equal(values, whole[name][first : first + len(values)]), name
