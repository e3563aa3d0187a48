"""Noise for the tuned path, in loops that vectorise. NumPy's samplers cost as much as the echoes.

Bits come from interleaved SFC32 generators, seeded anew from the caller's generator. Normals are
Box-Muller's, and gammas are Marsaglia and Tsang's (2000). The series for the logarithm and the
sine are good to single precision, and normals reach 6.6 standard deviations.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core._numerics.arrays import Complex, Real
from bsm_core._numerics.compiler import inline, kernel
from bsm_core._numerics.lanes import as_float, as_int, peek, poke

_STREAMS = 64
_BLOCK = 512
NORMALS_AT_ONCE = 2 * _BLOCK
F, U = np.float32, np.uint32


@inline
def _refill(state: Any, bits: Any, count: int) -> None:
    """Advance the generators, and write `count` random 32-bit words to `bits`."""
    for first in range(0, count, _STREAMS):
        for s in range(_STREAMS):
            a, b, c = peek(state, s), peek(state, _STREAMS + s), peek(state, 2 * _STREAMS + s)
            counter = peek(state, 3 * _STREAMS + s)
            word = U(a + b + counter)
            poke(state, s, b ^ (b >> U(9)))
            poke(state, _STREAMS + s, c + (c << U(3)))
            poke(state, 2 * _STREAMS + s, ((c << U(21)) | (c >> U(11))) + word)
            poke(state, 3 * _STREAMS + s, counter + U(1))
            poke(bits, first + s, word)


@inline
def _uniform(word: Any) -> Any:
    """A uniform number in (0, 1] from a random word, with 31 bits near 0."""
    return (F(np.int32(word >> U(1))) + F(0.5)) * F(2.0**-31)


@inline
def _log(x: Any) -> Any:
    """ln x as e ln 2 + 2 atanh((m - 1)/(m + 1)), with the mantissa m within √2 of 1."""
    word = as_int(x)
    exponent = np.int32(word - np.int32(0x3F3504F3)) >> np.int32(23)
    mantissa = as_float(word - (exponent << np.int32(23)))
    z = (mantissa - F(1)) / (mantissa + F(1))
    s = z * z
    series = F(2) + s * (F(2 / 3) + s * (F(2 / 5) + s * (F(2 / 7) + s * F(2 / 9))))
    return F(exponent) * F(0.6931471805599453) + z * series


@inline
def _complex_normal(first: Any, second: Any) -> Any:
    """Return a CN(0, 1) draw as (real, imaginary), from two random 32-bit words."""
    radius = np.sqrt(abs(_log(_uniform(first))))
    x = F(np.int32(second)) * F(np.pi / 2**32)
    s = x * x
    sin = F(1 / 120) + s * (F(-1 / 5040) + s * (F(1 / 362880) + s * F(-1 / 39916800)))
    sin = x * (F(1) + s * (F(-1 / 6) + s * sin))
    cos = F(-1 / 720) + s * (F(1 / 40320) + s * (F(-1 / 3628800) + s * F(1 / 479001600)))
    cos = F(1) + s * (F(-1 / 2) + s * (F(1 / 24) + s * cos))
    return radius * (cos * cos - sin * sin), radius * (F(2) * sin * cos)


@inline
def fill_normals(values: Any, state: Any, bits: Any) -> None:
    """Overwrite `values`, whose length is a multiple of `NORMALS_AT_ONCE`, with N(0, 1/2) draws.

    `state` and `bits` come from `seed_streams`, and are advanced in place.
    """
    for first in range(0, len(values), 2 * _BLOCK):
        _refill(state, bits, 2 * _BLOCK)
        for i in range(_BLOCK):
            real, imag = _complex_normal(peek(bits, i), peek(bits, _BLOCK + i))
            poke(values, first + i, real)
            poke(values, first + _BLOCK + i, imag)


@kernel
def _add_normals(values: Any, state: Any, bits: Any) -> None:
    """Add N(0, 1/2) to each of an even number of floats."""
    for first in range(0, len(values), 2 * _BLOCK):
        count = min(_BLOCK, (len(values) - first) // 2)
        _refill(state, bits, 2 * _BLOCK)
        for i in range(count):
            real, imag = _complex_normal(peek(bits, i), peek(bits, _BLOCK + i))
            at = first + 2 * i
            poke(values, at, peek(values, at) + real)
            poke(values, at + 1, peek(values, at + 1) + imag)


@kernel
def _try_energies(signal: Any, shape: Any, state: Any, bits: Any) -> None:
    """Replace each `signal` by a draw of (√signal + N(0, 1/2))² + Gamma(`shape`), in place.

    Where the gamma sampler rejects its proposal, the entry becomes -signal, to be drawn again.
    """
    d = shape - F(1 / 3)
    c = F(1) / np.sqrt(F(4.5) * d)
    for first in range(0, len(signal), _BLOCK):
        _refill(state, bits, 3 * _BLOCK)
        for i in range(min(_BLOCK, len(signal) - first)):
            along, x = _complex_normal(peek(bits, i), peek(bits, _BLOCK + i))
            clean = abs(peek(signal, first + i))
            along += np.sqrt(clean)
            e = c * x
            root = max(F(1) + e, F(1e-6))
            # x² + d (1 - v + ln v) with v = (1 + e)³. Near 0 its terms cancel, so use its series.
            direct = x * x + d * (F(1) - root * root * root + F(3) * _log(root))
            tail = F(-3 / 4) + e * (F(3 / 5) + e * (F(-1 / 2) + e * F(3 / 7)))
            bound = d * (e * e) * (e * e) * tail if abs(e) < F(0.03) else direct
            keep = _log(_uniform(peek(bits, 2 * _BLOCK + i))) <= bound
            poke(signal, first + i, along * along + d * root * root * root if keep else -clean)


def seed_streams(rng: np.random.Generator) -> tuple[NDArray[np.uint32], NDArray[np.uint32]]:
    """Seed the kernels' generators from `rng`. Returns their state, and room for their bits."""
    return rng.bit_generator.random_raw(2 * _STREAMS).view(U), np.empty(3 * _BLOCK, U)


def add_noise(vectors: Complex, rng: np.random.Generator) -> Complex:
    """Add CN(0, 1) to each entry of a C-ordered complex64 array in place, and return that array."""
    _add_normals(vectors.reshape(-1).view(F), *seed_streams(rng))
    return vectors


def noisy_energy(signal: Real, dimensions: int, rng: np.random.Generator) -> Real:
    """Draw ‖s + n‖² for each ‖s‖² in `signal`, with n ~ CN(0, I) in this many dimensions.

    The result is float32, of the shape of `signal`. A C-ordered float32 `signal` is overwritten.
    """
    flat = np.ascontiguousarray(signal, F).reshape(-1)
    redo = np.arange(flat.size if dimensions == 1 else 0)
    if dimensions > 1:  # the gamma sampler needs a shape of at least 1
        _try_energies(flat, F(dimensions - 0.5), *seed_streams(rng))
        redo = np.flatnonzero(np.signbit(flat))
    # A rejected proposal says nothing about the next, so NumPy may draw those few afresh.
    flat[redo] = rng.noncentral_chisquare(2 * dimensions, 2 * np.abs(flat[redo])) / 2
    return flat.reshape(signal.shape)
