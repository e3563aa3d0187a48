"""`bsm analyze`: a radio's phase noise, and where its tag answers, from a recording."""

import argparse
import contextlib
import dataclasses
import shlex

from bsm_core import InputError
from bsm_core._for_pipeline import SPECS, Survey
from pipeline._analysis import HARDWARE, MEASUREMENTS, analyze, sample_rate_hz
from pipeline._io import user_path
from pipeline._readers import MAX_CHANNELS, open_recording, whole_number

_SHORTEST_WINDOW, _LONGEST_WINDOW = 128, 2**16
_SPECS = {
    "--sample-rate": SPECS["protocol.sample_rate_hz"],
    "--p-fa": SPECS["protocol.p_fa"],
    "--clock-ppm": SPECS["hardware.clock_ppm"],
    # A delay of 0 would have cancelled all of the noise, which cannot be undone.
    "--leakage-delay": dataclasses.replace(SPECS["hardware.leakage_delay_s"], default=0, low=1e-12),
}
_EXAMPLE_LINK = "link.tx_power_dbm=30 link.distance_m=10 hardware.isolation_db=57"


def main(args: argparse.Namespace) -> int:
    """Analyze the recording into a folder, print the report, and return 0."""
    if args.channels is not None:
        whole_number("--channels", args.channels, 1, MAX_CHANNELS)
    period = whole_number("--period", args.period, 2, 1024)
    if args.window is not None:
        whole_number("--window", args.window, max(_SHORTEST_WINDOW, 4 * period), _LONGEST_WINDOW)
    asked_hz = None if args.sample_rate is None else _number("--sample-rate", args.sample_rate)
    delay_s = None if args.leakage_delay is None else _number("--leakage-delay", args.leakage_delay)

    recording = open_recording(user_path(args.recording), args.channels, args.format)
    survey = Survey(
        rate_hz=sample_rate_hz(recording, asked_hz),
        period=period,
        window=args.window,
        p_fa=_number("--p-fa", args.p_fa),
        clock_ppm=_number("--clock-ppm", args.clock_ppm),
    )
    folder = user_path(args.output)
    report, is_fitted, refusal = analyze(
        recording, survey, folder, leakage_delay_s=delay_s, overwrite=args.overwrite
    )
    written = MEASUREMENTS if refusal else (HARDWARE, *MEASUREMENTS)
    print(f"{report}\nWrote {', '.join(written[:-1])} and {written[-1]} in {folder}.")
    if refusal:
        raise InputError(f"{recording.path} gives no {HARDWARE}: {refusal}")
    if is_fitted:
        config = shlex.quote(str(folder / HARDWARE))
        print(f"Simulate it with your own link budget, as in:\n  bsm run {config} {_EXAMPLE_LINK}")
    return 0


def _number(flag: str, value: str | float) -> float:
    """Return a flag's text, which may carry a unit, as a number in its setting's unit and range."""
    with contextlib.suppress(ValueError):
        value = float(value)
    return float(_SPECS[flag].clean(flag, value))
