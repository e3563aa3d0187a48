"""A recording's analysis, as a report and the files of a folder."""

import math
import textwrap
import warnings
from pathlib import Path
from typing import TextIO

import numpy as np

from bsm_core import InputError, Scenario
from bsm_core._for_pipeline import Survey, recording_report
from pipeline._figures import draw_noise, figure_bytes
from pipeline._io import check_writable, replacing, write_files
from pipeline._readers import Recording
from pipeline._results import csv_pieces
from pipeline._run import Progress


def sample_rate_hz(recording: Recording, asked_hz: float | None) -> float:
    """Return the rate that the user or the file gives. Without one, warn and take the default."""
    if asked_hz and recording.sample_rate_hz not in (None, asked_hz):
        raise InputError(
            f"--sample-rate: got {asked_hz:g}, but the file says {recording.sample_rate_hz:g}."
        )
    if given_hz := asked_hz or recording.sample_rate_hz:
        return given_hz
    default_hz = Scenario().protocol.sample_rate_hz
    warnings.warn(
        f"{recording.path} gives no sample rate, so {default_hz / 1e6:g} MHz is assumed. Every "
        "offset and level depends on it: give --sample-rate.",
        stacklevel=1,
    )
    return default_hz


def analyze(
    recording: Recording, survey: Survey, folder: Path, leakage_delay_s: float | None
) -> tuple[str, bool]:
    """Write the folder's four files. Return the report, and whether phase noise was fitted."""
    check_writable(folder)
    with replacing(folder / "tag_windows.csv") as draft:
        with draft.open("w", encoding="utf-8", newline="") as table:
            _list_tag_windows(recording, survey, table)
        try:
            findings = survey.findings(leakage_delay_s)
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from None
        report = recording_report(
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
        write_files(
            {
                folder / "hardware.yaml": _hardware_yaml(report, keys).encode(),
                folder / "noise.png": figure_bytes(figure, ".png"),
                folder / "noise.csv": "".join(csv_pieces(noise, marked=False)).encode(),
            }
        )
    return report, fit is not None


def _hardware_yaml(report: str, keys: dict[str, str]) -> str:
    comment = [f"# {part}" for line in report.splitlines() for part in textwrap.wrap(line, 98)]
    settings = [f"  {key}: {value}" for key, value in keys.items()]
    return "\n".join([*comment, "hardware:", *settings, ""])


def _list_tag_windows(recording: Recording, survey: Survey, table: TextIO) -> None:
    """Feed the whole recording to the survey, with a CSV row for each window that holds the tag."""
    progress = Progress(after_s=1, unit="windows")
    total = recording.samples // survey.window
    table.write("start_sample,samples,start_s,statistic_db,threshold_db\n")
    with progress.running(0, total):
        for block in recording.blocks(survey.window):
            found = survey.add(block)
            table.writelines(
                f"{start},{survey.window},{start / survey.rate_hz:.9f},"
                f"{10 * math.log10(statistic):.2f},{10 * math.log10(found.threshold):.2f}\n"
                for start, statistic in zip(found.start, found.statistic, strict=True)
            )
            progress.update(total - survey.windows)
