"""A gain error spreads the elements' gains, and adds no power."""

import numpy as np
import pytest
from support import decibels, run, scenario

from bsm_core._air import Streams
from bsm_core._protocols import Protocol
from bsm_core._trials import make_medium

ONE_PATH = {"channel.paths": 0, "channel.kappa_db": 100, "link.snr_db": 0}


@pytest.mark.parametrize("error_db", [0.6, 6, 20])
def test_gains_have_the_stated_spread_and_a_mean_square_of_one(error_db):
    s = scenario({"hardware.bs_gain_error_db": error_db})
    errors = make_medium(s, Protocol(), Streams.of(0), 512).scene.errors
    for factors in errors.sending, errors.receiving:
        powers = (factors.astype(float) ** 2).sum(axis=1)
        # A log-normal power has the mean 1 if its logarithm's mean is minus half its variance.
        sigma = error_db * np.log(10) / 10
        error = sigma / powers.size**0.5
        assert np.log(powers).mean() == pytest.approx(-(sigma**2) / 2, abs=4 * error)
        assert powers.mean() < 1 + 4 * np.sqrt(np.expm1(sigma**2) / powers.size)
        spread_db = np.sqrt(decibels(powers).var(axis=1, ddof=1).mean())
        assert spread_db == pytest.approx(error_db, rel=4 / (2 * powers.size) ** 0.5)


def test_a_gain_error_costs_the_beam_what_the_log_normal_law_says():
    """The beam keeps (E g)² / E g² = exp(-σ²) of its gain, for σ in nepers."""
    ideal, flawed = (
        run(ONE_PATH | {"hardware.bs_gain_error_db": x}, 2048)["locked_snr_db"] for x in (0, 3)
    )
    expected_db = decibels(np.exp(-((3 * np.log(10) / 20) ** 2)))
    assert flawed.value - ideal.value == pytest.approx(expected_db, abs=0.1)


def test_a_large_gain_error_hardly_ever_lifts_a_link_above_the_arrays_full_gain():
    """Only the log-normal law's far tail can. Gains that were not scaled nearly always did."""
    beyond = {"link.required_snr_db": decibels(32 * 32) + 0.01, "hardware.bs_gain_error_db": 20}
    assert run(ONE_PATH | beyond, 2048, measure="ceiling")["p_ceiling"].high < 0.005
