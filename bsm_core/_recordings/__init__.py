"""What a recording of a real radio's carrier shows: its noise, and where the tag answers."""

from bsm_core._recordings.phase_noise_fit import (
    PhaseNoiseFit,
    fit_phase_noise,
    quietest_tone,
)
from bsm_core._recordings.spectrum import NoiseSpectrum
from bsm_core._recordings.survey import Survey

__all__ = [
    "NoiseSpectrum",
    "PhaseNoiseFit",
    "Survey",
    "fit_phase_noise",
    "quietest_tone",
]
