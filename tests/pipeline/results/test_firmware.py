"""firmware.json: its documented fields, and that it alone gives the design's probability."""

import json
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat
from scipy.stats import gamma
from support import QUIET, ROOT, scenario

from bsm_core import Beams, DesignSettings, Protocol, Sampling, design, estimate
from bsm_core._design import Tables
from bsm_core._settings import PROTOCOLS
from pipeline import load_scenario
from pipeline._designs.tables import table_files

EXAMPLE = ROOT / "docs/examples/play_firmware.py"
play = runpy.run_path(EXAMPLE)["play"]
WORLD = (
    *("hardware=reader", "hardware.bs_phase_bits=3", "array.bs_elements=8", "array.bs_rows=2"),
    *("array.tag_elements=8", "array.sector=1.5", "link.required_snr_db=3", "link.distance_m=2"),
    "protocol.mean_coherence_s=10ms",
)
CHOICES = (
    *("protocol.illumination=scan", "protocol.tag_hopping=cycle", "protocol.hop_frames=3"),
    *("protocol.frame_s=24us", "protocol.dwell_s=16us", "protocol.p_fa=1e-3"),
    *("codebook.oversampling=3", "hardware.tag_states=4", "waveform.guard_bins=2"),
    *("protocol.feedback_s=100us", "link.tx_power_dbm=30"),
)
TRIALS = 4000


@pytest.fixture(scope="module")
def built():
    """A one-chain design, and the text of its firmware.json."""
    found = design(load_scenario(*WORLD, *CHOICES), DesignSettings(), Sampling(trials=2000))
    return found.verified, table_files(Tables(found.scenario), {})["firmware.json"]


def played(file):
    """In a world that has none of the design's choices."""
    world = load_scenario(*WORLD, "link.tx_power_dbm=0")
    return play(file, world, Sampling(trials=TRIALS, seed=5))


def sigmas(first, second):
    """The distance between two estimates, in standard errors from their 95% intervals."""
    error = np.hypot(first.high - first.low, second.high - second.low) / (2 * 1.96)
    return abs(first.value - second.value) / error


def firmware(changes):
    return json.loads(json.dumps(Tables(scenario(changes)).firmware(), allow_nan=False))


def test_the_file_alone_gives_the_designs_probability(built):
    verified, text = built
    assert 0.3 < verified.success.value < 0.9 and len(EXAMPLE.read_text().splitlines()) < 100
    result = played(json.loads(text))
    for name in "p_link", "frames", "time_to_lock_s", "locked_snr_db":
        assert sigmas(result[name], verified.estimates[name]) < 4, name
    assert result["dwells"].value == verified.estimates["dwells"].value


def test_so_it_does_for_two_tags_on_a_digital_array_without_bits():
    world = {"array.bs_elements": 4, "array.tag_elements": 8, "link.snr_db": -21}
    world |= {"link.required_snr_db": -10}
    chosen = {"tags.count": 2, "protocol.deadline_s": 3e-3, "protocol.doppler_search_mps": 20}
    chosen |= {
        "codebook.oversampling": 2,
        "protocol.tag_hopping": "cycle",
        "protocol.hop_frames": 4,
    }
    file, sampling = firmware(world | chosen), Sampling(trials=2000, seed=5)
    result = play(file, scenario(world), sampling)
    expected = estimate(scenario(world | chosen), Sampling(trials=2000))
    assert 0.2 < expected["p_link"].value < 0.8
    assert all(sigmas(result[name], expected[name]) < 4 for name in ("p_link", "p_all", "frames"))
    file["discovery"]["hops"]["order"] = "fixed"
    assert sigmas(play(file, scenario(world), sampling)["frames"], expected["frames"]) > 5


def reverse(table):
    table["codes"].reverse()


SPOILED = {
    "fine BS codes": lambda file: reverse(file["tables"]["bs_fine_codebook"]),
    "narrow tag codes": lambda file: reverse(file["tables"]["tag_narrow_codebook"]),
    "bits": lambda file: file["tag"].update(phase_bits=3),
    "threshold": lambda file: file["discovery"].update(energy_threshold=30),
    "frame": lambda file: file.update(frame_samples=8000),
    "dwell": lambda file: file.update(dwell_samples=1000),
    "wait": lambda file: file["waits"].update(tag_switch_s=2e-4),
    "power": lambda file: file.update(tx_power_dbm=20),
}


@pytest.mark.parametrize("part", SPOILED)
def test_a_spoiled_file_does_not(built, part):
    verified, text = built
    SPOILED[part](file := json.loads(text))
    name = "frames" if part == "threshold" else "p_link"  # the tag is soon found anyway
    assert sigmas(played(file)[name], verified.estimates[name]) > 5


def test_the_example_refuses_what_it_cannot_play(built):
    with pytest.raises(AssertionError, match="plays only blind"):
        played(json.loads(built[1]) | {"protocol": "guided"})
    reverse((file := json.loads(built[1]))["tags"][0]["waveform"])
    with pytest.raises(ValueError, match="does not send the tone"):
        played(file)
    file = json.loads(built[1])
    reverse(file["tables"][file["discovery"]["scan"]["table"]])
    with pytest.raises(ValueError, match="scans only on its own"):
        played(file)


