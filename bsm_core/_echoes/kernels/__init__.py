"""The compiled loops behind the echoes, and the tables that they read."""

from bsm_core._echoes.kernels import elements, matrix, one_chain, passes, path_pairs
from bsm_core._echoes.kernels.tables import (
    beam_table,
    half_place_table,
    is_folded,
    overlap_table,
    paired,
    pattern_table,
    place_table,
    weight_table,
)
