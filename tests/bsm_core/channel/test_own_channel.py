"""A user's own channel and clutter, and a protocol built on `guided`."""

import runpy
import warnings
from functools import partial

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_rate, run, scenario

from bsm_core import (
    ChannelDraw,
    ClutterDraw,
    Guided,
    InputError,
    Site,
    channel_matrices,
    clutter_matrices,
)
from bsm_core._report import notes
from bsm_core._settings import deciding_settings

STUDY = runpy.run_path(str(ROOT / "docs" / "examples" / "study" / "my_models.py"))
SMALL = {"array.bs_elements": 8, "array.tag_elements": 8}


def rician(rng, trials, array, kappa_db, paths):
    kappa = 10 ** (kappa_db / 10)
    gain = STUDY["rayleigh"](rng, (trials, paths + 1)) / np.sqrt(paths * (kappa + 1))
    gain[:, 0] = np.sqrt(kappa / (kappa + 1)) * np.exp(2j * np.pi * rng.random(trials))
    return ChannelDraw(gain, *rng.uniform(-0.5, 0.5, (2, *gain.shape)) * array.sector)


@pytest.mark.parametrize(
    ("changes", "trials"),
    [
        ({"channel.kappa_db": 0, "channel.paths": 3}, 16384),
        ({"protocol": "guided", "array.sector": 1.5, "motion.speed_mps": 3}, 4096),
        (SMALL | {"model": "sampled", "link.snr_db": -12, "protocol.frame_s": 32e-6}, 512),
    ],
)
def test_a_plugin_that_draws_the_rician_channel_gives_the_built_in_results(changes, trials):
    changes = changes | {"link.required_snr_db": 6}
    ours, own = run(changes, trials), run(changes | {"channel.plugin": rician}, trials, seed=1)
    for name in "p_d", "p_trigger", "p_e2e", "p_link":
        assert_rate(own[name].value, ours[name].value, trials, trials)


def test_a_channel_keeps_its_fading():
    """One Nakagami path, so each entry's power is Gamma distributed."""
    own = {"channel.plugin": partial(STUDY["nakagami"], m=0.7), "channel.paths": 0}
    drawn = channel_matrices(scenario(SMALL | own | {"channel.kappa_db": 100}), trials=4000)
    assert stats.kstest(abs(drawn[:, 0, 0]) ** 2, stats.gamma(0.7, scale=1 / 0.7).cdf).pvalue > 1e-3


def test_directions_on_a_panel_are_those_given():
    def fixed(trials):
        return ChannelDraw(np.ones((trials, 1)), bs_u=0.3, bs_v=-0.2, tag_u=0.0, tag_v=0.0)

    panels = {"array.bs_elements": 4, "array.bs_rows": 2, "array.tag_elements": 8}
    (matrix,) = channel_matrices(scenario(panels | {"channel.plugin": fixed}), trials=1)
    assert matrix[0] == pytest.approx(np.exp(-1j * np.pi * np.array([0, 0.3, -0.2, 0.1])), abs=1e-6)


def test_spiky_clutter_has_a_random_power_and_an_unmodulated_tag_still_holds_p_fa():
    spiky = SMALL | {"clutter.plugin": partial(STUDY["k_distributed"], shape=0.5)}
    power = (
        abs(clutter_matrices(scenario(spiky | {"clutter.scr_db": 0}), trials=40000)[:, 0, 0]) ** 2
    )
    assert power.mean() == pytest.approx(1, abs=0.05)
    assert (power**2).mean() == pytest.approx(2 * (1 + 1 / 0.5), rel=0.25)  # K's second moment
    empty = {"protocol": "no_modulation", "link.tag_present": False, "protocol.p_fa": 0.01}
    assert_rate(run(spiky | empty, measure="discovery")["p_d"].value, 0.01, 16384)


def test_spiky_clutter_gives_the_same_on_both_models():
    changes = SMALL | {"clutter.plugin": partial(STUDY["k_distributed"], shape=0.2)}
    changes |= {"hardware.dynamic_range_db": 10, "clutter.scr_db": -50, "measure": "discovery"}
    changes |= {"link.snr_db": -5, "protocol.frame_s": 64e-6}
    compiled, sampled = run(changes)["p_d"].value, run(changes, 2048, model="sampled")["p_d"].value
    assert_rate(sampled, compiled, 2048, 16384)
    assert compiled > run(changes | {"clutter.plugin": None})["p_d"].value + 0.1  # mostly quiet


