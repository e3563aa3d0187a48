"""`bsm analyze`: a radio's phase noise, and where its tag answers, from a recording."""

import argparse
import math
import shlex
import warnings
from typing import TextIO

import numpy as np

from bsm_core import InputError, Scenario
from bsm_core._recordings import Survey, fit_phase_noise, quietest_tone
from bsm_core._report import printable
from bsm_core._settings import HardwareSettings, ProtocolSettings, Spec
from pipeline._commands.analyze_text import hardware_yaml, recording_report
from pipeline._figures import draw_noise, figure_bytes
from pipeline._io import check_writable, replacing, user_path, write_files
from pipeline._readers import MAX_CHANNELS, Recording, open_recording, whole_number
from pipeline._results import csv_pieces
from pipeline._run import Progress

_PERIODS_A_WINDOW = 8
_SHORTEST_WINDOW, _USUAL_WINDOW, _LONGEST_WINDOW = 128, 512, 2**16
_DELAY = Spec(0.0, "The recorded carrier's delay", float, unit="s", low=1e-12, high=1e-3)
_EXAMPLE_LINK = "link.tx_power_dbm=30 link.distance_m=10 hardware.isolation_db=57"


def main(args: argparse.Namespace) -> int:
    """Analyze the recording, write the folder's four files, print the report, and return 0."""
    if args.channels is not None:
        whole_number("--channels", args.channels, 1, MAX_CHANNELS)
    delay_s = None
    if args.leakage_delay is not None:
        delay_s = _number("--leakage-delay", args.leakage_delay, _DELAY)
    recording = open_recording(user_path(args.recording), args.channels)
    scenario, folder = _scenario(args, recording), user_path(args.output)
    survey = Survey(scenario, _window(args.window, scenario.waveform.period))
    check_writable(folder)

    with replacing(folder / "tag_windows.csv") as draft:
        with draft.open("w", encoding="utf-8", newline="") as table:
            _read_through(recording, survey, table)
        try:
            spectrum = survey.spectrum()
        except InputError as error:
            raise InputError(f"{recording.path}: {error}") from None
        tone_hz = scenario.protocol.sample_rate_hz / scenario.waveform.period
        fit = fit_phase_noise(spectrum, tone_hz, delay_s)
        report = (
            f"{printable(recording.path.name)}: {recording.channels} × {recording.samples:,} "
            f"samples at {scenario.protocol.sample_rate_hz / 1e6:g} MHz.\n"
        ) + recording_report(survey, spectrum, fit)
        figure = draw_noise(spectrum, fit, tone_hz, quietest_tone(spectrum, scenario)[1])
        noise_db = np.round(10 * np.log10(spectrum.density), 2)
        noise = {"offset_hz": spectrum.offset_hz, "noise_dbc_hz": noise_db}
        write_files(
            {
                folder / "hardware.yaml": hardware_yaml(fit, report).encode(),
                folder / "noise.png": figure_bytes(figure, ".png"),
                folder / "noise.csv": "".join(csv_pieces(noise, marked=False)).encode(),
            }
        )
    print(report)
    print(f"Wrote hardware.yaml, noise.png, noise.csv and tag_windows.csv in {folder}.")
    if fit is not None:
        config = shlex.quote(str(folder / "hardware.yaml"))
        print(f"Simulate it with your own link budget, as in:\n  bsm run {config} {_EXAMPLE_LINK}")
    return 0


def _scenario(args: argparse.Namespace, recording: Recording) -> Scenario:
    """Return a scenario with the receiver's settings, from the flags and the recording.

    With no sample rate from either, it warns and takes the default. Two that differ are refused.
    """
    receiver = ProtocolSettings.specs()
    rate_hz = recording.sample_rate_hz
    if args.sample_rate is not None:
        rate_hz = _number("--sample-rate", args.sample_rate, receiver["sample_rate_hz"])
    if rate_hz is None:
        rate_hz = Scenario().protocol.sample_rate_hz
        warnings.warn(
            f"{recording.path} gives no sample rate, so {rate_hz / 1e6:g} MHz is assumed. Every "
            "offset and level depends on it: give --sample-rate.",
            stacklevel=1,
        )
    elif recording.sample_rate_hz not in (None, rate_hz):
        raise InputError(
            f"--sample-rate: got {rate_hz:g}, but the file says {recording.sample_rate_hz:g}."
        )
    period_s = whole_number("--period", args.period, 2, 1024) / rate_hz
    return Scenario().replace(
        {
            "model": "sampled",
            "protocol.sample_rate_hz": rate_hz,
            "protocol.frame_s": period_s,  # unused here, but they must suit the rate
            "protocol.dwell_s": period_s,
            "protocol.mean_coherence_s": None,
            "protocol.p_fa": _number("--p-fa", args.p_fa, receiver["p_fa"]),
            "waveform.period": args.period,
            "hardware.clock_ppm": _number(
                "--clock-ppm", args.clock_ppm, HardwareSettings.specs()["clock_ppm"]
            ),
        }
    )


def _number(flag: str, text: str, spec: Spec) -> float:
    """Return a flag's text, which may carry a unit, as a number in the unit of `spec`.

    Raises `InputError` if `spec` does not allow it.
    """
    try:
        value: float | str = float(text)
    except ValueError:
        value = text
    return float(spec.clean(flag, value))


def _window(asked: int | None, period: int) -> int:
    """Return the samples in a window: `asked`, which is refused if it is out of range.

    For None, it is the fewest whole tag periods, at least 8, that hold 512 samples.
    """
    if asked is None:
        return period * max(_PERIODS_A_WINDOW, math.ceil(_USUAL_WINDOW / period))
    return whole_number("--window", asked, max(_SHORTEST_WINDOW, 4 * period), _LONGEST_WINDOW)


def _read_through(recording: Recording, survey: Survey, table: TextIO) -> None:
    """Feed the whole recording to the survey, and show the progress.

    `table` gets a CSV header, and a row for each window in which the tag is detected.
    """
    rate_hz, progress = survey.scenario.protocol.sample_rate_hz, Progress(after_s=1, unit="windows")
    total = recording.samples // survey.window
    table.write("start_sample,samples,start_s,statistic_db,threshold_db\n")
    with progress.running(0, total):
        for block in recording.blocks(survey.window):
            found = survey.add(block)
            table.writelines(
                f"{start},{survey.window},{start / rate_hz:.9f},"
                f"{10 * math.log10(statistic):.2f},{10 * math.log10(found.threshold):.2f}\n"
                for start, statistic in zip(found.start, found.statistic, strict=True)
            )
            progress.update(total - survey.windows)
