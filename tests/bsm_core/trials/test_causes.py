"""Why an attempt has no timely lock: the tag is not found, or the lock is late."""

import numpy as np
import pytest
from support import assert_rate, canyon, run, scenario

from bsm_core import Sampling
from bsm_core._estimate import summary_of

CAUSES = "p_trigger", "p_not_found", "p_late"
LIMITS = [
    {},
    {"protocol.deadline_s": 2.6e-3},
    {"protocol.deadline_s": 1e-5},
    {"protocol.mean_coherence_s": 2e-4},
    {"protocol.mean_coherence_s": 4e-3, "protocol.deadline_s": 3e-3, "link.snr_db": -27},
]


@pytest.mark.parametrize("model", ["theory", "statistical", "geometric", "sampled"])
def test_the_causes_and_the_timely_locks_add_to_one_on_every_link(model):
    point = scenario(canyon() | {"protocol.mean_coherence_s": 4e-3}, model=model)
    summary = summary_of(point, Sampling(trials=24 if model == "sampled" else 2000))
    assert sum(summary.estimates[name].value for name in CAUSES) == pytest.approx(1)
    by_link = sum(summary.by_link[name].value for name in CAUSES)
    assert by_link[~np.isnan(by_link)] == pytest.approx(1)
    assert summary.estimates["p_late"].value > 0.1


@pytest.mark.parametrize("limits", LIMITS)
def test_the_closed_forms_are_the_sum_over_frames_and_what_statistical_draws(limits):
    settings, exact = scenario(limits).protocol, run(limits, model="theory")
    p_d, frames = exact["p_d"].value, np.arange(1, 100_000)
    end_s = frames * settings.frame_s
    in_time = np.exp(-end_s / settings.coherence_s) * (end_s < (settings.deadline_s or 9) + 1e-9)
    found = p_d + (p_d * (1 - p_d) ** (frames - 1) * in_time)[1:].sum()
    assert exact["p_not_found"].value == pytest.approx(1 - found)
    assert sum(exact[name].value for name in CAUSES) == pytest.approx(1)
    drawn = run(limits, 8192, model="statistical")
    for name in CAUSES:
        assert_rate(drawn[name].value, exact[name].value, 8192)


def test_without_a_tag_the_share_that_is_found_is_that_of_false_alarms():
    frame_s = scenario().protocol.frame_s
    limits = {"protocol.deadline_s": 10 * frame_s, "protocol.mean_coherence_s": 100}
    found = run(limits | {"link.tag_present": False, "protocol.p_fa": 0.05}, 8192)
    assert_rate(found["p_not_found"].value, 0.95**10, 8192)
    assert found["p_trigger"].value == 0
