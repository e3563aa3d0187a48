"""The echoes on each antenna, without noise."""

from bsm_core._echoes.echoes import FEWEST_IN_LANES, ClutterEchoes, Echoes, Returns
from bsm_core._echoes.exact_echoes import ExactClutter, ExactEchoes, Source
from bsm_core._echoes.still_echoes import fastest_echoes, is_cheaper_on_paths
from bsm_core._echoes.windows import (
    AT_ONE_MOMENT,
    End,
    Instants,
    Waits,
    Windows,
    check_end,
    codebook_and_indices,
    dwell_count,
    first_codewords,
    quadrature,
    rows_of,
    with_codebook,
)
