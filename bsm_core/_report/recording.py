"""What `bsm analyze` says about a recording."""

import math

from bsm_core._recordings import Findings, Survey
from bsm_core._report.text import printable

_FEW_WINDOWS = 8


def recording_report(
    name: str, channels: int, samples: int, survey: Survey, findings: Findings
) -> str:
    """Return the findings, a line for each: the windows, the noise, the fit and the best tone."""
    spectrum, _, tone_hz, guard_bins, quietest_hz = findings
    levels = [
        f"{_db(spectrum.smooth(offset_hz).item()):.1f} dBc/Hz at {_hertz(offset_hz)}"
        for offset_hz in sorted({tone_hz, 1e6})
        if spectrum.offset_hz[0] <= offset_hz <= spectrum.offset_hz[-1]
    ]
    gain_db = _db((spectrum.smooth(tone_hz) / spectrum.smooth(quietest_hz)).item())
    advice = "" if survey.with_tag else " A tag with another tone needs --period."
    doubt = " (few, so it may be 2 dB off)" if spectrum.windows < _FEW_WINDOWS else ""
    lines = [
        f"{printable(name)}: {channels} × {samples:,} samples at {survey.rate_hz / 1e6:g} MHz.",
        f"Windows of {survey.window} samples: {survey.windows:,}. Skipped: {survey.keyed:,} with "
        f"the carrier keyed, off or unsteady, and {survey.clipped:,} clipped.",
        f"The carrier lies at {_hertz(survey.offset_hz)}. That offset was taken out.",
        f"The tag's tone at {_hertz(tone_hz)} is in {survey.with_tag:,} of the other "
        f"{survey.steady:,} windows, at a p_fa of {survey.scenario.protocol.p_fa:g}.{advice}",
        f"Noise, from {spectrum.windows:,} quiet windows{doubt}: {', '.join(levels)}. "
        f"The white floor is {_db(spectrum.floor):.1f} dBc/Hz.",
        *_fit_lines(findings),
        f"The quietest tone is {_hertz(quietest_hz)} (waveform.guard_bins={guard_bins}), with "
        f"{gain_db:.1f} dB less noise."
        if guard_bins
        else "The tag's tone is already within 1 dB of the quietest.",
    ]
    return "\n".join(lines)


def _fit_lines(findings: Findings) -> list[str]:
    spectrum, fit = findings.spectrum, findings.fit
    if fit is None:
        return [
            f"The floor hides the phase noise at every offset from {_hertz(spectrum.offset_hz[0])}"
            ", so none is fitted. Record a stronger carrier, or use longer windows."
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
