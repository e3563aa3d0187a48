"""Recordings as radios really make them give the oscillator's noise, or no hardware.yaml."""

import json
import re
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from made_up_recordings import (
    RATE_HZ,
    assert_fitted,
    edited,
    hardware,
    phase_noise,
    recording,
    save_raw,
    save_sigmf,
    tag_windows,
)

from pipeline._cli import main
from pipeline._readers import Recording

SAMPLES = 2**15
NO_PHASE_NOISE = {"phase_noise_dbc_hz": None}


def tone(hz, samples=SAMPLES):
    return np.exp(2j * np.pi * hz / RATE_HZ * np.arange(samples))


def steady(floor_dbc_hz, samples=SAMPLES):
    return recording(samples, dbc_hz=-300, floor_dbc_hz=floor_dbc_hz)


def low_pass(y, edge_hz, order=np.inf):
    """A Butterworth filter's gain, down to a stop band 40 dB below."""
    with np.errstate(over="ignore"):
        loss = 1 + np.abs(np.fft.fftfreq(y.shape[1], 1 / RATE_HZ) / edge_hz) ** (2 * order)
    return np.fft.ifft(np.fft.fft(y) * np.maximum(loss**-0.5, 0.01))


def floor_in(report):
    return float(re.search(r"floor is (\S+) dBc", report)[1])


@pytest.mark.parametrize(
    ("name", "flags", "kind", "full_scale", "zero", "floor"),
    [
        ("steady.cf32", (), "<f4", None, 0, -130),
        ("steady.fc64", (), "<f8", None, 0, -130),
        ("steady.sc16", (), "<i2", 32767, 0, -130),
        ("STEADY.CS16", (), "<i2", 32767, 0, -130),
        ("usrp_samples.dat", ("--format", "sc16"), "<i2", 32767, 0, -130),
        ("hackrf.cs8", (), "i1", 127, 0, -95),
        ("rtl.cu8", (), "u1", 127, 127.5, -95),
    ],
)
def test_raw_files_are_read_by_their_ending_or_format(
    analyze, name, flags, kind, full_scale, zero, floor
):
    parts = (steady(floor) * tone(3e5)).view(float)
    (np.round(parts * full_scale + zero) if full_scale else parts).astype(kind).tofile(name)
    said = analyze(name, *flags)
    assert floor_in(said.out) == pytest.approx(floor, abs=0.4) and "lies at 300 kHz" in said.out
    assert hardware() == NO_PHASE_NOISE and "--format" not in said.err


def test_an_ending_that_names_no_format_is_complex64_with_a_warning(analyze):
    recording(4096).tofile("floats.dat")
    assert "complex64 is assumed. Give --format" in analyze("floats.dat").err
    np.tile(np.int16([7518, 6333]), 4096).tofile("shorts.dat")
    assert "--format such as sc16" in analyze("shorts.dat", "--overwrite", status=2).err
    assert "one of cf32" in analyze("shorts.dat", "--format", "wav", status=2).err


@pytest.mark.parametrize("offset_hz", [0, 2e5])
def test_the_dc_offset_before_the_transmitter_starts_is_no_carrier(analyze, monkeypatch, offset_hz):
    """The silence fills whole blocks, and most of the file."""
    monkeypatch.setattr(Recording.blocks, "__defaults__", (2**14,))
    silence = steady(-135, 3 * SAMPLES) - steady(-300, 3 * SAMPLES)
    said = analyze(np.c_[silence, recording(2**16, dbc_hz=-100, offset_hz=offset_hz)] + 0.015)
    assert_fitted(-100, 20)
    assert "Skipped: 192 with" in said.out


@pytest.mark.parametrize(("edge_hz", "order"), [(1.6e6, np.inf), (5e5, np.inf), (1e6, 5)])
def test_a_filters_edge_is_neither_phase_noise_nor_a_quiet_tone(analyze, edge_hz, order):
    said = analyze(low_pass(steady(-105), edge_hz, order)).out
    assert hardware() == NO_PHASE_NOISE and floor_in(said) == pytest.approx(-105, abs=0.4)
    assert "a filter cuts there" in said and "already within 1 dB" in said
    analyze(low_pass(recording(2**16), edge_hz, order), "--overwrite")
    level, slope, _ = hardware().values()
    assert [level, level + slope * np.log10(8)] == pytest.approx([-110, -91.9], abs=1.5)


