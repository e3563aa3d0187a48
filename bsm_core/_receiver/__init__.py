"""From the antennas to a decision: chains, noise, filters, spectra and thresholds."""

from bsm_core._receiver.budget import budget_rows, gain_from_leakage_db, side_lobe_loss_db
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
from bsm_core._receiver.front_end import Chains, FrontEnd
from bsm_core._receiver.spectrum import (
    FramesToWatch,
    ReceiveBeams,
    receive_beams,
    strongest_filter,
    watch_frames,
)
from bsm_core._receiver.thresholds import (
    SMALLEST_CALIBRATED_P_FA,
    FrameTest,
    beam_test,
    energy_test,
    measures_noise,
)
