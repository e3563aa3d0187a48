"""What is built: arrays, codebooks, waveforms, thresholds and the link budget."""

from bsm_core._radio.arrays import (
    Directions,
    beam_count,
    bin_centres,
    bin_of,
    cell_of,
    element_gain,
    panel_response,
    quantise,
    site_directions,
    steering,
    uniform_directions,
    width_deg,
)
from bsm_core._radio.beams import (
    Beams,
    Pick,
    check_range,
    known_pick,
    radiated_shares,
    within_element_power,
)
from bsm_core._radio.budget import (
    clutter_level,
    downlink_dbm,
    echo_of_one_square_metre,
    eirp_dbm,
    leakage_level,
    left_by_one_oscillator,
    link_budget,
    noise_amplitudes,
    noise_level,
    phase_noise_dbc_hz,
    round_trip_s,
    snr_by_link,
    target_level,
    tone_hz,
    transmit_power_dbm,
)
from bsm_core._radio.cfar import (
    cfar_threshold,
    clutter_threshold,
    effective_cells,
    exceedance,
    mixing_matrix,
    threshold_with_estimate,
)
from bsm_core._radio.codebooks import (
    bs_codebook,
    discovery_codebook,
    one_element,
    round_codewords,
    spoiled_phasors,
    spoiling_factor,
    tag_codebook,
    with_ordinary,
    with_oversampling,
    without_ordinary,
)
from bsm_core._radio.waveforms import (
    STEPS_PER_CHIP,
    DealtWaveform,
    Signatures,
    mean_tag_energy,
    offset_quadrature,
    optimal_sequence,
    read_cyclic,
    signatures,
    tag_energy,
    tag_sequence,
)
