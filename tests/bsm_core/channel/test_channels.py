"""Channels and clutter, against what is known of them."""

import numpy as np
import pytest
from scipy import stats
from support import assert_rate, canyon, decibels, run, scenario

from bsm_core import (
    Site,
    channel_matrices,
    clutter_matrices,
)
from bsm_core._channel.paths import draw_paths, kappa_by_link
from bsm_core._report.notes import notes


def test_rician_channel():
    s = scenario({"array.sector": 1.0, "array.bs_elements": 4, "array.tag_elements": 4})
    h, kappa = channel_matrices(s, trials=20000)[:, 2, 3], 10**0.5
    assert (
        stats.kstest(
            np.abs(h), stats.rice((2 * kappa) ** 0.5, scale=(2 * kappa + 2) ** -0.5).cdf
        ).pvalue
        > 1e-3
    )
    paths = draw_paths(s, np.random.default_rng(0), 5000)
    for directions in paths.bs.u, paths.tag.u:
        assert stats.kstest(directions.ravel(), stats.uniform(-0.5, 1).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("name", "kappa_db", "count"), [("cdl_d", 8.98, 261), ("cdl_e", 9.27, 281)]
)
def test_cdl_profiles(name, kappa_db, count):
    s = scenario({"channel": name, "array.sector": 1.0})
    paths = draw_paths(s, np.random.default_rng(0), 2000)
    power = np.abs(paths.gain[0]) ** 2
    assert (power.size, power.sum()) == (count, pytest.approx(1, rel=1e-5))
    assert decibels(power[0] / power[1:].sum()) == pytest.approx(kappa_db, abs=0.005)
    assert decibels(kappa_by_link(s)[0]) == pytest.approx(kappa_db, abs=0.005)
    assert stats.kstest(paths.bs.u[:, 0], stats.uniform(-0.5, 1).cdf).pvalue > 1e-3
    for directions in (
        paths.bs.u,
        paths.tag.u,
    ):  # the first cluster hugs the sight line
        assert np.abs(directions[:, 1:21].mean(axis=1) - directions[:, 0]).max() < 0.02


def small_site(**more):
    columns = {
        "gain_db": [-80, -74, -90, -95],
        "phase_deg": [0, 90, 0, 0],
        "link": ["a", "a", "b", "c"],
    }
    return Site.from_paths(**columns, aod_deg=[10, -20, 5, 70], aoa_deg=[0, 30, 5, 0], **more)


def test_traced_links_keep_their_phases_at_unit_power():
    s = scenario({"channel": "traced", "channel.site": small_site(los=[1, 0, 0, 1])})
    corners = channel_matrices(s, trials=3000)[:, 0, 0]
    first = (1 + 1j * 10**0.3) / (1 + 10**0.6) ** 0.5
    assert_rate(np.isclose(corners, first, atol=1e-6).mean(), 1 / 3, 3000)
    assert (np.isclose(corners, first, atol=1e-6) | np.isclose(corners, 1, atol=1e-6)).all()
    assert decibels(s.channel.site.kappa[0]) == pytest.approx(-6)
    assert decibels(small_site().kappa[0]) == pytest.approx(6)


def test_blocked_and_outside_links_are_counted():
    site = small_site(los=[1, 0, 0, 1], delay_ns=[30, 400, 50, 60])
    changes = {"channel": "traced", "channel.site": site, "array.sector": 1.0}
    said = " ".join(notes(scenario(changes, model="theory")))
    assert "1 with no line of sight" in said and "1 outside the sector" in said
    assert "own κ" in said and "on 1 of 3 links" in said and "narrowband" in said
    assert "narrowband" not in " ".join(
        notes(scenario(changes | {"protocol.sample_rate_hz": 1e5, "waveform.period": 2}))
    )
    assert_rate(run(changes, measure="outage")["p_out"].value, 2 / 3, 16384)


def test_clutter_has_its_power():
    lone = clutter_matrices(scenario({"clutter.scatterers": 1}), trials=3)
    np.testing.assert_allclose(np.abs(lone) ** 2, 1000)
    entries = (
        np.abs(clutter_matrices(scenario({"array.bs_elements": 4}), trials=20000)[:, 1, 2]) ** 2
    )
    assert abs(entries.mean() - 1000) < 4 * stats.sem(entries)


def test_theory_on_a_site_averages_each_links_own_kappa():
    each = [
        run({"channel.kappa_db": k}, model="theory")["p_e2e"].value
        for k in decibels(canyon()["channel.site"].kappa)
    ]
    assert run(canyon(), model="theory")["p_e2e"].value == pytest.approx(np.mean(each))