def drawing(kind, columns=2, value=0.7, **fields):
    return lambda trials: kind(np.full((trials, columns), value), **fields)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"channel.plugin": lambda trials: np.ones((trials, 2))}, "gave ndarray, expected a bsm"),
        ({"channel.plugin": lambda: ChannelDraw(np.ones(3))}, r"has the shape \(3,\), expected"),
        ({"channel.plugin": drawing(ChannelDraw, value=np.nan)}, "gain holds nan"),
        ({"channel.plugin": drawing(ChannelDraw, value="a")}, "expected complex numbers"),
        (
            {"channel.plugin": drawing(ChannelDraw, bs_u=[10, 30])},
            "bs_u and v reach a length of 30",
        ),
        ({"channel.plugin": drawing(ChannelDraw, tag_u=[0, 0, 0])}, r"tag_u has the shape \(3,\)"),
        ({"channel.plugin": drawing(ChannelDraw, bs_u=1j)}, "expected real numbers"),
        ({"channel.plugin": drawing(ChannelDraw, bs_u=0), "array.bs_rows": 4}, "bs_v is None"),
        (
            {"channel.plugin": lambda trials: ChannelDraw(np.ones((trials, 1 + trials // 9)))},
            "the same number every time",
        ),
        (
            {
                "channel.plugin": lambda trials: rician(
                    np.random.default_rng(), trials, scenario().array, 0, 2
                )
            },
            "two results for one seed",
        ),
        ({"channel.plugin": partial(rician, paths=3)}, "always gets channel.paths"),
        ({"channel.plugin": rician, "channel": "cdl_d"}, "both choose it"),
        ({"channel.plugin": rician, "model": "theory"}, "cannot represent channel.plugin"),
        (
            {"clutter.plugin": drawing(ClutterDraw)},
            "gave 2 scatterers, expected clutter.scatterers=8",
        ),
    ],
)
def test_a_wrong_plugin_is_refused_with_its_cause(changes, message):
    with pytest.raises(InputError, match=message):
        run(changes, trials=4)


def test_a_run_says_what_has_no_effect_and_what_is_not_rescaled():
    own = {"channel.plugin": drawing(ChannelDraw, value=1), "channel.kappa_db": 0}
    said = "\n".join(notes(scenario(own | {"clutter.plugin": STUDY["k_distributed"]})))
    assert "channel.kappa_db has no effect on your own channel" in said
    assert "channel has a mean total power of 2, and is not rescaled" in said
    assert "Your own clutter has no effect here: the tag modulates" in said
    assert not notes(scenario({"channel.plugin": STUDY["nakagami"], "channel.kappa_db": 0}))


def test_a_setting_that_a_plugin_can_read_stays_in_the_stores_key():
    assert "array.carrier_hz" not in deciding_settings(scenario())
    assert "array.carrier_hz" in deciding_settings(scenario({"channel.plugin": rician}))


@pytest.mark.parametrize(("gains_db", "noted"), [([-80, -83], True), ([-80, -80], False)])
def test_links_that_differ_in_power_get_a_note(gains_db, noted):
    angles = dict.fromkeys(("phase_deg", "aod_deg", "aoa_deg"), (0, 0))
    site = Site.from_paths(gain_db=gains_db, link=[0, 1], **angles)
    said = "\n".join(notes(scenario({"channel": "traced", "channel.site": site})))
    assert ("differ in power by 3.0 dB, but each is scaled to 1" in said) == noted


def test_a_subclass_of_guided_is_guided_and_is_told_of_an_override_without_effect():
    class Same(Guided):
        def choose_bs(self, air, trigger):
            raise AssertionError

    with pytest.warns(UserWarning, match="Same.choose_bs has no effect"):
        assert run({"protocol.plugin": Same}, 512) == (guided := run({"protocol": "guided"}, 512))
    with warnings.catch_warnings(action="error"):
        checked = run({"protocol.plugin": STUDY["CheckedGuided"]}, 512)
    assert checked["dwells"].value == pytest.approx(guided["dwells"].value + 32)
