"""Random combinations of a built radio's settings run to finite numbers, or are refused."""

import math
import random
from dataclasses import replace

import numpy as np
import pytest
from support import run, scenario

from bsm_core import Beams, InputError, Protocol
from bsm_core._receiver import budget_rows
from bsm_core._report.checks import check
from bsm_core._settings import PROTOCOLS
from bsm_core._trials.shards import run_shard

SMALL = {
    "waveform.period": 8,
    "protocol.sample_rate_hz": 1e6,
    "protocol.frame_s": 32e-6,
    "protocol.dwell_s": 16e-6,
    "protocol.feedback_s": 1e-5,
    "protocol.mean_coherence_s": 1e-3,
    "protocol.p_fa": 0.01,
    "link.tx_power_dbm": 30,
    "link.distance_m": 8,
    "link.required_snr_db": 0,
}
SOMETIMES = {
    "measure": ("discovery", "outage", "ceiling"),
    "model": ("sampled",),
    "hardware.phase_noise_dbc_hz": (-60, -95),
    "hardware.leakage_delay_s": (0, 2e-9),
    "hardware.dynamic_range_db": (30, 70),
    "hardware.per_element_power": (True,),
    "hardware.bs_phase_bits": (1, 3),
    "hardware.bs_phase_error_deg": (12,),
    "clutter.target_rcs_dbsm": (-10, 20),
    "clutter.scatterers": (0,),
    "link.tag_present": (False,),
    "motion.speed_mps": (3, 100),
    "protocol.doppler_search_mps": (100,),
    "protocol.command_loss": (0.3, 1),
    "protocol.illumination": ("scheduled",),
    "protocol.mean_coherence_s": (1e-6,),
    "codebook.oversampling": (2, 5),
}


class OwnCodewords(Protocol):
    """Sends tapered real weights, listens with its own, and also measures no trial at all."""

    def choose_bs(self, air, trigger):
        usual, antennas = air.bs_codebook(), air.array.bs_elements
        beams = replace(usual, weights=usual.weights.real * np.hanning(antennas + 2)[1:-1])
        best = air.energies(trigger.trials, beams, receive=usual).argmax(axis=1)
        singles = Beams(np.eye(antennas), np.zeros(antennas), 2.0)
        for some in slice(None), slice(0):
            heard = air.listen(trigger.trials[some], beams[best[some]], receive=singles)
            assert heard.shape == (len(best[some]), antennas, air.chains.count)
            assert np.isfinite(heard).all()
        return beams[best]


def drawn(rng):
    antennas, rows, chains, chain_rows = rng.choice(
        [(1, 1, 1, 1), (6, 1, 2, 1), (8, 1, 1, 1), (8, 1, None, 1), (8, 2, 8, 2), (16, 4, 4, 2)]
    )
    changes = SMALL | {
        "array.bs_elements": antennas,
        "array.bs_rows": rows,
        "array.tag_elements": rng.choice([1, 4]),
        "hardware.bs_chains": chains,
        "hardware.bs_chain_rows": chain_rows,
    }
    changes |= rng.choice(
        [{"protocol": rng.choice([*PROTOCOLS])}, {"protocol.plugin": OwnCodewords}]
    )
    return changes | {key: rng.choice(v) for key, v in SOMETIMES.items() if rng.random() < 0.35}


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_random_scenarios_give_finite_numbers_or_are_refused():
    ran = 0
    for seed in range(100):
        try:
            check(s := scenario(drawn(random.Random(seed))))
        except InputError:
            continue
        tally = run_shard(s, seed, 0, 3 if s.model == "sampled" else 24)
        assert all(np.isfinite(sums).all() for sums in tally.sums.values()), seed
        assert all(map(math.isfinite, budget_rows(s).values())), seed
        ran += 1
    assert ran > 60


class ShortestDwell(Protocol):
    def choose_bs(self, air, trigger):
        beams = air.bs_codebook()
        return beams[air.energies(trigger.trials, beams, dwell_s=2e-6).argmax(axis=1)]


@pytest.mark.parametrize(
    "changes",
    [{"protocol.frame_s": 2e-6}, {"protocol.dwell_s": 2e-6}, {"protocol.plugin": ShortestDwell}],
)
def test_a_window_too_short_to_show_its_noise_is_refused(changes):
    measuring = {"model": "sampled", "waveform.period": 2, "hardware.dynamic_range_db": 70}
    with pytest.raises(InputError, match="one of 2 samples is too short"):
        run(SMALL | measuring | changes, trials=4)
