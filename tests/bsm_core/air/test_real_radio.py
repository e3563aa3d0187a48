"""The requirement, commands, panels and motion, against what can be worked out by hand."""

import numpy as np
import pytest
from support import assert_rate, canyon, run, scenario

from bsm_core import (
    InputError,
    Lock,
    Protocol,
    Sampling,
    Site,
    bs_codebook,
    channel_matrices,
    estimate,
    tag_codebook,
)
from bsm_core._channel.paths import draw_paths
from bsm_core._estimate import summary_of
from bsm_core._receiver import budget_rows
from bsm_core._settings.needs import PROTOCOLS

PANELS = {
    "array.bs_elements": 64,
    "array.tag_elements": 64,
    "array.bs_rows": 8,
    "array.tag_rows": 8,
}
PANELS |= {"array.sector": 1.5}
ODD_PANELS = {
    "array.bs_elements": 15,
    "array.bs_rows": 3,
    "array.tag_elements": 21,
    "array.tag_rows": 3,
}
LONE_PATH = {"channel.paths": 0, "channel.kappa_db": 100, "link.snr_db": 10}


def lone_site(**angles):
    site = Site.from_paths(gain_db=[-80], phase_deg=[0], **{k: [v] for k, v in angles.items()})
    return {"channel": "traced", "channel.site": site}


@pytest.mark.parametrize(
    "changes", [{}, ODD_PANELS | {"array.tag_spacing": 0.5, "array.bs_pattern": "cosine"}]
)
def test_the_ceiling_is_the_best_of_all_pairs(changes):
    s = scenario(changes | {"link.required_snr_db": 8, "channel.kappa_db": 0}, measure="ceiling")
    h = channel_matrices(s, trials=3000, seed=1)
    w, phi = bs_codebook(s).weights, tag_codebook(s, s.array.tag.narrowest).weights
    arrived = w @ h.transpose(0, 2, 1)
    best = np.max(
        [(np.abs((arrived * word) @ h) ** 2).sum(axis=2).max(axis=1) for word in phi], axis=0
    )
    expected = (10**-1.5 * best / h[0].size >= 10**0.8).mean()
    assert_rate(estimate(s, Sampling(trials=16384))["p_ceiling"].value, expected, 3000, 16384)


@pytest.mark.parametrize("name", [n for n in PROTOCOLS if PROTOCOLS[n].steers_tag])
def test_no_protocol_beats_the_ceiling_on_any_link(name):
    changes = canyon() | {
        "link.required_snr_db": 11,
        "protocol.mean_coherence_s": 1,
        "clutter.scatterers": 0,
    }
    ceiling, got = (
        summary_of(scenario(changes | more), Sampling(trials=1024)).by_link
        for more in ({"measure": "ceiling"}, {"protocol": name})
    )
    assert 0 < ceiling["p_ceiling"].value.mean() < 1 and got["p_link"].value.max() > 0
    assert (got["p_link"].value <= ceiling["p_ceiling"].value).all()


@pytest.mark.parametrize("deadline_s", [2e-3, 2.5e-3, 3.1e-3])
def test_the_papers_models_agree_on_a_deadline(deadline_s):
    changes = {"protocol.deadline_s": deadline_s, "link.required_snr_db": 15}
    formula, drawn = (run(changes, model=model) for model in ("theory", "statistical"))
    for name in "p_trigger", "p_e2e", "p_link":
        assert_rate(drawn[name].value, formula[name].value, 16384)
    if drawn["p_trigger"].value:
        assert drawn["frames"].value == pytest.approx(formula["frames"].value, rel=0.03)
    assert run(changes | {"link.required_snr_db": 15.2}, model="theory")["p_link"].value == 0


