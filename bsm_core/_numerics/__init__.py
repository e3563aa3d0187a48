"""Arithmetic that knows nothing of radios: array types, vector lanes, noise and tallies."""

from bsm_core._numerics.arrays import (
    ROUNDING,
    Complex,
    Index,
    Mask,
    Real,
    complex_normal,
    energy,
    phasor,
    power,
    slices,
)
from bsm_core._numerics.buffers import aligned, empty_with_margin, plain, scratch
from bsm_core._numerics.compiler import inline, kernel
from bsm_core._numerics.complex_lanes import (
    SLOT,
    get,
    get_lanes,
    plus_times,
    put,
    put_lanes,
    times,
    turn,
    turn_each,
)
from bsm_core._numerics.digests import (
    CORE_SOURCES,
    Name,
    cached_code_digest,
    code_digest,
    read_package,
)
from bsm_core._numerics.lanes import (
    WIDTH,
    backwards,
    first_equal,
    fold_1,
    fold_2,
    fold_4,
    fold_8,
    interleave,
    interleave_halves,
    larger,
    largest,
    load,
    onward,
    pairs_backwards,
    peek,
    poke,
    store,
    swap_halves,
    swap_parts,
    totals,
    zeros,
)
from bsm_core._numerics.noise import (
    NORMALS_AT_ONCE,
    add_noise,
    fill_normals,
    generator,
    noisy_energy,
)
from bsm_core._numerics.tally import (
    QUANTITIES,
    Estimate,
    Outcome,
    Outcomes,
    Quantity,
    Tally,
    binomial,
    fewest_trials,
    precise,
)
