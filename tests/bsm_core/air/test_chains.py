"""Receive chains and per-element power, against dense formulas and frame-by-frame simulation."""

import numpy as np
import pytest
from scipy import stats
from support import assert_rate, run, scenario

from bsm_core import Beams, InputError, Lock, Protocol, bs_codebook
from bsm_core._air import Air, Attempts, GeometricMedium, Streams
from bsm_core._air.first_crossing import draw_first_crossings
from bsm_core._echoes import ExactClutter
from bsm_core._radio import noise_level, panel_response
from bsm_core._receiver import Chains, FrameTest, receive_beams
from bsm_core._report import notes
from bsm_core._settings import Panel
from bsm_core._trials import make_medium

PANEL = {"array.bs_elements": 24, "array.bs_rows": 4}
SCANNING = {
    "hardware.per_element_power": True,
    "protocol.illumination": "scheduled",
    "protocol.frame_s": 8e-6,
    "protocol.dwell_s": 8e-6,
    "codebook.tag_width": 1,
    "link.required_snr_db": 6,
}


class Plain(Protocol):
    """The paper's protocol as a plug-in, which gets the chains' own outputs."""


class InBeams(Protocol):
    def discover(self, air):
        return air.discover(in_beams=True)


def air_of(changes, trials):
    s = scenario(changes)
    medium = make_medium(s, Protocol(), Streams.of(1), trials)
    return Air(Attempts(medium, np.full(trials, 0.01))), medium


@pytest.mark.parametrize("model", ["geometric", "sampled"])
@pytest.mark.parametrize(
    ("array", "chains", "rows"),
    [({}, 1, 1), ({}, 4, 1), (PANEL, 6, 2), (PANEL, 2, 2), (PANEL, 3, 1)],
)
@pytest.mark.parametrize("own", [False, True])
def test_each_chain_sums_its_tile(model, array, chains, rows, own):
    wiring = {"hardware.bs_chains": chains, "hardware.bs_chain_rows": rows, "model": model}
    air, medium = air_of(array | wiring | {"link.snr_db": 80, "hardware.bs_phase_bits": 3}, 3)
    panel, paths, trials = air.array.bs, medium.paths, np.arange(3)
    bs, tag = air.bs_codebook()[np.array([0, 3, 5])], air.tag_codebook()[np.array([1, 2, 3])]
    rng = np.random.default_rng(0)
    v = rng.random((2, panel.elements)) * np.exp(
        0.25j * np.pi * rng.integers(8, size=panel.elements)
    )
    z = air.listen(trials, bs, tag, receive=Beams(v, np.zeros(2), 2.0) if own else None)

    at_tag = panel_response(air.array.tag, paths.tag.u, paths.tag.v) * paths.gain[..., None]
    h = at_tag.transpose(0, 2, 1) @ panel_response(panel, paths.bs.u, paths.bs.v)
    w = bs.beams.weights[bs.index]
    y = np.einsum("tnm,tn,tnk,tk->tm", h, tag.beams.weights[tag.index], h, w)
    v = v[None] if own else w[:, None]
    row, column = np.divmod(np.arange(panel.elements), panel.columns)
    across = chains // rows
    chain = row // (panel.rows // rows) * across + column // (panel.columns // across)
    inside = chain == np.arange(chains)[:, None]
    expected = (v * y[:, None]) @ inside.T / np.sqrt(np.abs(v) ** 2 @ inside.T)
    gain = (z * expected.conj()).sum(axis=(1, 2)) / (np.abs(expected) ** 2).sum(axis=(1, 2))
    assert np.abs(gain) == pytest.approx(np.sqrt(256e8 / h[0].size), rel=5e-3)
    np.testing.assert_allclose(z / gain[:, None, None], expected, atol=0.02)


