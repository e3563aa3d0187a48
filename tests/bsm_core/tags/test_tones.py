"""Each tag's tone, and the shortcut that no tag's echo reaches another's filter."""

import numpy as np
import pytest
from support import decibels, scenario

from bsm_core import InputError, Protocol, Sampling, detect_tag, estimate, tag_sequence
from bsm_core._air.sampled import downlink
from bsm_core._report import check
from bsm_core._tags import single_tags, tag_tones

SEVERAL = {"tags.count": 4, "protocol.deadline_s": 0.01}


def test_tones_alternate_past_the_guard_bins():
    assert tag_tones(scenario())[:5] == (1, -1, 2, -2, 3)
    assert tag_tones(scenario({"waveform.period": 8, "waveform.guard_bins": 1})) == (
        2,
        -2,
        3,
        -3,
        4,
    )
    assert tag_tones(scenario({"hardware.tag_states": 2})) == (1, 2, 4, 8, 16, 32)
    assert tag_tones(scenario({"hardware.tag_states": 4}))[:6] == (1, -1, 2, -2, 4, -4)


def echo(tag, delay, samples, doppler_hz=0.0):
    """A two-state tag's samples: each is the mean of its switched chips over one sample."""
    chips = np.where(
        np.angle(tag_sequence(tag.waveform) * np.exp(1e-6j)) % (2 * np.pi) < np.pi, 1, -1
    )
    whole, part = divmod(delay, 1)
    n = np.arange(samples)
    early, late = (chips[(n - int(whole) - k) % len(chips)] for k in (0, 1))
    return ((1 - part) * early + part * late) * np.exp(2j * np.pi * doppler_hz * n / 8e6)


def test_each_filter_sees_only_its_own_tag():
    rng = np.random.default_rng(0)
    tags = single_tags(scenario(SEVERAL | {"tags.count": 5, "hardware.tag_states": 2}))
    x = downlink("qpsk", rng, 1, 256)[0]
    levels = 10 ** (np.array([30, 0, 30, 0, 30]) / 20)
    echoes = [
        level * np.outer(np.exp(2j * np.pi * rng.random(4)), echo(tag, 64 * rng.random(), 256) * x)
        for tag, level in zip(tags, levels, strict=True)
    ]
    for tag, own, level in zip(tags, echoes, levels, strict=True):
        together, by_itself, others = (
            detect_tag(y, x, noise_power=1.0, scenario=tag)
            for y in (sum(echoes), own, sum(echoes) - own)
        )
        np.testing.assert_allclose(together.echo, by_itself.echo, rtol=1e-3)
        assert by_itself.statistic == pytest.approx(4 * 256 * (2 * level / np.pi) ** 2, rel=0.25)
        assert others.statistic < 1e-3
    # The check can fail: the tone -1, which was passed over, lies on the first tag's image.
    careless = single_tags(scenario(SEVERAL))[1]
    assert detect_tag(echoes[0], x, noise_power=1.0, scenario=careless).statistic > 1e5


@pytest.mark.parametrize(("speed_mps", "leak_db"), [(1, -56.5), (5, -42.5), (30, -26.6)])
def test_doppler_leaks_into_the_next_tone_as_the_docs_say(speed_mps, leak_db):
    point = scenario(SEVERAL)
    own, _, neighbour, _ = single_tags(point)
    shift = np.exp(2j * np.pi * point.doppler_hz(speed_mps) * np.arange(64) / 8e6)
    y, x = (tag_sequence(own.waveform) * shift)[None], np.ones(64)
    seen = [detect_tag(y, x, noise_power=1.0, scenario=tag).statistic for tag in (neighbour, own)]
    assert decibels(seen[0] / seen[1]) == pytest.approx(leak_db, abs=0.1)


def test_a_higher_tone_has_less_energy():
    """Half the sample rate keeps a third of the energy, and the tones in between more."""
    tags = single_tags(scenario(SEVERAL | {"tags.count": 63, "link.snr_db": -22}))
    seen = [
        estimate(tags[number].replace({"measure": "discovery"}), Sampling(trials=4000))["p_d"]
        for number in (0, 31, 62)
    ]
    assert seen[0].low > seen[1].high and seen[1].low > seen[2].high


class Unmodulated(Protocol):
    signalling = "carrier"


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"tags.count": 257}, r"tags.count: got 257, expected a whole number in \[1, 256\]"),
        ({"tags.count": 64}, "at most 63, .* Set waveform.period=128, with frames .* 1.6e-05 s"),
        ({"tags.count": 256}, "Set waveform.period=512"),
        ({"tags.count": 8, "hardware.tag_states": 2}, "at most 6, .* Set waveform.period=256"),
        ({"tags.count": 20, "hardware.tag_states": 4}, "No longer one .* hardware.tag_states=null"),
        ({"protocol.deadline_s": None}, "set protocol.deadline_s too"),
        ({"protocol.deadline_s": 1000}, "protocol.deadline_s: got 1000"),
        ({"model": "theory"}, "cannot represent tags.count=4"),
        ({"protocol": "no_modulation"}, "protocol=no_modulation does not have"),
        ({"protocol": "random_scan"}, "protocol=random_scan does not have"),
        ({"protocol.plugin": Unmodulated}, "your own protocol does not have"),
        ({"motion.turn_deg_s": 10}, "motion.turn_deg_s: got 10"),
        ({"waveform": "eigen"}, "waveform.name: got eigen, expected optimal"),
        ({"model": "sampled", "hardware.clock_ppm": 50}, "hardware.clock_ppm: got 50"),
        ({"model": "sampled", "protocol.downlink": "ofdm"}, "protocol.downlink: got ofdm"),
        ({"protocol.dwell_s": 20e-6}, "protocol.dwell_s: got 160 samples, expected whole periods"),
        ({"motion.speed_mps": 200, "array.carrier_hz": 6e10}, "Shorten waveform.period"),
    ],
)
def test_refusals(changes, words):
    with pytest.raises(InputError, match=words):
        check(scenario(SEVERAL | changes))
