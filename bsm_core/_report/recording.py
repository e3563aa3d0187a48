"""What `bsm analyze` says about a recording."""

import math

from bsm_core._recordings import Findings, Survey
from bsm_core._report.text import printable
from bsm_core._settings import SPECS

_FEW_WINDOWS = 8
_LARGEST_MISFIT_DB = 6
_LARGEST_AMPLITUDE_SHARE = 0.3
_SECOND_CARRIER_DBC = -20
_LEVEL = SPECS["hardware.phase_noise_dbc_hz"]


def recording_report(
    name: str, channels: int, samples: int, survey: Survey, findings: Findings
) -> tuple[str, str]:
    """Return the findings, a line for each, and why they describe no radio, or else ""."""
    spectrum, _, tone_hz, guard_bins, quietest_hz = findings
    levels = [
        f"{_db(spectrum.smooth(offset_hz).item()):.1f} dBc/Hz at {_hertz(offset_hz)}"
        for offset_hz in sorted({tone_hz, min(1e6, spectrum.band_hz)})
        if spectrum.offset_hz[0] <= offset_hz <= spectrum.offset_hz[-1]
    ]
    advice = "" if survey.with_tag else " A tag with another tone needs --period."
    if 2 * survey.on_lower_sideband > survey.with_tag:
        advice = " It is on the lower sideband, below the carrier, or else I and Q are swapped."
    doubt = " (few, so it may be 2 dB off)" if spectrum.windows < _FEW_WINDOWS else ""
    lines = [
        f"{printable(name)}: {channels} × {samples:,} samples at {survey.rate_hz / 1e6:g} MHz.",
        f"Windows of {survey.window} samples: {survey.windows:,}. Skipped: {survey.keyed:,} with "
        f"the carrier keyed, off or unsteady, and {survey.clipped:,} clipped.",
        f"The carrier lies at {_hertz(survey.offset_hz)}. That offset was taken out.",
        f"The tag's tone at {_hertz(tone_hz)} is in {survey.with_tag:,} of the other "
        f"{survey.steady:,} windows, at a p_fa of {survey.p_fa:g}.{advice}",
        f"Noise, from {spectrum.windows:,} quiet windows{doubt}: {', '.join(levels)}. "
        f"The white floor is {_db(spectrum.floor):.1f} dBc/Hz.",
    ]
    if refusal := _refusal(survey, findings):
        return "\n".join(lines), refusal
    if spectrum.band_hz < spectrum.offset_hz[-1] / 2:
        lines.append(f"Offsets above {_hertz(spectrum.band_hz)} are left out: a filter cuts there.")
    lines += _fit_lines(findings)
    if guard_bins:
        gain_db = _db((spectrum.smooth(tone_hz) / spectrum.smooth(quietest_hz)).item())
        lines.append(
            f"The quietest tone is {_hertz(quietest_hz)} (waveform.guard_bins={guard_bins}), with "
            f"{gain_db:.1f} dB less noise."
        )
    else:
        lines.append("The tag's tone is already within 1 dB of the quietest.")
    return "\n".join(lines), ""


def _refusal(survey: Survey, findings: Findings) -> str:
    """Say what was seen and what to record instead, unless one carrier fits its line or floor."""
    spectrum, fit = findings.spectrum, findings.fit
    other_hz, share = spectrum.strongest_signal(findings.tone_hz if survey.with_tag else None)
    if share > 10 ** (_SECOND_CARRIER_DBC / 10):
        return (
            f"it holds two carriers: near {_hertz(survey.offset_hz + other_hz)} lies one only "
            f"{-_db(share):.0f} dB below that at {_hertz(survey.offset_hz)}. Record one carrier, "
            "stronger than the receiver's DC offset. A tag with another tone needs --period."
        )
    if spectrum.band_hz < 2 * spectrum.offset_hz[0]:
        return (
            f"its noise falls faster than an oscillator's from {_hertz(spectrum.band_hz)} on, as "
            "at a filter's edge or beside a spur. Record with a wider filter and the carrier near "
            "its middle, or give a longer --window."
        )
    if fit is None:
        return ""
    where = f"from {_hertz(fit.low_hz)} to {_hertz(fit.high_hz)} its noise"
    if fit.amplitude_share > _LARGEST_AMPLITUDE_SHARE:
        return (
            f"{where} is no phase noise: {min(fit.amplitude_share, 1):.0%} of it moves the "
            "amplitude. Record a stronger, unmodulated carrier, with a wider filter and no tag."
        )
    if fit.misfit_db > _LARGEST_MISFIT_DB:
        return (
            f"{where} strays {fit.misfit_db:.1f} dB from a straight line, expected at most "
            f"{_LARGEST_MISFIT_DB}. Record the carrier without a tag or other signals. If that is "
            "the oscillator's own shape, set hardware.phase_noise_dbc_hz to the noise at the "
            "tag's tone, with a slope of 0 and a leakage delay of null."
        )
    if not _LEVEL.low <= fit.dbc_hz <= _LEVEL.high:
        return (
            f"{where} gives {fit.dbc_hz:.0f} dBc/Hz at 1 MHz, expected {_LEVEL.low} to "
            f"{_LEVEL.high}. Check --sample-rate and --leakage-delay."
        )
    return ""


def _fit_lines(findings: Findings) -> list[str]:
    spectrum, fit = findings.spectrum, findings.fit
    if fit is None:
        return [
            f"The floor hides the phase noise at every offset from {_hertz(spectrum.offset_hz[0])}"
            ", so none is fitted. Record a stronger carrier, or use longer windows. With the "
            "transmitter off, the receiver's DC offset looks like this too."
        ]
    lines = [
        f"Fitted phase noise: {fit.dbc_hz:.1f} dBc/Hz at 1 MHz, falling {fit.slope_db:.1f} dB a "
        f"decade. From {_hertz(fit.low_hz)} to {_hertz(fit.high_hz)} the measurement is within "
        f"{fit.misfit_db:.1f} dB of that line.",
        f"The floor hides the phase noise above {_hertz(fit.high_hz)}: there the line is a guess."
        if fit.is_hidden_above
        else f"The floor does not hide the phase noise up to {_hertz(fit.high_hz)}.",
    ]
    if not fit.has_slope:
        lines.append("That is under an octave, so the slope is assumed, and not measured.")
    if fit.leakage_delay_s is None:
        lines.append(
            "Every echo is taken to carry this noise, as with two oscillators. With one, far "
            "echoes carry more than the leakage does: give --leakage-delay."
        )
    else:
        lines.append(
            "The fit is the oscillator's own noise: the range correlation of a delay of "
            f"{fit.leakage_delay_s:g} s was undone. Half that delay would mean 6 dB more."
        )
    return lines


def _db(ratio: float) -> float:
    return 10 * math.log10(ratio)


def _hertz(value: float) -> str:
    """A frequency to three digits, with the unit that suits it.

    >>> _hertz(125e3), _hertz(-2.5e6), _hertz(0.04)
    ('125 kHz', '-2.5 MHz', '0 Hz')
    """
    value = float(f"{round(value):.3g}")
    power = sum(abs(value) >= 1000**n for n in (1, 2, 3))
    return f"{value / 1000**power:g} {('Hz', 'kHz', 'MHz', 'GHz')[power]}"
