"""A recording's noise against the offset from its carrier."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from bsm_core._for_pipeline import Real
from pipeline._figures import style


def draw_noise(
    measured: tuple[Real, Real],
    fitted: tuple[Real, Real] | None,
    *,
    floor: float,
    windows: int,
    tone_hz: float,
    quietest_hz: float,
) -> Figure:
    """Draw curves of (offsets in Hz, share of the carrier's power a hertz), and the two tones."""
    blue, orange, green = style.COLOURS[:3]
    with style.styled():
        figure, ((axes,),) = style.canvas(1, 1, 3.8)
        axes.semilogx(measured[0], 10 * np.log10(measured[1]), color=blue, label="measured")
        axes.axhline(10 * np.log10(floor), color="#777777", linestyle="--", label="white floor")
        if fitted is not None:
            axes.plot(fitted[0], 10 * np.log10(fitted[1]), color=orange, label="fitted phase noise")
        axes.axvline(tone_hz, color="black", linestyle=":", label="the tag's tone")
        axes.axvline(quietest_hz, color=green, linestyle="-.", label="quietest tone")
        axes.xaxis.set_major_formatter(EngFormatter(unit="Hz"))
        axes.grid(True, which="minor", axis="x")
        axes.set(xlabel="Offset from the carrier", ylabel="Noise in one sideband (dBc/Hz)")
        axes.set_title(f"Mean of {windows:,} quiet windows")
        style.legend(figure, axes.get_legend_handles_labels()[0], 5)
    return figure
