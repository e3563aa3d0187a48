"""Channels, clutter, codebooks, waveforms and the link budget, against what is known of them."""

import numpy as np
import pytest
from scipy import integrate, linalg, stats
from support import assert_rate, canyon, run, scenario

from bsm_core import (
    InputError,
    Site,
    WaveformSettings,
    bs_codebook,
    channel_matrices,
    clutter_matrices,
    optimal_sequence,
    tag_codebook,
    tag_energy,
    tag_sequence,
)
from bsm_core._budget import snr_by_link
from bsm_core._channels import draw_paths, kappa_by_link
from bsm_core._review import notes
from bsm_core._waveforms import mean_tag_energy, read_cyclic, signatures


def decibels(x):
    return 10 * np.log10(x)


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
    for directions in paths.bs_direction, paths.tag_direction:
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
    assert stats.kstest(paths.bs_direction[:, 0], stats.uniform(-0.5, 1).cdf).pvalue > 1e-3
    for directions in (
        paths.bs_direction,
        paths.tag_direction,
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


def worst_gain_db(beams, width):
    floors = [
        beams.gain(c + np.linspace(-0.5, 0.5, 801) * width)[:, k].min()
        for k, c in enumerate(beams.centres)
    ]
    return decibels(min(floors) * width / 2)


@pytest.mark.parametrize(
    ("width", "spoiled_db", "flat_db"),
    [(0.125, -8.6, -3.0), (0.25, -7.4, -1.9), (0.5, -6.9, -1.2), (1, -6.9, -1.1)],
)
def test_worst_gain_in_the_bin(width, spoiled_db, flat_db):
    for build, modulus in (bs_codebook, 32**-0.5), (tag_codebook, 1):
        spoiled, flat = build(scenario(), width), build(scenario(codebook="flat_top"), width)
        assert worst_gain_db(spoiled, width) == pytest.approx(spoiled_db, abs=0.06)
        assert worst_gain_db(flat, width) >= flat_db - 0.2
        np.testing.assert_allclose(np.abs([spoiled.weights, flat.weights]), modulus)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_flat_top_respects_the_phase_bits(bits):
    flat, spoiled = (
        tag_codebook(scenario({"hardware.tag_phase_bits": bits}, codebook=c))
        for c in ("flat_top", "spoiled")
    )
    np.testing.assert_allclose(flat.weights ** (2**bits), 1, atol=1e-9)
    assert worst_gain_db(flat, 0.5) > worst_gain_db(spoiled, 0.5) + 3


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91)])
def test_quantisation_loss(bits, loss_db):
    for end, build in ("bs", bs_codebook), ("tag", tag_codebook):
        beams = build(
            scenario({f"array.{end}_elements": 251, f"hardware.{end}_phase_bits": bits}), 2 / 251
        )
        assert -decibels(np.median(np.diag(beams.gain(beams.centres))) / 251) == pytest.approx(
            loss_db, abs=0.03
        )
    weaker = run({"link.snr_db": -20 - loss_db}, 65536, measure="discovery")["p_d"].value
    switched = run({"link.snr_db": -20, "hardware.tag_states": 2**bits}, 65536, measure="discovery")
    assert_rate(switched["p_d"].value, weaker, 65536, 65536)


def pulse(name, t):
    if name == "triangle":
        return np.maximum(1 - np.abs(t), 0)
    if name == "sinc":
        return np.sinc(t)
    b = 0.35
    return (np.sin(np.pi * t * (1 - b)) + 4 * b * t * np.cos(np.pi * t * (1 + b))) / (
        np.pi * t * (1 - (4 * b * t) ** 2)
    )


def delay_matrix(name, period, offset, taps):
    return linalg.circulant(np.bincount(taps % period, pulse(name, taps - offset), period))


