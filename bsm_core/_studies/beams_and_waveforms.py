"""Studies of what is prepared offline: codebooks and waveforms."""

from dataclasses import replace

import numpy as np

from bsm_core._numerics import Real, power
from bsm_core._radio import (
    bs_codebook,
    spoiled_phasors,
    spoiling_factor,
    steering,
    tag_energy,
    tag_sequence,
)
from bsm_core._settings import TAG_SPACING, Sampling, Scenario, WaveformSettings
from bsm_core._studies.table import Column, Table, axis

PATTERN_KEYS = (
    *("array.bs_elements", "array.bs_rows", "array.tag_elements", "array.sector"),
    "hardware.bs_phase_bits",
)
ENERGY_KEYS = ("waveform.period", "waveform.rolloff", "waveform.guard_bins", "waveform.seed")
"""The settings that `patterns` and `energies` read."""
_FINE = np.linspace(-1, 1, 2001)
_SPACINGS = (0.5, TAG_SPACING)


def _decibels(gain: Real) -> Real:
    return 10 * np.log10(np.maximum(gain, 1e-6))


def _half_power_range(gain: Real, centre: float, reach: float) -> tuple[float, float]:
    """Return the lowest and highest direction cosine at which `gain` is within 3 dB of its peak.

    `gain` is a linear power on the grid `_FINE`. Only the part within `reach` of `centre` counts.
    """
    near = np.abs(_FINE - centre) <= reach
    high = _FINE[near & (gain >= gain[near].max() / 2)]
    return high[0], high[-1]


def patterns(scenario: Scenario, _: Sampling, *, widths: list[float], centre: float) -> Table:
    """Return the tag's reflection patterns at two spacings, and each BS codebook's middle beam.

    Both are given for each of `widths`. The tag's beam points at the direction cosine `centre`.
    """
    elements, coarse = scenario.array.tag_elements, _FINE[::10]
    maps, predicted, measured, strays = [], [], [], []
    for spacing in _SPACINGS:
        stretch = spacing / TAG_SPACING  # a wider spacing shrinks the same pattern in angle
        for width in widths:
            word = spoiled_phasors(elements, width, np.array(centre * stretch))
            response = steering(elements, coarse, spacing)
            maps.append(_decibels(power((response * word) @ response.T) / elements))
            retro = power(steering(elements, 2 * _FINE, spacing) @ word)
            predicted.append(centre + np.array([-0.5, 0.5]) * width / stretch)
            measured.append(_half_power_range(retro, centre, 0.5 / stretch))
            far = np.abs(_FINE - centre) > 0.75
            strays.append(_decibels(retro[far].max() / retro[~far].max()))

    kinds, gains, realised, floors = ("spoiled", "flat_top"), [], [], []
    for kind in kinds:
        for width in widths:
            beams = bs_codebook(scenario.replace({"codebook.name": kind}), width)
            middle = beams.centres[len(beams) // 2]
            gain = beams.gain(_FINE + middle)[:, len(beams) // 2]
            gains.append(_decibels(gain))
            realised.append(np.ptp(_half_power_range(gain, 0, 1)))
            in_bin = beams.gain(middle + _FINE * scenario.array.sector / len(beams) / 2)
            floors.append(_decibels(in_bin[:, len(beams) // 2].min() * width / 2))

    def column(first: str, values: list[object], more: tuple[str, ...], *label: str) -> Column:
        """Reshape a flat list to (`first`, width, *`more`), where `first` has two entries."""
        array = np.array(values)
        return Column((first, "width", *more), array.reshape(2, -1, *array.shape[1:]), *label)

    return (
        axis("spacing", _SPACINGS, "Tag element spacing", "wavelength")
        | axis("width", widths, "Asked beamwidth")
        | axis("codebook", kinds, "Codebook")
        | axis("incident", coarse, "Incident direction cosine")
        | axis("reflected", coarse, "Reflected direction cosine")
        | axis("offset", _FINE, "Direction cosine from the beam's centre")
        | axis("edge", ["low", "high"], "End of the range")
        | {
            "spoiling": Column(
                ("width",), spoiling_factor(elements, widths), "Spoiling factor", "rad"
            ),
            "reflection_db": column(
                "spacing", [*maps], ("reflected", "incident"), "Tag gain", "dB"
            ),
            "predicted": column("spacing", [*predicted], ("edge",), "Predicted retro range"),
            "measured": column("spacing", [*measured], ("edge",), "Measured 3 dB retro range"),
            "grating_db": column("spacing", [*strays], (), "Strongest far retro lobe", "dB"),
            "bs_gain_db": column("codebook", [*gains], ("offset",), "BS gain", "dB"),
            "realised": column("codebook", [*realised], (), "Measured 3 dB width"),
            "floor_db": column("codebook", [*floors], (), "Worst gain in the bin over 2/Θ", "dB"),
        }
    )


def energies(scenario: Scenario, _: Sampling, *, offsets: int) -> Table:
    """Return the tag's energy per chip ‖α̃(Δτ)‖², by pulse model, pulse, waveform and offset.

    `offsets` is the number of timing offsets, which are evenly spaced from 0 to 1 sample.
    """
    specs, grid = WaveformSettings.specs(), np.linspace(0, 1, offsets)
    names, pulses = (list(map(str, specs[key].choices)) for key in ("name", "pulse"))

    def curve(two_tap: bool, pulse: str, name: str) -> Real:
        settings = replace(scenario.waveform, name=name, pulse=pulse, two_tap=two_tap)
        return np.asarray(tag_energy(tag_sequence(settings), settings, grid))

    values = [[[curve(t, p, n) for n in names] for p in pulses] for t in (False, True)]
    return (
        axis("taps", ["exact", "two_tap"], "Pulse model")
        | axis("pulse", pulses, "Pulse")
        | axis("waveform", names, "Waveform")
        | axis("offset", grid, "Fractional timing offset", "sample")
        | {"energy": Column(("taps", "pulse", "waveform", "offset"), values, "Tag energy per chip")}
    )
