"""The closed forms against quadrature, series and high precision; `statistical` against them."""

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_rate, canyon, run, scenario

from bsm_core import WaveformSettings, beam_count, tag_energy, tag_sequence, theory

FRAME = {"frame_samples": 1024, "bs_elements": 32}


def marcum(signal, antennas, threshold):
    """The Poisson mixture of Gamma tails, in high precision."""
    with mpmath.workdps(50):
        s = mpmath.mpf(signal)
        tails = (mpmath.gammainc(antennas + n, threshold, regularized=True) for n in range(250))
        return float(
            sum(mpmath.exp(-s) * s**n / mpmath.factorial(n) * q for n, q in enumerate(tails))
        )


@pytest.mark.parametrize(("snr", "p_fa"), [(1e-9, 1e-4), (3e-3, 1e-4), (1e-2, 1e-9), (1e-4, 1e-40)])
def test_lemma_1(snr, p_fa):
    threshold = float(theory.cfar_threshold(32, p_fa))
    assert marcum(0, 32, threshold) == pytest.approx(p_fa, rel=1e-9, abs=0)
    got = theory.discovery_probability(snr=snr, tag_width=0.5, tag_energy=0.9, p_fa=p_fa, **FRAME)
    assert got == pytest.approx(0.25 * marcum(4096 * snr * 0.9, 32, threshold), rel=1e-7, abs=0)


def test_lemma_1_general_form_is_the_average_over_the_offset():
    waveform = WaveformSettings(name="random")
    energies = tag_energy(tag_sequence(waveform), waveform, (np.arange(4000) + 0.5) / 4000)
    each = theory.discovery_probability(
        snr=10**-2.1, tag_width=0.5, tag_energy=energies, p_fa=1e-4, **FRAME
    )
    got = run({"link.snr_db": -21}, model="theory", measure="discovery", waveform="random")
    assert got["p_d"].value == pytest.approx(each.mean(), rel=1e-6)


def test_forms_broadcast_and_saturate():
    snr, width = np.array([[1e-3], [1e15]]), np.array([0.25, 0.5, 1])
    for more in {"tag_energy": 1}, {"tag_energy": [1, 1], "offset_weights": [0.5, 0.5]}:
        got = theory.discovery_probability(snr=snr, tag_width=width, p_fa=1e-4, **FRAME, **more)
        assert got.shape == (2, 3)
        np.testing.assert_array_equal(got[1], width / 2)


@given(st.floats(1e-6, 600), st.integers(1, 1024))
def test_lemma_2_keeps_its_tails(sinr, beams):
    with mpmath.workdps(400):
        aligned = (1 - mpmath.exp(-sinr)) ** (beams - 1)
        outage, log_aligned = float(1 - aligned), float(mpmath.log(aligned))
    assert theory.outage_probability(sinr=sinr, beams=beams) == pytest.approx(
        outage, rel=1e-10, abs=0
    )
    assert theory.log_alignment_probability(sinr, beams) == pytest.approx(
        log_aligned, rel=1e-10, abs=0
    )


@settings(max_examples=25)
@given(st.floats(1e-30, 1), st.floats(0, 0.02))
def test_proposition_1_sums_its_series(p_d, align_s):
    n = np.arange(1, 20000)
    series = ((1 - p_d) ** (n - 1) * p_d * np.exp(-(n * 128e-6 + align_s) / 25e-3)).sum()
    got = theory.trigger_probability(
        p_d=p_d, align_s=align_s, frame_s=128e-6, mean_coherence_s=25e-3
    )
    assert got == pytest.approx(series, rel=1e-9, abs=0)


def test_each_bound_meets_its_budget_exactly():
    time = {"align_s": 2e-3, "frame_s": 128e-6, "mean_coherence_s": 25e-3}
    lower = theory.tag_width_lower_bound(p_trig=0.9, **time)
    assert theory.trigger_probability(p_d=lower / 2, **time) == pytest.approx(0.9)
    assert theory.tag_width_lower_bound(p_trig=0.99, **time) == np.inf
    link = {"snr": 0.03, "dwell_samples": 256, "kappa": 2, "bs_width": 0.3}
    upper = theory.tag_width_upper_bound(p_align=0.95, **link)
    sinr = theory.alignment_sinr(tag_width=upper, **link)
    assert theory.outage_probability(sinr=sinr, beams=2 / 0.3) == pytest.approx(0.05)
    assert theory.tag_width_upper_bound(p_align=0.95, **link | {"bs_width": 2}) == np.inf


def test_locked_link():
    assert theory.locked_snr(snr=0.5, bs_width=1 / 16, tag_width=1 / 8) == 256
    assert theory.spectral_efficiency([3, 1e-30]) == pytest.approx([2, 1e-30 / np.log(2)], abs=0)
    assert theory.angular_ambiguity(0.3) == pytest.approx(
        np.linspace(0, 0.3, 100001).var(), rel=1e-4
    )


def test_counts_survive_rounding():
    assert all(beam_count(2 / k) == k for k in range(1, 1025))
    assert all(
        scenario({"protocol.dwell_s": n * 1e-6}).dwell_samples == 8 * n for n in range(8, 999)
    )


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {
            "link.snr_db": -25,
            "channel.kappa_db": 0,
            "codebook.bs_width": 0.25,
            "codebook.tag_width": 0.3,
        },
        {"waveform": "eigen", "link.snr_db": -20, "array.sector": 1.2},
        {"channel": "cdl_d", "link.snr_db": -22},
        "canyon",
    ],
)
def test_statistical_agrees_with_theory(changes):
    changes = canyon() if changes == "canyon" else changes
    formula, drawn = run(changes, model="theory"), run(changes, 65536, model="statistical")
    for name in "p_d", "p_out", "p_trigger", "p_e2e":
        assert_rate(drawn[name].value, formula[name].value, 65536)
    mean, low, high = drawn["time_to_lock_s"]
    assert abs(mean - formula["time_to_lock_s"].value) < high - low
