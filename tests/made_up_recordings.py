"""Made-up samples of a radio under its own carrier, their files, and what `bsm analyze` wrote."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml


def white_noise(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


def phase_noise(rng, samples, spectrum):
    """A real Gaussian process with this two-sided spectrum, a function of cycles a sample."""
    frequency = np.maximum(np.fft.rfftfreq(samples), 1 / samples)
    shaped = np.fft.rfft(rng.standard_normal(samples)) * np.sqrt(spectrum(frequency))
    return np.fft.irfft(shaped, samples)


RATE_HZ = 8e6


def recording(
    samples=2**16, *, dbc_hz=-110, slope_db=20, floor_dbc_hz=-135, channels=1, offset_hz=0, tag=0
):
    """A carrier of amplitude 0.5 at 8 MS/s, shape (channels, samples). `tag` modulates it."""
    rng = np.random.default_rng(0)

    def spectrum(cycles):
        offset_mhz = np.maximum(cycles * RATE_HZ / 1e6, 0.005)
        return RATE_HZ * 10 ** (dbc_hz / 10) * offset_mhz ** (-slope_db / 10)

    phase = phase_noise(rng, samples, spectrum) + 2 * np.pi * offset_hz / RATE_HZ * np.arange(
        samples
    )
    carrier = np.exp(1j * (phase + rng.uniform(0, 7, (channels, 1)))) * (1 + tag)
    floor = np.sqrt(RATE_HZ * 10 ** (floor_dbc_hz / 10)) * white_noise(rng, carrier.shape)
    return (0.5 * (carrier + floor)).astype(np.complex64)


def hardware():
    return yaml.safe_load(Path("out/hardware.yaml").read_text("utf-8"))["hardware"]


def assert_fitted(dbc_hz, slope_db):
    """Within 0.7 dB at 1 MHz and at the tag's tone."""
    level, slope = hardware()["phase_noise_dbc_hz"], hardware()["phase_noise_slope_db"]
    assert level == pytest.approx(dbc_hz, abs=0.7)
    assert level + slope * np.log10(8) == pytest.approx(dbc_hz + slope_db * np.log10(8), abs=0.7)


def tag_windows():
    return list(pd.read_csv("out/tag_windows.csv")["start_sample"] // 512)


def save_raw(y):
    y.T.tofile("capture.cf32")
    return "capture.cf32"


def save_npy(y):
    np.save("capture.npy", y)
    return "capture.npy"


def save_sigmf(y, datatype="cf32_le", ending=".sigmf-meta"):
    import sigmf

    parts = np.ascontiguousarray(y.T).view(np.float32)
    stored = np.round(parts * 2**15).astype(">i2") if datatype == "ci16_be" else parts
    stored.tofile("capture.sigmf-data")
    fields = {"core:datatype": datatype, "core:sample_rate": RATE_HZ, "core:num_channels": len(y)}
    file = sigmf.SigMFFile(data_file="capture.sigmf-data", global_info=fields)
    file.add_capture(0)
    file.tofile("capture.sigmf" if ending == ".sigmf" else "capture")
    return f"capture{ending}"


def edited(name, section, change):
    metadata = json.loads(Path(name).read_text())
    metadata[section] = metadata[section] | change if section == "global" else change
    Path(name).write_text(json.dumps(metadata))
    return name
