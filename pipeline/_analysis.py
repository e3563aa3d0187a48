"""A recording's analysis, as a report and the files of a folder."""

import math
import os
import textwrap
import warnings
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np

from bsm_core import InputError, Scenario
from bsm_core._for_pipeline import Survey, recording_report
from pipeline._figures import draw_noise, figure_bytes
from pipeline._io import check_writable, replacing, write_files
from pipeline._readers import Recording
from pipeline._results import csv_pieces
from pipeline._run import Progress

HARDWARE = "hardware.yaml"
MEASUREMENTS = "noise.png", "noise.csv", "tag_windows.csv"
_LOWEST_RATE_HZ = 1e3


class Analysis(NamedTuple):
    """The report, whether phase noise was fitted, and why there is no hardware.yaml, or ""."""

    report: str
    is_fitted: bool
    refusal: str


def sample_rate_hz(recording: Recording, asked_hz: float | None) -> float:
    """Return the rate that the user or the file gives. Without one, warn and take the default."""
    if asked_hz and recording.sample_rate_hz not in (None, asked_hz):
        raise InputError(
            f"--sample-rate: got {asked_hz:g}, but the file says {recording.sample_rate_hz:g}."
        )
    if given_hz := asked_hz or recording.sample_rate_hz:
        if given_hz < _LOWEST_RATE_HZ:
            raise InputError(
                f"{'--sample-rate' if asked_hz else recording.path}: got {given_hz:g} samples a "
                f"second, expected {_LOWEST_RATE_HZ:g} or more. {given_hz:g} MHz is {given_hz:g}e6."
            )
        return given_hz
    default_hz = Scenario().protocol.sample_rate_hz
    warnings.warn(
        f"{recording.path} gives no sample rate, so {default_hz / 1e6:g} MHz is assumed. Every "
        "offset and level depends on it: give --sample-rate.",
        stacklevel=1,
    )
    return default_hz


def analyze(
    recording: Recording,
    survey: Survey,
    folder: Path,
    *,
    leakage_delay_s: float | None,
    overwrite: bool,
) -> Analysis:
    """Write the folder's `MEASUREMENTS`, and `HARDWARE` if one steady carrier fits its line."""
    taken = [name for name in (HARDWARE, *MEASUREMENTS) if os.path.lexists(folder / name)]
    if taken and not overwrite:
        raise InputError(
            f"--output: {folder} already holds {taken[0]}. Choose another folder, or add "
            "--overwrite."
        )
    check_writable(folder)
    with replacing(folder / "tag_windows.csv") as draft:
        with draft.open("w", encoding="utf-8", newline="") as table:
            _list_tag_windows(recording, survey, table)
        try:
            findings = survey.findings(leakage_delay_s)
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from None
        report, refusal = recording_report(
            recording.path.name, recording.channels, recording.samples, survey, findings
        )
        spectrum, fit = findings.spectrum, findings.fit
        keys, fitted = {"phase_noise_dbc_hz": "null"}, None
        if fit is not None:
            # Even a null delay is written, so that a preset's cannot add range correlation again.
            keys = {
                "phase_noise_dbc_hz": f"{fit.dbc_hz:.1f}",
                "phase_noise_slope_db": f"{fit.slope_db:.1f}",
                "leakage_delay_s": "null" if leakage_delay_s is None else f"{leakage_delay_s:.6e}",
            }
            fitted_hz = np.geomspace(fit.low_hz, fit.high_hz)
            fitted = fitted_hz, fit.as_recorded(fitted_hz)
        figure = draw_noise(
            (spectrum.offset_hz, spectrum.density),
            fitted,
            floor=spectrum.floor,
            windows=spectrum.windows,
            tone_hz=findings.tone_hz,
            quietest_hz=findings.quietest_hz,
        )
        noise_db = np.round(10 * np.log10(spectrum.density), 2)
        noise = {"offset_hz": spectrum.offset_hz, "noise_dbc_hz": noise_db}
        files = {
            folder / "noise.png": figure_bytes(figure, ".png"),
            folder / "noise.csv": "".join(csv_pieces(noise, marked=False)).encode(),
        }
        if not refusal:
            files[folder / HARDWARE] = _hardware_yaml(report, keys).encode()
        write_files(files, remove=[folder / HARDWARE])  # an earlier one is another recording's
    return Analysis(report, fit is not None, refusal)


def _hardware_yaml(report: str, keys: dict[str, str]) -> str:
    comment = [f"# {part}" for line in report.splitlines() for part in textwrap.wrap(line, 98)]
    settings = [f"  {key}: {value}" for key, value in keys.items()]
    return "\n".join([*comment, "hardware:", *settings, ""])


def _list_tag_windows(recording: Recording, survey: Survey, table: TextIO) -> None:
    """Feed the whole recording to the survey, with a CSV row for each window that holds the tag."""
    progress = Progress(after_s=1, unit="windows")
    total, scanned = recording.samples // survey.window, 0
    table.write("start_sample,samples,start_s,statistic_db,threshold_db,sideband,global_index\n")
    with progress.running(0, total):
        for block in recording.blocks(survey.window):
            survey.find_carrier(block.samples)
            scanned += block.samples.shape[1] // survey.window
            progress.update(total - scanned // 4)  # this pass is about a quarter of the work
        for block in recording.blocks(survey.window):
            starts, statistics, are_lower, threshold = survey.add(block.samples)
            table.writelines(
                f"{block.start + start},{survey.window},"
                f"{(block.global_index + start) / survey.rate_hz:.9f},"
                f"{10 * math.log10(statistic):.2f},{10 * math.log10(threshold):.2f},"
                f"{'lower' if is_lower else 'upper'},{block.global_index + start}\n"
                for start, statistic, is_lower in zip(starts, statistics, are_lower, strict=True)
            )
            progress.update(total - (scanned + 3 * survey.windows) // 4)
