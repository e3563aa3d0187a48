"""The tuned path's approximations, each bounded against a dense channel in double precision."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from benchmark import baselines
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_rate, run, scenario

from bsm_core import Beams, bs_codebook, tag_codebook
from bsm_core._channel.draws import Draws
from bsm_core._channel.paths import draw_paths
from bsm_core._channel.scene import Scene, draw_errors, draw_motion
from bsm_core._echoes.echoes import Echoes
from bsm_core._echoes.still_echoes import MatrixEchoes, PathPairEchoes, fastest_echoes
from bsm_core._echoes.windows import Instants, codebook_and_indices, quadrature
from bsm_core._radio.arrays import Directions
from bsm_core._receiver.spectrum import receive_beams

TRIALS = np.arange(5)


def pattern(name, azimuth, elevation):
    if name == "cosine":
        return np.sqrt(np.maximum(np.cos(azimuth) * np.cos(elevation), 0))
    wrapped = np.rad2deg(np.angle(np.exp(1j * azimuth)))
    loss_db = np.minimum(12 * (wrapped**2 + np.rad2deg(elevation) ** 2) / 65**2, 30)
    return 10 ** (-loss_db / 20 * (name == "tr38901"))


def response(s, end, directions, trial, turn=0):
    """Shape (paths, elements), from angles and the elements' places."""
    u, v, forward = (
        x[trial].astype(float) for x in (directions.u, directions.v, directions.forward)
    )
    azimuth, elevation = np.arctan2(u, forward) + turn, np.arcsin(v)
    elements, rows = s.get(f"array.{end}_elements"), s.get(f"array.{end}_rows")
    row, column = np.divmod(np.arange(elements), elements // rows)
    place = np.outer(np.cos(elevation) * np.sin(azimuth), column) + np.outer(v, row)
    spacing, gain = (
        0.5 if end == "bs" else s.array.tag_spacing,
        pattern(s.get(f"array.{end}_pattern"), azimuth, elevation),
    )
    return gain[:, None] * np.exp(-2j * np.pi * spacing * place)


def dense(s, scene, trial, w, phi, mirrored, time_s, length_s=0, shift_hz=0):
    """Hᵀ Φ H w over a window, written out: each pair of paths keeps a sinc of its summed shift."""
    paths, (shifts, turn) = scene.paths, scene.motion
    tx, rx, reflect = (1 if e is None else e[trial, 0] + 1j * e[trial, 1] for e in scene.errors)
    a_bs = response(s, "bs", paths.bs, trial)
    a_tag = response(s, "tag", paths.tag, trial, 0 if turn is None else turn[trial] * time_s)
    f = np.zeros(len(a_bs)) if shifts is None else shifts[trial]
    gain = paths.gain[trial] * np.exp(2j * np.pi * f * time_s)
    pairs = (a_tag * phi * reflect) @ (a_tag[:, ::-1] if mirrored else a_tag).T
    pairs = pairs * np.outer(gain, gain) * np.sinc((f[:, None] + f - shift_hz) * length_s)
    return rx * (a_bs.T @ pairs @ a_bs @ (tx * w))


def scene_of(s, rng):
    paths, edge = draw_paths(s, rng, len(TRIALS)), s.array.sector / 2
    if s.array.bs_rows == s.array.tag_rows == 1 and s.channel.name == "rician":
        paths.bs.u[0], paths.tag.u[0], paths.tag.u[1] = edge, -edge, edge
        paths.bs.u[1, ::2], paths.bs.u[1, 1::2] = -edge, edge
    paths.gain[2, 1:], paths.count[2] = 0, 1
    errors = draw_errors(s.array, s.hardware, rng, len(TRIALS))
    return Scene(s.array, paths, errors, draw_motion(s, paths.tag, Draws(int(rng.integers(2**32)))))


def check_engines(s, seed, mirrored, bound):
    rng = np.random.default_rng(seed)
    scene, bs, tag = scene_of(s, rng), bs_codebook(s), tag_codebook(s)
    if mirrored:
        tag = Beams(np.ones((1, s.array.tag_elements), complex), np.zeros(1), 2.0, True)
    other = replace(bs, weights=bs.weights * np.exp(1j * rng.normal(size=bs.weights.shape)))
    k, t = (rng.integers(len(book), size=(len(TRIALS), 3)) for book in (bs, tag))
    peak = (
        np.abs(scene.paths.gain).sum(axis=1)[:, None] ** 2
        * s.array.bs_elements
        * s.array.tag_elements
    )
    engines = {
        type(e): e for e in (Echoes(scene), fastest_echoes(scene, 1), fastest_echoes(scene, 4096))
    }
    assert (MatrixEchoes in engines) == scene.is_still

    for ends in (bs, tag[t[:, 0]]), (bs[k[:, 0]], tag), (bs[k], tag[t]):
        words = np.broadcast_arrays(*(codebook_and_indices(end)[1] for end in ends))
        time_s, length_s, shift_hz = rng.uniform(0, 0.05, words[0].shape), 128e-6, 2000
        nodes, weights = quadrature((s.doppler_hz(s.motion.speed_mps) + shift_hz) * length_s)
        weights = weights * np.exp(-2j * np.pi * shift_hz * length_s * nodes)
        if scene.is_still:
            nodes, weights = np.zeros(1), weights.sum(keepdims=True)
        when = Instants(time_s, nodes * length_s, weights[None].astype(np.complex64))
        some = (slice(None), slice(None, None, 1 + time_s.shape[1] // 6))
        truth = np.array(
            [
                [
                    dense(
                        s, scene, i, bs.weights[a], tag.weights[b], mirrored, at, length_s, shift_hz
                    )
                    for a, b, at in zip(*(x[some][i] for x in (*words, time_s)), strict=True)
                ]
                for i in TRIALS
            ]
        )
        for engine in engines.values():
            error = np.linalg.norm(
                engine.vectors(TRIALS, *ends, when)[:, :, 0][some] - truth, axis=-1
            )
            assert (error / peak).max() < bound
            error = (
                engine.energies(TRIALS, *ends, when)[..., 0][some]
                - np.linalg.norm(truth, axis=-1) ** 2
            )
            assert (np.abs(error) / peak**2).max() < 2 * bound
            for receive in (bs, other) if engine.serves_one_chain else ():
                heard = (
                    truth * receive.weights[np.broadcast_to(words[0], time_s.shape)[some]]
                ).sum(2)
                got = engine.one_chain_energies(TRIALS, *ends, receive)[some] ** 0.5
                assert (np.abs(got * np.abs(weights.sum()) - np.abs(heard)) / peak).max() < bound

    for engine in (x for x in engines.values() if x.serves_one_chain):
        field = engine.arriving(TRIALS, bs[k[:, 0]]).sum(axis=(1, 2))
        got = engine.one_chain_arriving(TRIALS, bs[k[:, 0]], other) ** 0.5
        assert got == pytest.approx(np.abs(field), abs=bound * float(peak.max()) ** 0.5)
        for receive in bs, other:
            swept = engine.one_chain_sweeps(TRIALS, bs, tag[t], receive)[
                TRIALS[:, None], range(3), k
            ]
            each = engine.one_chain_energies(TRIALS, bs[k], tag[t], receive)
            assert (np.abs(swept**0.5 - each**0.5) / peak).max() < bound

    mixed = np.where(TRIALS % 2, k[:, 0], k[:, 1])  # some were in the tag sweep, some not
    truth = [
        dense(s, scene, i, bs.weights[mixed[i]], tag.weights[t[i, 1]], mirrored, 0.01)
        for i in TRIALS
    ]
    for engine in engines.values():
        got = engine.pair_energies(TRIALS, bs[mixed], tag[t[:, 1]], np.full(len(TRIALS), 0.01))
        assert (
            np.abs(got - np.linalg.norm(truth, axis=-1) ** 2) / peak[:, 0] ** 2
        ).max() < 2 * bound
    return engines


@settings(max_examples=40)
@given(
    sizes=st.tuples(st.integers(1, 67), st.integers(1, 67)),
    paths=st.integers(0, 20),
    shares=st.tuples(*[st.sampled_from([0, 0.07, 0.4, 1])] * 3),
    bits=st.sampled_from([None, 1, 3]),
    mirrored=st.booleans(),
    seed=st.integers(0, 99),
)
def test_ideal_lines_match_the_dense_echo(sizes, paths, shares, bits, mirrored, seed):
    sector = 2 / min(sizes) + shares[0] * (2 - 2 / min(sizes))
    widths = [2 / n + share * (sector - 2 / n) for n, share in zip(sizes, shares[1:], strict=True)]
    keys = "array.bs_elements", "array.tag_elements", "codebook.bs_width", "codebook.tag_width"
    changes = dict(zip(keys, (*sizes, *np.minimum(widths, 2)), strict=True))
    changes |= {
        "array.sector": min(sector, 2),
        "channel.paths": paths,
        "hardware.tag_phase_bits": bits,
    }
    assert PathPairEchoes in check_engines(scenario(changes), seed, mirrored, 1e-4)


PATTERNS = st.sampled_from(["isotropic", "cosine", "tr38901"])


@settings(max_examples=60)
@given(
    bs=st.tuples(st.integers(1, 7), st.integers(2, 11)),
    tag=st.tuples(st.integers(1, 7), st.integers(3, 11)),
    more=st.fixed_dictionaries(
        {
            "array.tag_spacing": st.sampled_from([0.2, 0.25, 0.37, 0.5]),
            "array.sector": st.sampled_from([1.2, 1.9]),
            "array.vertical_sector": st.sampled_from([0.4, 1.7]),
            "array.bs_pattern": PATTERNS,
            "array.tag_pattern": PATTERNS,
            "channel.paths": st.integers(0, 20),
            "hardware.bs_phase_error_deg": st.sampled_from([0, 40]),
            "hardware.bs_gain_error_db": st.sampled_from([0, 1]),
            "hardware.tag_phase_error_deg": st.sampled_from([0, 25]),
            "motion.speed_mps": st.sampled_from([0, 3, 70]),
            "motion.turn_deg_s": st.sampled_from([0, 2000]),
        }
    ),
    mirrored=st.booleans(),
    seed=st.integers(0, 99),
)
def test_any_radio_matches_the_dense_echo(bs, tag, more, mirrored, seed):
    shapes = {"array.bs_rows": bs[0], "array.bs_elements": bs[0] * bs[1]}
    shapes |= {"array.tag_rows": tag[0], "array.tag_elements": tag[0] * tag[1]}
    check_engines(scenario(shapes | more), seed, mirrored, 3e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"array.bs_elements": 256, "array.tag_elements": 256},
        {"channel": "cdl_d"},
        {
            "channel": "cdl_e",
            "array.bs_rows": 4,
            "array.tag_pattern": "tr38901",
            "motion.speed_mps": 9,
        },
        {
            "array.bs_elements": 1024,
            "array.bs_rows": 32,
            "array.tag_elements": 96,
            "array.tag_rows": 3,
        },
    ],
)
def test_kernels_match_at_scale(changes):
    check_engines(scenario(changes), 0, False, 2e-4)


@pytest.mark.parametrize(
    ("elements", "paths"), [(15, 6), (16, 7), (17, 8), (31, 14), (32, 15), (33, 16), (65, 0)]
)
@pytest.mark.parametrize("mirrored", [False, True])
def test_kernels_match_where_the_lanes_fill_up(elements, paths, mirrored):
    sizes = {"array.bs_elements": elements, "array.tag_elements": elements, "channel.paths": paths}
    errors = {"hardware.bs_gain_error_db": 2, "hardware.tag_phase_error_deg": 30}
    check_engines(scenario(sizes | errors), 0, mirrored, 1e-4)


def test_no_trials_is_no_error():
    s, none = scenario(), np.zeros(0, np.int64)
    for kind in Echoes, PathPairEchoes, MatrixEchoes:
        engine = kind(scene_of(s, np.random.default_rng(0)))
        assert engine.energies(none, bs_codebook(s), tag_codebook(s)[none]).shape == (0, 32, 1)


@settings(max_examples=25)
@given(rows=st.integers(1, 7), columns=st.integers(2, 37), sector=st.sampled_from([1, 2]))
def test_the_receive_spectrum_is_the_plain_sum(rows, columns, sector):
    s = scenario(
        {"array.bs_rows": rows, "array.bs_elements": rows * columns, "array.sector": sector}
    )
    beams, rng = receive_beams(s.array.bs), np.random.default_rng(0)
    y = rng.normal(size=(3, 2, rows * columns, 2)) @ [1, 1j]
    at = Directions(beams.directions.u[None], beams.directions.v[None])
    plain = np.abs(y @ response(s, "bs", at, 0).conj().T) ** 2 / (rows * columns)
    sees = beams.directions.u**2 + beams.directions.v**2 < 1
    np.testing.assert_allclose(beams.spectrum(y)[..., sees], plain[..., sees], atol=1e-4)
    np.testing.assert_allclose(
        beams.summed_spectrum(y)[:, sees], plain.sum(axis=1)[:, sees], atol=1e-4
    )


@pytest.mark.parametrize("oversampling", [1, 2, 8])
def test_mirrored_receive_beams_match_where_the_lanes_fill_up(oversampling):
    rng = np.random.default_rng(0)
    for columns, sector in itertools.product((4, 7, 8, 9, 16, 17, 31, 32, 33, 65), (0.5, 1.03, 2)):
        panel = scenario({"array.bs_elements": columns, "array.sector": sector}).array.bs
        beams, y = receive_beams(panel, oversampling), rng.normal(size=(3, columns, 2)) @ [1, 1j]
        field = y @ np.exp(1j * np.pi * np.outer(np.arange(columns), beams.horizontal))
        np.testing.assert_allclose(beams.spectrum(y), np.abs(field) ** 2 / columns, atol=1e-4)


@pytest.mark.parametrize(
    ("measure", "plain"),
    [
        pytest.param("outage", baselines.dense_outage, marks=pytest.mark.exhaustive),
        ("outage", baselines.path_outage),
        ("end_to_end", baselines.dense_end_to_end),
    ],
)
def test_plain_numpy_gives_the_same_probabilities(measure, plain):
    changes = {
        "channel.kappa_db": 0,
        "link.snr_db": -20,
        "array.bs_elements": 16,
        "measure": measure,
    }
    tuned = run(changes, 65536)
    for name, outcomes in plain(scenario(changes), np.random.default_rng(5), 12000).items():
        assert_rate(tuned[name].value, outcomes.mean(), 65536, 12000)