@pytest.mark.parametrize(
    "changes",
    [
        {"clutter.scatterers": 0},
        {"array.bs_elements": 67, "clutter.scatterers": 19, "codebook.bs_width": 0.1},
        PANEL | {"hardware.bs_phase_bits": 2, "clutter.target_rcs_dbsm": 10},
        {"hardware.bs_phase_error_deg": 30, "hardware.bs_gain_error_db": 2},
    ],
)
def test_one_chains_noise_by_beam_is_that_of_the_dense_returns(changes):
    radio = {"hardware.bs_chains": 1, "link.tx_power_dbm": 30, "link.distance_m": 10}
    radio |= {"hardware.isolation_db": 70, "hardware.dynamic_range_db": 30}
    air, medium = air_of(radio | {"hardware.phase_noise_dbc_hz": -100} | changes, 20)
    bs, trials, returns = air.bs_codebook(), np.arange(20), medium.returns
    w, y = np.tile(bs.weights, (20, 1, 1)), 0
    for each in [returns.clutter] + ([returns.target] if returns.has_target else []):
        y += ExactClutter(medium.scene, each).source(trials, w, np.zeros(1)).vectors[..., 0]
    white = noise_level(medium.scenario, np.mean(np.abs(y) ** 2, axis=2))
    of_leakage, of_echoes = (x[:, None, None] for x in medium._phase_noise())
    carried = ((of_leakage * returns.leakage[:, None] + of_echoes * y) * w).sum(axis=2)
    whole = white + np.abs(carried) ** 2
    assert white.min() > 2 and np.median(whole / white) > 1.1
    picked = bs[np.tile(np.arange(len(bs)), (20, 1))]
    for end in picked, bs, picked:  # window by window, as a sweep, and from the sweep's table
        np.testing.assert_allclose(medium.front_end.noise(trials, end) / white, 1, rtol=2e-3)
        np.testing.assert_allclose(medium.front_end.single_noise(trials, end), whole, rtol=2e-3)


def test_under_one_element_a_tile_listens_with_its_first_antenna():
    chains = Chains.of(scenario(PANEL | {"hardware.bs_chains": 4, "hardware.bs_chain_rows": 2}))
    alone = Beams(np.eye(1, 24), np.zeros(1), 2.0)
    assert np.flatnonzero(chains.sending_phases(alone).weights).tolist() == [0, 3, 12, 15]


@pytest.mark.parametrize("changes", [{}, PANEL | {"protocol.illumination": "scheduled"}])
def test_a_chain_for_each_antenna_is_the_digital_receiver(changes):
    changes = changes | {"link.required_snr_db": 6, "protocol.plugin": Plain}
    count = scenario(changes).array.bs_elements
    digital, chains = run(changes, 8192), run(changes | {"hardware.bs_chains": count}, 8192, seed=1)
    for name in "p_d", "p_trigger", "p_e2e", "p_link":
        assert_rate(chains[name].value, digital[name].value, 8192, 8192)
    built_in = {"protocol": "aoa_sweep"}
    assert run(built_in | {"hardware.bs_chains": 32}, 256) == run(built_in, 256)


@pytest.mark.parametrize("chains", [1, 2, 4, 8, 16, 32])
@pytest.mark.parametrize("protocol", [Plain, InBeams])
def test_false_alarms_hold_on_any_number_of_chains(chains, protocol):
    changes = {"hardware.bs_chains": chains, "protocol.plugin": protocol, "protocol.p_fa": 0.02}
    changes |= {"link.tag_present": False, "protocol.illumination": "scheduled"}
    assert_rate(run(changes, 16384, measure="discovery")["p_d"].value, 0.02, 16384)


@pytest.mark.parametrize("range_db", [None, 10])
def test_false_alarms_hold_for_an_unmodulated_tag_on_two_chains(range_db):
    changes = SCANNING | {"protocol": "no_modulation", "hardware.bs_chains": 2}
    changes |= {"link.tag_present": False, "protocol.p_fa": 0.02, "link.snr_db": 15}
    changes |= {"hardware.dynamic_range_db": range_db}
    assert_rate(run(changes, 16384, measure="discovery")["p_d"].value, 0.02, 16384, 2**16)


@pytest.mark.parametrize("chains", [1, 4])
def test_the_first_crossing_has_the_exact_distribution(chains):
    amplitudes, level, count = np.array([0, 1.0, 2.0, 2.5]), 8.0 + chains, 20_000
    clean = np.zeros((count, 4, chains), np.complex64)
    clean[..., -1] = amplitudes
    rng, most = np.random.default_rng(0), np.full(count, 20)
    found, choice = draw_first_crossings(clean, FrameTest(level), most, rng)
    chances = stats.ncx2.sf(2 * level, 2 * chains, 2 * amplitudes**2)
    for frames in 1, 5, 20:
        assert_rate(
            (found.window < frames).sum() / count, 1 - (1 - chances.mean()) ** frames, count
        )
    for n, share in enumerate(chances / chances.sum()):
        assert_rate((choice == n).mean(), share, len(choice))
    tail = stats.ncx2.sf(2 * found.seen, 2 * chains, 2 * amplitudes[choice] ** 2) / chances[choice]
    assert stats.kstest(tail, "uniform").pvalue > 1e-3