def test_a_tag_that_misses_a_command_keeps_its_codeword():
    """The list ends on a dark codeword, and each later command may bring the bright one."""
    seen = {}

    class Told(Protocol):
        def align(self, air, trigger):
            trials, bs, tag = trigger.trials, air.bs_codebook(), air.narrow_tag_codebook()
            aimed, bright = bs[trials * 0 + 16], tag[trials * 0 + 16]
            seen["list"] = (
                air.energies(trials, aimed, tag[np.tile([16, 3], (len(trials), 1))]) > 3e5
            )
            seen["once"] = air.energies(trials, aimed, bright)[:, 0] > 3e5
            seen["unrepeated"] = air.energies(trials, aimed, bright)[:, 0] > 3e5
            seen["twice"] = air.energies(trials, aimed, bright, again=True)[:, 0] > 3e5
            return Lock(aimed, bright)

    angle = np.rad2deg(np.arcsin(1 / 32))
    changes = lone_site(aod_deg=angle, aoa_deg=angle) | {
        "protocol.command_loss": 0.3,
        "link.snr_db": 3,
    }
    changes |= {
        "protocol.mean_coherence_s": 100,
        "link.required_snr_db": 32,
        "codebook.tag_width": 2,
    }
    found = run(changes | {"protocol.plugin": Told}, 4096)
    assert not seen["list"][:, 1].any() and (seen["once"] == seen["unrepeated"]).all()
    for share, expected in (seen["list"][:, 0], 0.7), (seen["once"], 0.7), (seen["twice"], 0.91):
        assert_rate(share.mean(), expected, 4096)
    assert_rate(found["p_link"].value, 1 - 0.3**3, 4096)
    assert found["commands"].value == 2


@pytest.mark.parametrize(("margin_db", "heard"), [(0.1, True), (-0.1, False)])
def test_a_command_is_heard_down_to_the_sensitivity(margin_db, heard):
    angle = np.rad2deg(np.arcsin(1 / 32))
    changes = lone_site(aod_deg=angle, aoa_deg=angle) | {"channel.absolute_gains": True}
    changes |= {"link.tx_power_dbm": 30, "link.bs_gain_dbi": 4, "link.tag_gain_dbi": 2}
    changes |= {"hardware.tag_sensitivity_dbm": 30 + 4 + 2 - 80 + 10 * np.log10(32) - margin_db}
    margin = budget_rows(scenario(changes))["Downlink margin over the tag's sensitivity"]
    assert margin == pytest.approx(margin_db)
    assert (run(changes, 256)["p_usable"].value > 0.8) == heard


def test_leakage_raises_the_noise_as_the_budget_says():
    budget = LONE_PATH | {
        "link.snr_db": -15,
        "link.tx_power_dbm": 30,
        "link.distance_m": 6,
        "clutter.scatterers": 0,
    }
    leaking = budget | {"hardware.isolation_db": 50, "hardware.dynamic_range_db": 70}
    rise_db = 10 * np.log10(
        1 + 10 ** ((30 - 50 - 70) / 10) * 1e-3 / (1.380649e-23 * 290 * 8e6 * 10**0.7)
    )
    assert budget_rows(scenario(leaking))["Rise of the noise"] == pytest.approx(-rise_db)
    clean, noisy = (run(changes, 2048)["locked_snr_db"].value for changes in (budget, leaking))
    assert clean - noisy == pytest.approx(rise_db, abs=0.05)


def test_a_clutter_map_rescues_an_unmodulated_tag():
    without, mapped = (
        run({"clutter.cancellation_db": db, "protocol.p_fa": 1e-3}, 2048, protocol="no_modulation")
        for db in (0, 20)
    )
    same = run({"clutter.scr_db": -10, "protocol.p_fa": 1e-3}, 2048, protocol="no_modulation")
    assert without["p_e2e"].high < 0.15 < 0.75 < mapped["p_e2e"].low
    assert mapped["p_e2e"].value == pytest.approx(same["p_e2e"].value, abs=0.002)


@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.parametrize(
    "shape", [ODD_PANELS, {"array.tag_spacing": 0.5}, {"array.tag_spacing": 0.35}]
)
def test_every_protocol_works_on_any_shape_or_refuses(name, shape):
    changes = (
        shape | LONE_PATH | {"protocol": name, "clutter.scatterers": 0, "link.required_snr_db": 10}
    )
    if PROTOCOLS[name].lines_only and shape is ODD_PANELS:
        with pytest.raises(InputError, match="lines of elements only"):
            scenario(changes)
    else:
        found = run(changes | {"protocol.mean_coherence_s": 1}, 256)
        assert found["p_link"].value > 0.75 and found["p_e2e"].value > 0.35


def test_the_angle_error_is_between_directions_in_space():
    """The nearest centre of the 6 × 4 cells is (0.625, 0.375)."""
    azimuth, elevation = np.deg2rad([41, 24])
    site = lone_site(aod_az_deg=41, aod_el_deg=24, aoa_az_deg=5, aoa_el_deg=-7)
    sight = (
        np.cos(elevation) * np.sin(azimuth),
        np.sin(elevation),
        np.cos(elevation) * np.cos(azimuth),
    )
    expected = np.rad2deg(
        np.arccos(np.dot(sight, [0.625, 0.375, (1 - 0.625**2 - 0.375**2) ** 0.5]))
    )
    found = run(PANELS | site | {"link.snr_db": 0}, 64)
    assert found["angle_error_deg"].value == pytest.approx(expected, abs=1e-3)
    with pytest.raises(InputError, match="needs each path's elevation"):
        scenario(PANELS | canyon())