def test_the_file_holds_what_was_chosen(built):
    file = json.loads(built[1])
    assert (file["frame_samples"], file["dwell_samples"], file["tx_power_dbm"]) == (192, 128, 30)
    assert file["discovery"]["energy_threshold"] == pytest.approx(-np.log(1e-3))
    assert file["discovery"]["scan"]["order"] == "cycle"
    assert file["discovery"]["hops"] == {
        "table": "tag_broad_codebook",
        "order": "cycle",
        "frames": 3,
    }
    (tag,) = file["tags"]
    assert tag["tone"] == {"bin": 3, "hz": 3 * 8e6 / 64}
    assert tag["waveform"]["codes"] == [int(4 * 3 * n / 64 + 0.5) % 4 for n in range(64)]
    for table in file["tables"].values():
        codes = np.array(table["codes"])
        assert codes.dtype == int and codes.min() == 0
        assert codes.max() < (4 if table["use"] == "tag" else 8)
    sent = [table for table in file["tables"].values() if table["use"] == "bs"]
    assert file["bs"]["stored_codewords"] == sum(len(table["codes"]) for table in sent)


def test_every_field_is_documented(built):
    def fields(entry):
        for key, value in entry.items():
            yield from () if key.endswith("_codebook") else [key]
            for inner in value if isinstance(value, list) else [value]:
                yield from fields(inner) if isinstance(inner, dict) else ()

    page = (ROOT / "docs/firmware.md").read_text("utf-8")
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", page))))
    assert {*fields(json.loads(built[1])), *fields(firmware({"protocol": "guided"}))} <= named


def test_four_states_are_four_values_in_every_file(bsm):
    four = "hardware.tag_states=4", "hardware.tag_phase_bits=2", "hardware.bs_phase_bits=2"
    small = "hardware.bs_chains=2", "array.bs_elements=8", "array.tag_elements=8"
    bsm("design", *four, *small, "design.verify=false", "output.dir=d", *QUIET)
    for file in [Path("d/waveform.csv"), *Path("d").glob("*_codebook.csv")]:
        cells = {line.rpartition(",")[2] for line in file.read_text().splitlines()[1:]}
        assert cells <= {"-90", "0", "90", "180"}, file
    assert set(np.angle(loadmat("d/tables.mat")["waveform"], deg=True).flat) == {-90, 0, 90, 180}
    (tag,) = json.loads(Path("d/firmware.json").read_text())["tags"]
    assert set(tag["waveform"]["codes"]) == {0, 1, 2, 3}


def test_a_digital_array_has_exact_phases_and_one_element_for_discovery():
    file = firmware({"array.bs_elements": 4})
    assert file["discovery"]["energy_threshold"] == pytest.approx(gamma.isf(1e-4, 4))
    lit, swept = (file["tables"][x] for x in (file["discovery"]["scan"]["table"], "bs_codebook"))
    assert lit["amplitudes"] == [[2, 0, 0, 0]] and swept["amplitudes"] is None
    steps = np.diff(swept["phases_deg"]) % 360
    np.testing.assert_allclose(steps.T, [np.multiply(swept["u"], 180) % 360] * 3, atol=1e-6)
    shared = firmware({"array.bs_elements": 4, "hardware.per_element_power": True})
    assert shared["tables"][shared["discovery"]["scan"]["table"]]["amplitudes"] == [[1, 0, 0, 0]]


@pytest.mark.parametrize("name", PROTOCOLS)
def test_every_protocol_names_its_tables_and_a_threshold(name):
    small = {"array.bs_elements": 4, "array.tag_elements": 8, "clutter.scatterers": 0}
    file, traits = firmware(small | {"protocol": name}), PROTOCOLS[name]
    search = file["discovery"]
    assert [file["tables"][search[x]["table"]]["use"] for x in ("scan", "hops")] == ["bs", "tag"]
    assert search["beam_threshold" if traits.in_beams else "energy_threshold"] > 1
    assert (search["detector"] == "tag") == traits.polls
    assert bool(file["tags"]) == (traits.signalling in ("designed", "random_tone"))


def test_a_plug_ins_own_codewords_keep_their_end_and_their_exact_phases():
    class Own(Protocol):
        def choose_bs(self, air, trigger):
            beams = Beams(np.exp(0.3j * np.eye(2, 4)) / 2, np.zeros(2), 2.0, name="mine")
            return beams[air.energies(trigger.trials, beams).argmax(axis=1)]

    file = firmware({"protocol.plugin": Own, "array.bs_elements": 4, "hardware.bs_phase_bits": 2})
    mine = file["tables"]["mine_codebook"]
    assert mine["use"] == "bs" and file["bs"]["stored_codewords"] == 4 + 1 + 2
    np.testing.assert_allclose(np.deg2rad(mine["phases_deg"]), 0.3 * np.eye(2, 4), atol=1e-9)


def test_the_power_is_the_one_that_the_eirp_limit_leaves():
    link = {"link.tx_power_dbm": 30, "link.distance_m": 2, "link.bs_gain_dbi": 4}
    file = firmware(link | {"array.bs_elements": 10, "link.eirp_limit_dbm": 32})
    assert file["tx_power_dbm"] == pytest.approx(32 - 4 - 10)


def test_each_of_several_tags_sends_its_own_tone():
    several = {"tags.count": 3, "protocol.deadline_s": 0.1, "waveform.guard_bins": 1}
    tags = firmware(several | {"hardware.tag_states": 4, "array.bs_elements": 4})["tags"]
    assert [tag["tone"] for tag in tags] == [{"bin": k, "hz": k * 125e3} for k in (2, -2, 3)]
    spectra = abs(np.fft.fft([1j ** np.array(tag["waveform"]["codes"]) for tag in tags]))
    np.testing.assert_allclose(spectra[:, [2, -2, 3]] / 64, 0.9 * np.eye(3), atol=0.01)