@pytest.mark.parametrize("offset_hz", [100e3, 125e3, -125e3, 30e3])
def test_a_dc_offset_beside_the_carrier_is_no_noise_and_no_tag(analyze, offset_hz):
    analyze(recording(2**16, dbc_hz=-125, offset_hz=offset_hz) + 0.15)
    assert_fitted(-125, 20)
    assert not tag_windows()


def test_a_tag_on_the_lower_sideband_is_found(analyze):
    said = analyze(recording(SAMPLES, dbc_hz=-100, tag=0.1 * tone(-125e3))).out
    assert "on the lower sideband" in said and "--period" not in said
    assert list(pd.read_csv("out/tag_windows.csv")["sideband"]) == ["lower"] * 64
    assert hardware()["phase_noise_dbc_hz"] == pytest.approx(-100, abs=1.5)


def humped(y):
    """Phase noise with a peak of 25 dB around 700 kHz."""
    rng = np.random.default_rng(1)
    hump = phase_noise(rng, SAMPLES, lambda f: 0.03 * np.exp(-8 * np.log(f / 0.09) ** 2))
    return y * np.exp(1j * hump)


BITS = np.random.default_rng(0).choice([-1, 1], SAMPLES // 8).repeat(8)
MISFITS = {
    "hump": (humped, r"strays [\d.]+ dB from a straight line"),
    "second carrier": (lambda y: y + 0.12 * tone(7e5), "two carriers: near 70. kHz"),
    "under the DC offset": (lambda y: y * tone(5e5) + 2.5, "stronger than the receiver's DC"),
    "data": (lambda y: y * (1 + 0.03 * BITS), "no phase noise: .* moves the amplitude"),
    "narrow filter": (lambda y: low_pass(y, 1.5e5), "a filter's edge"),
}


@pytest.mark.parametrize("case", MISFITS)
def test_a_misfit_keeps_its_measurements_but_gives_no_hardware(analyze, case):
    spoil, cause = MISFITS[case]
    analyze(recording(2048))
    said = analyze(spoil(recording(SAMPLES)), "--overwrite", status=2)
    assert (
        re.search(rf"capture.npy gives no hardware.yaml: .*{cause}", said.err)
        and "Record" in said.err
    )
    assert "Noise, from" in said.out and "Fitted" not in said.out
    assert {path.name for path in Path("out").iterdir()} == {
        "noise.png",
        "noise.csv",
        "tag_windows.csv",
    }


def test_a_carrier_that_hops_is_refused(analyze):
    hopping = np.c_[recording(8192, offset_hz=-5e5), recording(8192, offset_hz=5e5)]
    assert "hops or sweeps" in analyze(hopping, status=2).err


@pytest.mark.parametrize("cases", [6, pytest.param(200, marks=pytest.mark.exhaustive)])
def test_with_any_spur_the_tone_is_right_or_nothing_is_written(analyze, cases):
    rng, fitted = np.random.default_rng(0), 0
    for _ in range(cases):
        dbc_hz, spur_db = rng.uniform(-125, -100), rng.uniform(-60, -22)
        spur_hz = rng.choice([-1, 1]) * 10 ** rng.uniform(4.5, 6.3)
        spur = 10 ** (spur_db / 20) * tone(spur_hz)
        mirror = rng.choice([0, 1, -1]) * spur.conj()  # on one side, in amplitude, or in phase
        y = recording(SAMPLES, dbc_hz=dbc_hz, offset_hz=rng.uniform(-1e6, 1e6), tag=spur + mirror)
        status = main(["analyze", save_raw(y), "-o", "out", "--overwrite"])
        assert Path("out/hardware.yaml").exists() == (status == 0)
        if status == 0:
            level, slope, _ = hardware().values()
            case = dbc_hz, spur_db, spur_hz, mirror[0].real
            assert level + slope * np.log10(8) == pytest.approx(dbc_hz + 18.06, abs=2.5), case
            assert len(tag_windows()) <= 2 or abs(abs(spur_hz) - 125e3) < 16e3, case
            fitted += 1
    assert fitted >= 0.8 * cases


def captures(*parts):
    return [{f"core:{key}": value for key, value in part.items()} for part in parts]


def test_captures_of_two_bands_are_refused(analyze):
    name = save_sigmf(recording(8192))
    first, second = {"sample_start": 0, "frequency": 2.4e9}, {"sample_start": 4096}
    analyze(edited(name, "captures", captures(first, first | second)))
    retuned = edited(name, "captures", captures(first, second | {"frequency": 28e9}))
    assert "from 2400 to 28000 MHz, expected one" in analyze(retuned, "--overwrite", status=2).err


def archive(*folders):
    with tarfile.open("some.sigmf", "w") as file:
        for folder in folders:
            for part in "meta", "data":
                file.add(f"capture.sigmf-{part}", f"{folder}/{folder}.sigmf-{part}")
    return "some.sigmf"


def test_an_archive_of_two_recordings_is_refused(analyze):
    save_sigmf(recording(1024))
    assert "got 2 recordings, expected one" in analyze(archive("a", "b"), status=2).err


def test_a_checksum_in_capitals_is_read_and_a_wrong_one_is_not(analyze):
    name = save_sigmf(recording(4096))
    checksum = json.loads(Path(name).read_text())["global"]["core:sha512"]
    for written, status in (checksum.upper(), 0), (checksum[::-1].upper(), 2):
        edited(name, "global", {"core:sha512": written})
        for source in name, archive("a"):
            assert ("sha512" in analyze(source, "--overwrite", status=status).err) == bool(status)


@pytest.mark.parametrize(
    ("offset", "starts", "index", "global_index"),
    [
        (10**6, {10**6: None}, 10**6 + 5120, 10**6 + 5120),
        (10**6, {0: None}, 10**6 + 5120, 10**6 + 5120),
        (0, {0: 80, 9: 89}, 5120, 5200),
        (0, {0: None, 4096: 10**7}, 5120, 10**7 + 1024),
        (70.0, {70: None, 4166: 9000}, 5190, 10024),
    ],
    ids=["offset", "counted from the file", "no gap", "gap", "both"],
)
def test_indices_and_times_obey_sigmf(analyze, offset, starts, index, global_index):
    parts = [{"sample_start": at} | ({"global_index": x} if x else {}) for at, x in starts.items()]
    name = save_sigmf(recording(8192, tag=0.1 * tone(125e3, 8192) * (np.arange(8192) // 512 == 10)))
    analyze(edited(edited(name, "global", {"core:offset": offset}), "captures", captures(*parts)))
    (row,) = pd.read_csv("out/tag_windows.csv").itertuples()
    assert (row.start_sample, row.global_index) == (index, global_index)
    assert row.start_s == pytest.approx(global_index / RATE_HZ, abs=1e-9)


def test_a_sample_rate_without_its_unit_is_refused(analyze):
    assert "8 MHz is 8e6" in analyze(save_raw(recording(1024)), "--sample-rate", "8", status=2).err
    name = edited(save_sigmf(recording(1024)), "global", {"core:sample_rate": 8})
    assert "got 8 samples a second" in analyze(name, status=2).err
    assert "at 8 MHz" in analyze("capture.cf32", "--sample-rate", "8MS/s").out


def test_an_edited_result_is_replaced_only_when_asked(analyze):
    analyze(recording(4096))
    Path("out/hardware.yaml").write_text("mine")
    assert "already holds hardware.yaml" in analyze(recording(4096), status=2).err
    assert Path("out/hardware.yaml").read_text() == "mine"
    analyze(recording(4096), "--overwrite")
    assert hardware()["phase_noise_dbc_hz"] < -100