def test_a_crossing_in_beams_has_the_distribution_of_plain_frames():
    test, count = FrameTest(12.0, receive_beams(Panel(columns=2)), 7.0), 20_000
    rng, echo = np.random.default_rng(1), np.array([1.0, 0.5j], np.complex64)
    found, _ = draw_first_crossings(np.tile(echo, (count, 1, 1)), test, np.full(count, 10**6), rng)
    frames = echo + rng.normal(size=(400_000, 2, 2)) @ [1, 1j] / 2**0.5
    crossed = frames[test.crosses(frames)]
    assert_rate((found.window == 0).mean(), len(crossed) / len(frames), count, len(frames))
    for part in np.real, np.imag:
        assert stats.ks_2samp(part(found.seen[:, 1]), part(crossed[:, 1])).pvalue > 1e-3


@pytest.mark.parametrize(
    "changes",
    [
        {"hardware.bs_chains": 1, "link.snr_db": -20},
        {"hardware.bs_chains": 4, "protocol.plugin": InBeams, "protocol.tag_hopping": "fixed"},
        {"hardware.bs_chains": 1, "link.snr_db": -20, "protocol.illumination": "scan"}
        | {"protocol.hop_frames": 5, "hardware.bs_switch_s": 1e-6, "hardware.tag_switch_s": 2e-5},
    ],
)
def test_skipping_frames_agrees_with_simulating_each(changes, monkeypatch):
    small = {"array.bs_elements": 8, "array.tag_elements": 8, "protocol.mean_coherence_s": 2e-3}
    changes = SCANNING | small | {"link.required_snr_db": -8} | changes
    calls, skip = [], GeometricMedium.skip_to_crossing
    monkeypatch.setattr(GeometricMedium, "skip_to_crossing", lambda *x: calls.append(1) or skip(*x))
    skipped = run(changes, 16384)
    monkeypatch.setattr(GeometricMedium, "can_skip_frames", lambda *_: False)
    each = run(changes, 16384, seed=1)
    assert calls and 0.1 < each["p_link"].value < 0.9
    for name in "p_trigger", "p_e2e", "p_link":
        assert_rate(skipped[name].value, each[name].value, 16384, 16384)
    mean, low, high = each["frames"]  # the interval is four standard errors wide
    assert skipped["frames"].value == pytest.approx(mean, abs=1.5 * (high - low))


def test_the_triggering_beam_holds_a_lone_path():
    lone = {"channel.paths": 0, "channel.kappa_db": 100, "protocol.p_fa": 1e-9}
    air, medium = air_of(SCANNING | lone | {"hardware.bs_chains": 1}, 500)
    found = air.discover().trials
    sent = air.trigger_beams(found)
    error = (sent.beams.centres[sent.index] - medium.paths.bs.u[found, 0] + 1) % 2 - 1
    assert len(found) > 400 and (np.abs(error) < 2 / 32).all()


def test_one_element_has_only_its_own_amplifier():
    shared = run({"link.snr_db": -15}, 4096, measure="discovery")
    own = {"link.snr_db": -15 + 10 * np.log10(32), "hardware.per_element_power": True}
    assert run(own, 4096, measure="discovery")["p_d"] == shared["p_d"]
    assert "protocol.illumination=scan" in " ".join(notes(scenario(own)))
    assert "Warning" not in " ".join(notes(scenario(SCANNING)))


def test_a_lock_on_half_the_elements_radiates_half_the_power():
    class Half(Protocol):
        def align(self, air, trigger):
            bs, tag = super().align(air, trigger)
            weights = bs.beams.weights * (np.arange(32) < 16) * 2**0.5
            return Lock(Beams(weights, bs.beams.centres, 0.125)[bs.index], tag)

    changes = SCANNING | {"protocol.plugin": Half}
    own, shared = (
        run(changes | {"hardware.per_element_power": limited}, 512)["locked_snr_db"].value
        for limited in (True, False)
    )
    assert shared - own == pytest.approx(10 * np.log10(2), abs=1e-3)


def test_a_pick_that_was_overwritten_reaches_no_kernel():
    air, _ = air_of({}, 2)
    pick = bs_codebook(scenario())[np.array([0, 1])]
    pick.index[1] = 10**9
    with pytest.raises(IndexError, match="expected 0 to 31"):
        air.energies([0, 1], pick, air.tag_codebook())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hardware.bs_chains": 3}, "hardware.bs_chains: got 3, .*: 1, 2, 4, 8, 16, 32"),
        ({"hardware.bs_chains": 64}, "hardware.bs_chains: got 64"),
        (PANEL | {"hardware.bs_chains": 4}, "hardware.bs_chain_rows: got 1, expected 2 or 4"),
        ({"hardware.bs_chains": 32, "hardware.bs_chain_rows": 2}, "bs_chain_rows: got 2"),
        ({"hardware.bs_chain_rows": 2}, "set hardware.bs_chains too"),
        ({"codebook.discovery_width": 0.01}, "codebook.discovery_width: got 0.01"),
    ],
)
def test_what_does_not_fit_the_array_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        scenario(changes)
