"""A recording's noise against the offset from its carrier."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from bsm_core._recordings import NoiseSpectrum, PhaseNoiseFit
from pipeline._figures import style


def draw_noise(
    spectrum: NoiseSpectrum, fit: PhaseNoiseFit | None, tone_hz: float, quietest_hz: float
) -> Figure:
    """Draw the measured noise, its floor, the fitted phase noise, and the two tones."""
    blue, orange, green = style.COLOURS[:3]
    measured_db, floor_db = 10 * np.log10(spectrum.density), 10 * np.log10(spectrum.floor)
    with style.styled():
        figure, ((axes,),) = style.canvas(1, 1, 3.8)
        axes.semilogx(spectrum.offset_hz, measured_db, color=blue, label="measured")
        axes.axhline(floor_db, color="#777777", linestyle="--", label="white floor")
        if fit is not None:
            offset_hz = np.geomspace(fit.low_hz, fit.high_hz)
            fitted_db = 10 * np.log10(fit.as_recorded(offset_hz))
            axes.plot(offset_hz, fitted_db, color=orange, label="fitted phase noise")
        axes.axvline(tone_hz, color="black", linestyle=":", label="the tag's tone")
        axes.axvline(quietest_hz, color=green, linestyle="-.", label="quietest tone")
        axes.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
        axes.grid(True, which="minor", axis="x")
        axes.set(xlabel="Offset from the carrier", ylabel="Noise in one sideband (dBc/Hz)")
        axes.set_title(f"Mean of {spectrum.windows:,} quiet windows")
        style.legend(figure, axes.get_legend_handles_labels()[0], 5)
    return figure
