"""Every protocol keeps the air's rules, and pays for its time."""

import numpy as np
import pytest
from support import assert_rate, run

from bsm_core import Beams, InputError, Lock, Protocol
from bsm_core._settings.needs import PROTOCOLS


@pytest.mark.parametrize("name", PROTOCOLS)
def test_false_alarm_rate(name):
    changes = {"link.tag_present": False, "protocol.p_fa": 0.02, "link.snr_db": 0, "protocol": name}
    assert_rate(run(changes, 32768, measure="discovery")["p_d"].value, 0.02, 32768, 65536)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"protocol": "guided"},
        {"protocol": "no_modulation", "protocol.illumination": "scheduled", "protocol.p_fa": 2e-3},
    ],
)
def test_small_false_alarm_rates(changes):
    p_fa = changes.get("protocol.p_fa", 1e-4)
    trials = round(120 / p_fa)
    found = run(
        changes | {"link.tag_present": False, "channel.paths": 0}, trials, measure="discovery"
    )
    assert_rate(found["p_d"].value, p_fa, trials)


@pytest.mark.parametrize(
    ("name", "dwells", "commands"),
    [
        ("blind", 64, 0),
        ("hierarchical", 20, 4),
        ("hierarchical_wide", 32, 3),
        ("van_atta_aoa", 2, 0),
        ("van_atta", 32, 0),
        ("no_beamforming", 32, 0),
        ("energy_detection", 4, 0),
        ("random_scan", 64, 0),
        ("compressed_sensing", 32, 0),
    ],
)
def test_each_pays_for_its_time(name, dwells, commands):
    found = run(
        {"clutter.scr_db": 10, "link.snr_db": 0, "protocol.command_s": 1e-4}, 512, protocol=name
    )
    assert (found["dwells"].value, found["commands"].value) == (dwells, commands)
    time_s = found["frames"].value * 128e-6 + dwells * 32e-6 + commands * 1e-4 + 250e-6
    assert found["time_to_lock_s"].value == pytest.approx(time_s)


def test_rssi_feedback_pays_for_its_sweep_and_its_report():
    found = run(trials=512, protocol="rssi_feedback")
    assert found["time_to_lock_s"].value == pytest.approx(64 * 32e-6 + 2 * 250e-6)


def test_frames_follow_the_geometric_law():
    """With no tag, each frame crosses with p_fa, so Proposition 1 gives the timely share."""
    found = run({"link.tag_present": False, "protocol.p_fa": 0.004}, 32768)
    step = np.exp(-128e-6 / 25e-3)
    expected = 0.004 * step * np.exp(-(64 * 32e-6 + 250e-6) / 25e-3) / (1 - 0.996 * step)
    assert_rate(found["p_trigger"].value, expected, 32768)
    assert_rate(found["p_e2e"].value, expected / 32, 32768)


def test_a_fixed_codeword_has_the_same_first_frame_and_fewer_locks():
    hopping, fixed = run(), run({"protocol.tag_hopping": "fixed"})
    assert_rate(fixed["p_d"].value, hopping["p_d"].value, 16384, 16384)
    assert fixed["p_trigger"].high < hopping["p_trigger"].low - 0.2


@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.parametrize("sizes", [(1, 1), (3, 21), (37, 2)])
def test_any_size_and_no_trigger(name, sizes):
    changes = {
        "array.bs_elements": sizes[0],
        "array.tag_elements": sizes[1],
        "codebook.tag_width": 2,
    }
    changes |= {"protocol": name, "clutter.scatterers": 0}
    assert run(changes | {"link.snr_db": 10}, 256)["p_trigger"].value > 0.5
    never = {"link.tag_present": False, "protocol.p_fa": 1e-12, "protocol.mean_coherence_s": 1e-4}
    for model in "geometric", "sampled":
        assert run(changes | never, 3, model=model)["p_e2e"].value == 0


def test_clutter_enters_only_without_modulation():
    weak, strong = (
        run({"clutter.scr_db": scr}, 2048, protocol="no_modulation") for scr in (20, -30)
    )
    assert weak["p_e2e"].low > 0.8 and strong["p_e2e"].high < 0.2