@pytest.mark.parametrize("name", ["triangle", "sinc", "rrc"])
@pytest.mark.parametrize("two_tap", [False, True])
def test_sampled_tag_is_the_sum_of_pulses(name, two_tap):
    waveform = WaveformSettings(name="random", period=12, pulse=name, two_tap=two_tap)
    sequence, offset = tag_sequence(waveform), 19 / 64
    taps = np.arange(2) if two_tap else np.arange(-120000, 120001)
    direct = delay_matrix(name, 12, offset, taps) @ sequence
    assert tag_energy(sequence, waveform, offset) == pytest.approx(
        np.mean(np.abs(direct) ** 2), rel=1e-4
    )
    curve = signatures(waveform, None, False).curve
    np.testing.assert_allclose(
        read_cyclic(curve, 0, np.arange(12) - 5 - offset), np.roll(direct, 5), atol=1e-4
    )


@pytest.mark.parametrize("name", ["triangle", "sinc", "rrc"])
@pytest.mark.parametrize("guard", [0, 3])
def test_optimal_waveform_is_the_lowest_free_tone(name, guard):
    waveform = WaveformSettings(pulse=name, guard_bins=guard)
    tone = np.exp(2j * np.pi * (guard + 1) * np.arange(64) / 64)
    np.testing.assert_allclose(tag_sequence(waveform), tone, atol=1e-12)
    expected = (2 + np.cos(2 * np.pi * (guard + 1) / 64)) / 3 if name == "triangle" else 1
    assert mean_tag_energy(tone, waveform) == pytest.approx(expected)


def test_general_clutter_subspace():
    waveform, clutter = (
        WaveformSettings(period=16),
        np.random.default_rng(0).normal(size=(16, 3)) + 1j,
    )

    def energy_matrix(offset):
        d = delay_matrix("triangle", 16, offset, np.arange(2))
        return d.T @ d

    outside = np.eye(16) - clutter @ np.linalg.pinv(clutter)
    largest = np.linalg.eigvalsh(outside @ integrate.quad_vec(energy_matrix, 0, 1)[0] @ outside)[-1]
    sequence = optimal_sequence(waveform, clutter)
    assert mean_tag_energy(sequence, waveform) == pytest.approx(largest)
    np.testing.assert_allclose(clutter.conj().T @ sequence, 0, atol=1e-10)


@pytest.mark.parametrize("name", ["optimal", "random", "basic", "eigen"])
def test_waveforms_are_passive_and_keep_off_the_clutter(name):
    sequence = tag_sequence(WaveformSettings(name=name, guard_bins=2))
    np.testing.assert_allclose(np.abs(sequence), 1)
    assert (np.abs(np.fft.fft(sequence)[[0, 1, 2, -2, -1]]).max() < 1e-8) == (name != "random")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"clutter.drift_hz": 10}, "geometric cannot represent clutter.drift_hz"),
        ({"hardware.clock_ppm": 50}, "geometric cannot represent hardware.clock_ppm"),
        ({"waveform": "random"}, "use model=sampled"),
        (
            {"model": "theory", "hardware.tag_states": 2},
            "theory cannot represent hardware.tag_states",
        ),
        ({"model": "statistical", "protocol": "guided"}, "cannot represent protocol=guided"),
        ({"channel": "cdl_d", "channel.kappa_db": 3}, "needs channel=rician"),
        ({"link.distance_m": 9}, "set link.tx_power_dbm"),
        ({"link.tx_power_dbm": 9}, "needs one path loss"),
        ({"link.tx_power_dbm": 9, "link.distance_m": 9, "link.snr_db": 0}, "give only one"),
        ({"protocol": "no_modulation", "protocol.p_fa": 1e-9}, "calibrated"),
        ({"model": "sampled", "waveform": "random", "hardware.clock_ppm": 5e4}, "hypotheses"),
    ],
)
def test_nothing_is_silently_ignored(changes, message):
    with pytest.raises(InputError, match=message):
        run(changes, 1)


def test_theory_on_a_site_averages_each_links_own_kappa():
    each = [
        run({"channel.kappa_db": k}, model="theory")["p_e2e"].value
        for k in decibels(canyon()["channel.site"].kappa)
    ]
    assert run(canyon(), model="theory")["p_e2e"].value == pytest.approx(np.mean(each))
