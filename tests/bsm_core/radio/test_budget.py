"""The link budget, against the radar equation."""

import numpy as np
import pytest
from support import decibels, run, scenario

from bsm_core import ElementPattern, InputError, Site
from bsm_core._radio.budget import eirp_dbm, snr_by_link
from bsm_core._report.notes import notes
from bsm_core._report.sweep_notes import sweep_budget
from bsm_core._trials import run_shard
from pipeline import load_scenario


def test_link_budget_is_the_radar_equation():
    budget = {"link.tx_power_dbm": 30, "link.distance_m": 18}
    assert decibels(snr_by_link(scenario(budget))[0]) == pytest.approx(-15, abs=0.1)
    budget |= {"link.bs_gain_dbi": 5, "link.tag_gain_dbi": 3, "link.reflection_loss_db": 2}
    wavelength, bs, tag = 299792458 / 28e9, 10**0.5, 10**0.3
    cross_section = wavelength**2 * tag**2 / (4 * np.pi) / 10**0.2
    received_w = 1 * bs**2 * wavelength**2 * cross_section / ((4 * np.pi) ** 3 * 18**4)
    noise_w = 1.380649e-23 * 290 * 8e6 * 10**0.7
    assert snr_by_link(scenario(budget))[0] == pytest.approx(32 * 32 * received_w / noise_w)


def test_absolute_gains_equal_the_distance_that_gives_them():
    gain_db = 20 * np.log10(299792458 / 28e9 / (4 * np.pi * np.array([18, 36, 50])))
    zeros = [0, 0, 0]
    site = Site.from_paths(
        link=[0, 1, 2], gain_db=gain_db, phase_deg=zeros, aod_deg=zeros, aoa_deg=zeros
    )
    traced = {"channel": "traced", "channel.site": site, "channel.absolute_gains": True}
    free = [
        snr_by_link(scenario({"link.tx_power_dbm": 30, "link.distance_m": d}))[0]
        for d in (18, 36, 50)
    ]
    np.testing.assert_allclose(snr_by_link(scenario(traced | {"link.tx_power_dbm": 30})), free)


def test_a_lone_path_on_both_beams_gives_the_papers_locked_snr():
    angle = [np.rad2deg(np.arcsin(9 / 32))]
    site = Site.from_paths(gain_db=[-80], phase_deg=[0], aod_deg=angle, aoa_deg=angle)
    found = run({"channel": "traced", "channel.site": site}, 200)
    assert found["locked_snr_db"].value == pytest.approx(-15 + decibels(32 * 32), abs=1e-3)
    assert found["angle_error_deg"].value < 1e-4


@pytest.mark.parametrize(
    ("amplifier", "sent_dbm", "note"),
    [
        ("link.tx_power_dbm=1W", 10, "not the amplifier, sets the power"),
        ("link.tx_power_dbm=null", 10, "sets the transmit power, at 10.0 dBm"),
        ("link.tx_power_dbm=4", 4, "no effect: the EIRP is only 19.0 dBm"),
    ],
)
def test_the_eirp_limit_turns_the_power_down(amplifier, sent_dbm, note):
    """Ten elements of 5 dBi have 15 dBi. The leakage and the tag's downlink follow the power."""
    radio = "hardware=reader", "array.bs_elements=10", "link.bs_gain_dbi=5", "link.distance_m=2"
    limited = load_scenario(*radio, amplifier, "link.eirp_limit_dbm=25")
    plain = load_scenario(*radio, f"link.tx_power_dbm={sent_dbm}")
    assert run_shard(limited, 0, 0, 200) == run_shard(plain, 0, 0, 200)
    assert note in " ".join(notes(limited))
    (row,) = (x for x in sweep_budget({"": limited}).splitlines() if "EIRP" in x)
    assert float(row.split()[-1]) == sent_dbm + 15


def test_the_eirp_counts_a_peak_beside_broadside():
    tilted = ElementPattern.from_grid(azimuth_deg=[-90, 0, 30, 90], gain_db=[-10, 2, 5, -10])
    link = {"link.tx_power_dbm": 0, "link.bs_gain_dbi": 2, "link.distance_m": 5}
    found = eirp_dbm(scenario(link | {"array.bs_pattern": tilted, "array.bs_elements": 10}))
    assert found == pytest.approx(15)


def test_an_eirp_limit_is_a_link_budget():
    with pytest.raises(InputError, match="eirp_limit_dbm both set the SNR"):
        scenario({"link.eirp_limit_dbm": 20, "link.snr_db": 0})
    with pytest.raises(InputError, match="eirp_limit_dbm needs one path loss"):
        run({"link.eirp_limit_dbm": 20})
    budget = {"link.distance_m": 5, "model": "theory", "array.bs_elements": 10}
    limited, plain = (
        run(budget | {k: x}) for k, x in (("link.eirp_limit_dbm", 25), ("link.tx_power_dbm", 15))
    )
    assert limited["p_e2e"] == plain["p_e2e"]
