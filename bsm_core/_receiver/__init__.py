"""From the antennas to a decision: chains, noise, filters, spectra and thresholds."""

from bsm_core._receiver.budget import budget_rows
from bsm_core._receiver.chains import Chains
from bsm_core._receiver.coloured_noise import NoiseEstimate, estimate_noise_ahead, listening_windows
from bsm_core._receiver.detector import Detection, detect_tag
from bsm_core._receiver.filters import (
    NO_SEARCH,
    FilterBank,
    Search,
    bank_of_signature,
    filter_bank,
    scenario_bank,
    tag_signatures,
)
from bsm_core._receiver.front_end import FrontEnd
from bsm_core._receiver.kernels import watch_frames
from bsm_core._receiver.spectrum import ReceiveBeams, receive_beams, strongest_filter
from bsm_core._receiver.thresholds import (
    SMALLEST_CALIBRATED_P_FA,
    FrameTest,
    beam_test,
    energy_test,
    measures_noise,
)

__all__ = [
    "NO_SEARCH",
    "SMALLEST_CALIBRATED_P_FA",
    "Chains",
    "Detection",
    "FilterBank",
    "FrameTest",
    "FrontEnd",
    "NoiseEstimate",
    "ReceiveBeams",
    "Search",
    "bank_of_signature",
    "beam_test",
    "budget_rows",
    "detect_tag",
    "energy_test",
    "estimate_noise_ahead",
    "filter_bank",
    "listening_windows",
    "measures_noise",
    "receive_beams",
    "scenario_bank",
    "strongest_filter",
    "tag_signatures",
    "watch_frames",
]
