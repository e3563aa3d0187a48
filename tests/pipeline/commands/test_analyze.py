"""`bsm analyze` on made-up recordings."""

import re
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from made_up_recordings import (
    assert_fitted,
    edited,
    hardware,
    recording,
    save_npy,
    save_raw,
    save_sigmf,
    tag_windows,
)
from support import QUIET

TIME = np.arange(2**16)
SQUARE = np.sign(np.cos(2 * np.pi * (TIME + 0.5) / 64))


FORMATS = {
    "raw": save_raw,
    "npy": lambda y: save_npy(y.squeeze()),
    "npy, time first": lambda y: save_npy(y.T.astype(complex)),
    "sigmf": save_sigmf,
    "sigmf by its stem": lambda y: save_sigmf(y, ending=""),
    "sigmf integers": lambda y: save_sigmf(y, "ci16_be", ".sigmf-data"),
    "sigmf archive": lambda y: save_sigmf(y, ending=".sigmf"),
}


@pytest.mark.parametrize(
    ("form", "channels"), [("raw", 1), ("npy", 1), ("sigmf", 1), *((form, 3) for form in FORMATS)]
)
def test_the_phase_noise_is_recovered_from_each_format(analyze, form, channels):
    name = FORMATS[form](recording(2**15, channels=channels, offset_hz=-1.2345e6))
    said = analyze(name, *(("--channels", str(channels)) if form == "raw" else ()))
    assert_fitted(-110, 20)
    assert f"{channels} × 32,768" in said.out and "lies at -1.23 MHz" in said.out
    assert ("8 MHz is assumed" in said.err) == ("sigmf" not in form)
    assert not tag_windows()


@pytest.mark.parametrize(("dbc_hz", "slope_db"), [(-87, 20), (-120, 30), (-110, 10), (-115, 0)])
def test_other_oscillators_are_recovered(analyze, dbc_hz, slope_db):
    analyze(recording(dbc_hz=dbc_hz, slope_db=slope_db))
    assert_fitted(dbc_hz, slope_db)


def test_offsets_and_levels_follow_the_sample_rate(analyze):
    """At an eighth of the rate, 1 MHz of the original is 125 kHz, and a hertz holds 9 dB more."""
    analyze(save_raw(recording()), "--sample-rate", "1e6")
    assert hardware()["phase_noise_dbc_hz"] == pytest.approx(-110 + 9.03 - 18.06, abs=0.7)


def test_a_recording_at_gigasamples_a_second_is_read(analyze):
    analyze(save_raw(recording()), "--sample-rate", "4GHz")
    assert hardware()["phase_noise_dbc_hz"] is not None


def test_keyed_windows_are_skipped_and_the_tags_are_listed(analyze):
    window = TIME // 512
    commands = (window % 16 == 3) & (TIME % 160 < 30)
    answers = np.isin(window % 16, (8, 9, 10))
    y = recording(offset_hz=3210, tag=0.05j * SQUARE * answers - 0.9 * commands - (window == 127))
    said = analyze(y)
    assert "9 with the carrier keyed" in said.out and "is in 24 of the other 119" in said.out
    assert tag_windows() == list(np.unique(window[answers]))
    assert_fitted(-110, 20)


