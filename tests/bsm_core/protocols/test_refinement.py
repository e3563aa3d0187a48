"""The refinement of a lock onto the fine codebooks."""

from dataclasses import replace

import pytest
from support import run, scenario

from bsm_core import Lock, Protocol, Sampling, estimate
from bsm_core._report.notes import notes
from bsm_core._settings import PROTOCOLS
from pipeline import load_scenario

FINE = {"codebook.oversampling": 4}
PANELS = {
    "array.bs_elements": 48,
    "array.tag_elements": 32,
    "array.bs_rows": 6,
    "array.tag_rows": 4,
    "array.sector": 1.5,
}
ONE_PATH = {"channel.kappa_db": 60, "link.snr_db": -10, "protocol.mean_coherence_s": 10}


def test_the_targets_of_fourfold_oversampling():
    assert run(FINE | {"link.required_snr_db": 10})["p_link"].low >= 0.82
    far = {"link.tx_power_dbm": 30, "link.distance_m": 24, "link.required_snr_db": 6}
    assert run(FINE | far, 32768, protocol="guided")["p_link"].low >= 0.90


@pytest.mark.parametrize("name", ["blind", "guided"])
@pytest.mark.parametrize(
    ("changes", "required_db"),
    [
        ({"codebook.oversampling": 3}, 19.6),
        ({"codebook.oversampling": 8}, 19.8),
        ({"codebook.oversampling": 2} | PANELS, 20.5),
        (FINE | {"hardware.tag_phase_bits": 2, "hardware.bs_phase_bits": 3}, 18.6),
    ],
)
def test_a_refined_lock_is_within_half_a_decibel_of_the_fine_ceiling(name, changes, required_db):
    changes = ONE_PATH | changes | {"link.required_snr_db": required_db}
    ceiling = run(changes, 2048, measure="ceiling")["p_ceiling"]
    found = run(changes | {"link.required_snr_db": required_db - 0.5}, 2048, protocol=name)
    coarse = run(changes | {"codebook.oversampling": 1}, 2048, measure="ceiling")["p_ceiling"]
    assert found["p_link"].value >= ceiling.value - 0.04 > coarse.value


@pytest.mark.parametrize("name", PROTOCOLS)
def test_every_protocol_gains_and_pays(name):
    changes = ONE_PATH | {"protocol": name, "clutter.scatterers": 0, "link.snr_db": 10}
    coarse, fine = run(changes, 512), run(changes | FINE, 512)
    assert fine["locked_snr_db"].value > coarse["locked_snr_db"].value + 0.2
    if name != "guided":
        ends = 1 + PROTOCOLS[name].steers_tag
        assert fine["dwells"].value == pytest.approx(coarse["dwells"].value + 4 * ends)


def test_a_plugin_is_refined_only_where_it_locks_on_the_usual_codebooks():
    class OwnTagBeams(Protocol):
        def refine(self):
            raise AssertionError("a plug-in's own method was called")

        def align(self, air, trigger):
            bs, tag = super().align(air, trigger)
            return Lock(bs, replace(tag.beams)[tag.index])

    plugin = {"protocol.plugin": OwnTagBeams}
    coarse, fine = run(plugin, 512), run(plugin | FINE, 512)
    assert fine["dwells"].value == 64 + 4
    assert fine["locked_snr_db"].value == pytest.approx(coarse["locked_snr_db"].value + 1, abs=0.3)


@pytest.mark.parametrize("required_db", [6, 10])
@pytest.mark.parametrize("name", ["blind", "guided"])
@pytest.mark.parametrize("tag_switch_s", [0, 2e-5])
def test_refining_does_no_harm_where_commands_are_missed(name, required_db, tag_switch_s):
    changes = {"protocol": name, "protocol.command_loss": 0.3, "link.required_snr_db": required_db}
    changes |= {"hardware.tag_switch_s": tag_switch_s}
    assert run(changes | FINE, 4096)["p_link"].high > run(changes, 4096)["p_link"].low


@pytest.mark.parametrize("more", ["protocol=blind", "protocol=guided", "array=panel"])
def test_refining_costs_only_its_time_where_the_tag_hardly_hears(more):
    link = "hardware=typical link.tx_power_dbm=1W link.distance_m=16 link.required_snr_db=6"
    coarse, fine = (
        estimate(
            load_scenario(*link.split(), more, f"codebook.oversampling={oversampling}"),
            Sampling(trials=4096),
        )
        for oversampling in (1, 2)
    )
    kept = fine["p_trigger"].value / coarse["p_trigger"].value
    gain = fine["p_link"].value - kept * coarse["p_link"].value
    assert gain > (-0.008 if more == "array=panel" else 0.03)


@pytest.mark.parametrize("oversampling", [2, 3, 4])
def test_a_tag_that_hears_nothing_loses_nothing_to_the_refinement(oversampling):
    deaf = ONE_PATH | {"protocol.command_loss": 1, "protocol.mean_coherence_s": 100}
    coarse, fine = run(deaf, 1024), run(deaf | {"codebook.oversampling": oversampling}, 1024)
    assert fine["locked_snr_db"].value > coarse["locked_snr_db"].value - 0.05


def test_the_refinements_command_takes_its_time():
    slow = {"protocol.command_s": 1e-3}
    assert "protocol.command_s has no effect" in " ".join(notes(scenario(slow)))
    assert not notes(scenario(slow | FINE))
    assert run(slow | FINE, 256)["commands"].value == 1


@pytest.mark.parametrize(("b", "g", "waits_s"), [(0, 1e-4, 4e-4), (1e-4, 0, 6e-4), (0, 1e-6, 8e-6)])
def test_refining_changes_the_slower_end_only_where_it_must(b, g, waits_s):
    changes = ONE_PATH | {"protocol.mean_coherence_s": 100, "codebook.tag_width": 2}
    changes |= {"hardware.bs_switch_s": b, "hardware.tag_switch_s": g}
    coarse, fine = run(changes, 512), run(changes | FINE, 512)
    assert fine["switching_s"].value - coarse["switching_s"].value == pytest.approx(waits_s)
    at_once = run(changes | FINE | {"hardware.bs_switch_s": 0, "hardware.tag_switch_s": 0}, 512)
    assert fine["locked_snr_db"].value == pytest.approx(at_once["locked_snr_db"].value, abs=0.05)