@pytest.mark.parametrize(
    ("align", "message"),
    [
        (lambda air, t: air.energies(t[::-1], air.bs_codebook()), "rising"),
        (lambda air, t: air.energies(t + 64, air.bs_codebook()), "between"),
        (lambda air, t: air.energies(t, air.bs_codebook()[t * 0 + 32]), "expected 0 to 31"),
        (lambda air, t: air.energies(t, air.bs_codebook()[[0]]), "codewords for 1 trials"),
        (
            lambda air, t: air.energies(t, Beams(np.ones((1, 32), complex), np.zeros(1), 2)),
            "at most 1",
        ),
        (
            lambda air, t: [
                air.listen(t, air.bs_codebook()[t * 0], x) for x in (air.tag_codebook(), None)
            ],
            "still on",
        ),
        (
            lambda air, t: Lock(air.bs_codebook()[[0]], air.tag_codebook()[[0]]),
            "codewords for 1 trials",
        ),
        (
            lambda air, t: Lock(
                Beams(np.ones((1, 32), complex), np.zeros(1), 2)[t * 0], air.tag_codebook()[t * 0]
            ),
            "at most 1",
        ),
        (lambda air, t: air.discover(), "only once"),
        (lambda air, t: air.listen(t, air.bs_codebook(), dwell_s=1e-6), "at least 8e-06"),
        (lambda air, t: air.listen(t, air.bs_codebook(), air.tag_codebook()), "as many, or one"),
    ],
)
def test_the_air_refuses_what_breaks_its_rules(align, message):
    class Rogue(Protocol):
        def align(self, air, trigger):
            return align(air, trigger.trials)

    with pytest.raises((ValueError, IndexError), match=message):
        run({"protocol.plugin": Rogue}, 64)


def test_a_plugin_must_be_a_protocol():
    with pytest.raises(InputError, match=r"expected a bsm_core\.Protocol"):
        run({"protocol.plugin": dict})


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("chose_bs", "choose_bs"),
        ("choose_BS", "choose_bs"),
        ("chooseTag", "choose_tag"),
        ("allign", "align"),
        ("signaling", "signalling"),
    ],
)
def test_a_near_miss_of_an_overridable_name_is_pointed_out(name, meant, recwarn):
    run({"protocol.plugin": type("Mine", (Protocol,), {"second_look": print})}, 8)
    assert not recwarn.list
    with pytest.warns(UserWarning, match=rf"Mine\.{name} overrides nothing.*Did you mean {meant}"):
        run({"protocol.plugin": type("Mine", (Protocol,), {name: print})}, 8)


@pytest.mark.parametrize("command_s", [0, 32e-6, 1e-4])
def test_halving_takes_the_papers_time(command_s):
    found = run({"protocol.command_s": command_s}, 256, protocol="halving")
    assert found["commands"].value == 4
    assert found["dwells"].value * 32e-6 + 4 * command_s == pytest.approx(64 * 32e-6)


@pytest.mark.parametrize(("name", "mark"), [("aoa_sweep", 0.90), ("van_atta_aoa", 0.95)])
def test_the_angle_of_arrival_rivals_reach_their_marks(name, mark):
    assert run(protocol=name)["p_e2e"].low >= mark


@pytest.mark.parametrize("name", PROTOCOLS)
@pytest.mark.parametrize("chains", [1, 4])
def test_on_few_chains_each_locks_or_refuses(name, chains):
    changes = {"hardware.bs_chains": chains, "clutter.scatterers": 0, "link.snr_db": 20}
    if name in ("aoa_sweep", "van_atta_aoa", "compressed_sensing"):
        assert PROTOCOLS[name].needs.startswith("a calibrated receiver on every antenna")
        with pytest.raises(InputError, match=f"all 32 antennas, but hardware.bs_chains={chains}"):
            run(changes, 8, protocol=name)
        assert run(changes | {"hardware.bs_chains": 32}, 256, protocol=name)["p_e2e"].value > 0.5
    else:
        assert "fewer chains" in PROTOCOLS[name].needs
        assert run(changes, 512, protocol=name)["p_e2e"].low > 3 / 32