@pytest.mark.parametrize("tag", ["tone", "data"])
def test_a_tag_that_hardly_pauses_is_not_taken_for_noise(analyze, tag):
    data = np.random.default_rng(0).choice([-1, 1], 2**16 // 25 + 1)[TIME // 25] * (TIME > 9000)
    analyze(recording(tag=0.03 * (SQUARE if tag == "tone" else data)))
    assert hardware()["phase_noise_dbc_hz"] == pytest.approx(-110, abs=1.5)
    assert tag == "data" or len(tag_windows()) == 128


def test_the_floor_and_the_quietest_tone_are_named(analyze):
    said = analyze(recording(dbc_hz=-126, floor_dbc_hz=-120)).out
    assert float(re.search(r"floor is (\S+) dBc", said)[1]) == pytest.approx(-120, abs=0.3)
    assert 380 < float(re.search(r"hides the phase noise above (\d+) kHz", said)[1]) < 540
    assert 6 <= int(re.search(r"guard_bins=(\d+)", said)[1]) <= 8  # 1 dB over 2 MHz's at 0.87 MHz
    assert hardware()["phase_noise_dbc_hz"] == pytest.approx(-126, abs=1.5)


def test_phase_noise_under_the_floor_is_not_invented(analyze):
    said = analyze(recording(dbc_hz=-150, floor_dbc_hz=-110)).out
    assert "at every offset" in said and "already within 1 dB" in said
    assert hardware() == {"phase_noise_dbc_hz": None}


def test_range_correlation_is_undone(analyze):
    """One oscillator: its phase, less the same phase a sample earlier."""
    free = recording(2**16 + 1, dbc_hz=-100, floor_dbc_hz=-200)
    y = 2 * free[:, 1:] * free[:, :-1].conj()
    analyze(y, "--leakage-delay", "125ns")
    assert_fitted(-100, 20)
    assert hardware()["leakage_delay_s"] == 125e-9
    analyze(y, "--overwrite")
    assert_fitted(-100 + 20 * np.log10(np.pi / 4), 0)
    assert hardware()["leakage_delay_s"] is None


@pytest.mark.slow
def test_run_takes_the_config_as_the_report_says(analyze, bsm):
    command_line = analyze(recording(2**14)).out.splitlines()[-1].split()
    composed = yaml.safe_load(bsm(*command_line[1:], "--cfg", "job").out)["hardware"]
    assert composed.items() >= hardware().items()
    said = bsm(*command_line[1:], *QUIET, "sampling.trials=64")
    assert "no effect" not in said.out + said.err


def test_a_short_overload_is_skipped(analyze):
    y = recording(offset_hz=1e5) * np.where(TIME // 512 == 7, 3, 1)
    assert "and 1 clipped" in analyze(y.real.clip(-1, 1) + 1j * y.imag.clip(-1, 1)).out


def test_a_coarse_converter_is_not_called_clipped(analyze):
    assert "and 0 clipped" in analyze(np.round(200 * recording(floor_dbc_hz=-105))).out


def cut(name, lost):
    path = Path(name.replace("-meta", "-data"))
    path.write_bytes(path.read_bytes()[:-lost])
    return name


def without_metadata_end(y):
    path = Path(save_sigmf(y))
    path.write_text(path.read_text()[:-9])
    return path.name


LONG_NOTE = [{"core:sample_start": 0, "core:sample_count": 10**6}]
FAULTS = {
    "raw cut": (lambda y: cut(save_raw(y), 3), "truncated"),
    "raw short": (lambda y: save_raw(y[:, :100]), "truncated"),
    "raw empty": (lambda y: save_raw(y[:, :0]), "truncated"),
    "npy cut": (lambda y: cut(save_npy(y), 800), "truncated: 800 bytes"),
    "sigmf cut in a sample": (lambda y: cut(save_sigmf(y), 3), "truncated"),
    "sigmf cut between samples": (lambda y: cut(save_sigmf(y), 800), "sha512.*truncated"),
    "archive cut": (lambda y: cut(save_sigmf(y, ending=".sigmf"), 30000), "truncated"),
    "metadata cut": (without_metadata_end, r"line \d+.*truncated"),
    "annotation": (lambda y: edited(save_sigmf(y), "annotations", LONG_NOTE), "describes 1000000"),
    "real": (lambda y: edited(save_sigmf(y), "global", {"core:datatype": "rf32_le"}), "complex"),
    "type": (lambda y: edited(save_sigmf(y), "global", {"core:datatype": "x"}), "not valid SigMF"),
    "rate": (lambda y: edited(save_sigmf(y), "global", {"core:sample_rate": "8"}), "sample_rate"),
    "index as text": (
        lambda y: edited(save_sigmf(y), "annotations", [{"core:sample_start": "12"}]),
        "core:sample_start is '12', expected a whole number",
    ),
    "real npy": (lambda y: save_npy(y.real), "expected complex"),
    "nan": (lambda y: save_raw(np.where(np.arange(8192) == 77, np.nan, y)), "sample 77 is not"),
    "clipped": (lambda y: save_raw(y.view(np.float32).clip(-0.4, 0.4)[0]), "is clipped"),
    "noise": (lambda y: save_raw(recording(8192, floor_dbc_hz=-50)), "no carrier"),
    "silence": (lambda y: save_raw(0 * y), "no carrier"),
    "keyed": (lambda y: save_raw(y * (np.arange(8192) % 200 > 30)), "no steady carrier"),
    "missing": (lambda y: "nowhere.cf32", "no such file"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_recording_gets_its_cause_and_writes_nothing(analyze, fault):
    save, cause = FAULTS[fault]
    message = analyze(save(recording(8192, offset_hz=1e5)), status=2).err
    assert re.search(rf"bsm: (capture|nowhere).*{cause}", message)
    assert not list(Path().glob("out/*"))


@pytest.mark.parametrize(
    "flags",
    [
        "--sample-rate 2MHz",
        "--period 1",
        "--window 9",
        "--p-fa 2",
        "--leakage-delay 3m",
        "--format sc16",
    ],
)
def test_a_bad_flag_is_named(analyze, flags):
    message = analyze(save_sigmf(recording(1024)), *flags.split(), status=2).err
    assert message.startswith(f"bsm: {flags.split()[0]}")


def test_sigmf_without_its_package_says_what_to_install(analyze, monkeypatch):
    name = save_sigmf(recording(1024))
    monkeypatch.setitem(sys.modules, "sigmf", None)
    assert "pip install sigmf" in analyze(name, status=2).err


@pytest.mark.slow
@pytest.mark.parametrize("blocks", [3, pytest.param(12, marks=pytest.mark.exhaustive)])
def test_memory_does_not_grow_with_the_recording(analyze, blocks):
    """By less than 0.1 MiB for each further block, which has 2 MiB."""
    peaks = []
    for repeats in 2, blocks:
        name = save_raw(np.tile(recording(2**18), repeats))
        tracemalloc.start()
        analyze(name, "--overwrite")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + (blocks - 2) * 2**20 / 10


def test_the_picture_and_its_table_are_written(bsm):
    bsm("analyze", save_sigmf(recording()), "-o", "out")
    assert Path("out/noise.png").read_bytes().startswith(b"\x89PNG")
    noise = pd.read_csv("out/noise.csv", index_col="offset_hz")["noise_dbc_hz"]
    assert noise[1e6] == pytest.approx(-110, abs=1.5)
