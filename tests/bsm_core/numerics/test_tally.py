"""The precision stop, against SciPy's own exact interval."""

import numpy as np
from scipy import stats

from bsm_core._numerics.tally import Tally, fewest_trials, precise


def test_precision_is_met_exactly_where_the_interval_says():
    draw = np.random.default_rng(0)
    for _ in range(200):
        trials = int(10 ** draw.uniform(0.5, 9))
        rare = max(int(trials ** draw.random() / 2), 1)
        hits = int(draw.choice([rare, trials - rare]))
        low = stats.beta.ppf(0.025, hits, trials - hits + 1)
        high = stats.beta.isf(0.025, hits + 1, trials - hits)
        reached = (high - low) / 2 / (rare / trials)
        assert precise([hits, 0], [trials, trials], 1.0001 * reached).tolist() == [True, False]
        assert not precise(hits, trials, 0.9999 * reached)
        assert rare < 10 or fewest_trials(hits, trials, reached) <= trials


def test_the_root_mean_square_of_one_value_is_its_size():
    tally = Tally.of(1, {"angle_error_deg": np.array([-12.0])})
    assert tally.estimate("angle_error_deg").value == 12