def test_codewords_that_alias_are_swept_once():
    s = scenario({"array.tag_spacing": 0.5})
    narrow = tag_codebook(s, 1 / 32)
    np.testing.assert_allclose(
        np.abs(narrow.weights @ narrow.weights.conj().T), 32 * np.eye(32), atol=1e-9
    )
    assert narrow.gain(np.linspace(-1, 1, 999)).max(axis=1).min() > 0.4 * 32
    found = run({"array.tag_spacing": 0.5} | LONE_PATH, 1024)
    assert found["dwells"].value == 64 and found["p_usable"].value == found["p_trigger"].value


def test_cdl_rays_keep_their_angles_from_the_line_of_sight_on_a_panel():
    line, panel = (
        draw_paths(scenario(more, channel="cdl_d"), np.random.default_rng(0), 400)
        for more in ({}, PANELS)
    )

    def cosines(directions):
        unit = np.array([directions.u, directions.v, directions.forward])
        np.testing.assert_allclose((unit**2).sum(axis=0), 1, atol=1e-5)
        return (unit[..., 1:] * unit[..., :1]).sum(axis=0).reshape(400, 13, 20).mean(axis=(0, 2))

    np.testing.assert_allclose(cosines(panel.tag), cosines(line.tag), atol=1e-3)
    assert np.ptp(panel.bs.v[:, 0]) > 0.9 and not line.bs.v[:, 0].any()
    # The table's third row leaves 13° above the line of sight and 89.2° beside it.
    zenith, sight = np.deg2rad([85.5, 98.5])
    expected = np.sin(sight) * np.cos(zenith) - np.cos(sight) * np.sin(zenith) * np.cos(
        np.deg2rad(89.2)
    )
    assert line.bs.v[:, 21:41].mean() == pytest.approx(expected, abs=0.002)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes", [{}, {"protocol": "guided"}, PANELS | {"protocol": "aoa_sweep"}]
)
@pytest.mark.parametrize("speed_mps", [8, 60])
def test_the_doppler_search_holds_the_false_alarm_rate(changes, speed_mps):
    empty = {
        "link.tag_present": False,
        "protocol.p_fa": 0.02,
        "protocol.doppler_search_mps": speed_mps,
    }
    assert_rate(run(changes | empty, 49152, measure="discovery")["p_d"].value, 0.02, 49152)


def p_link(changes, required_db=6, trials=16384, name="guided"):
    return run(changes | {"link.required_snr_db": required_db}, trials, protocol=name)["p_link"]


@pytest.mark.parametrize(
    ("changes", "mark"),
    [
        ({}, 0.94),
        ({"hardware.bs_phase_error_deg": 12, "hardware.tag_phase_error_deg": 20}, 0.92),
        ({"protocol.command_loss": 0.1}, 0.88),
    ],
)
def test_guided_on_a_real_radio(changes, mark):
    assert p_link(changes, trials=49152).low >= mark


@pytest.mark.parametrize("required_db", [-3, 6])
@pytest.mark.parametrize("error_deg", [30, 50, 60, 75, 90])
def test_guided_is_never_clearly_below_blind_out_of_calibration(error_deg, required_db):
    ours, theirs = (
        p_link({"hardware.bs_phase_error_deg": error_deg}, required_db, 4096, name)
        for name in ("guided", "blind")
    )
    assert ours.high >= theirs.value


def test_guided_on_panels():
    found = run(PANELS | {"link.required_snr_db": 6}, 4096, protocol="guided")
    assert found["p_link"].low >= 0.92 and found["dwells"].high <= 20


def test_the_search_wins_back_what_speed_costs_guided():
    still = {"link.snr_db": -25, "codebook.tag_width": 0.125}
    fast = still | {"motion.speed_mps": 30}
    rest, deaf, searched = (
        p_link(c, -4, 3072).value for c in (still, fast, fast | {"protocol.doppler_search_mps": 30})
    )
    assert deaf < rest - 0.15 and searched >= rest - 0.05
