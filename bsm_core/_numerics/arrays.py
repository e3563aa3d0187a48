"""Array types, small operations on arrays, and memory as the kernels need it."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from bsm_core._numerics.lanes import WIDTH

Real = NDArray[np.floating[Any]]
Complex = NDArray[np.complexfloating[Any, Any]]
Index = NDArray[np.int64]
Mask = NDArray[np.bool_]

ROUNDING = 1e-9
"""The relative slack that keeps 2/(2/49) at 49."""
_VALUES_AT_ONCE = 2**18
_LINE = 4 * WIDTH

# Once glibc has freed a block of this size, it keeps that much for later arrays. Otherwise every
# batch gets its memory from the system anew, which costs up to a sixth of its time.
np.empty(30 * 2**20, np.uint8)


def phasor(phase: Real) -> Complex:
    """exp(j phase) in the precision of `phase`, through NumPy's vectorised sine and cosine."""
    out = np.empty(phase.shape, np.result_type(phase, np.complex64))
    out.real, out.imag = np.cos(phase), np.sin(phase)
    return out


def power(values: Complex) -> Real:
    """|values|², without the square root."""
    return values.real**2 + values.imag**2


def energy(vectors: Complex) -> Real:
    """The squared norm along the last axis."""
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return np.asarray(np.einsum("...m,...m->...", parts, parts))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...], dtype: DTypeLike) -> Complex:
    """Draws of CN(0, 1), as complex64 or complex128."""
    parts = rng.standard_normal((*shape, 2), np.empty(0, dtype).real.dtype)
    parts *= 0.5**0.5
    return np.asarray(parts.view(dtype)[..., 0])


def slices(count: int, values_each: int, at_once: int = _VALUES_AT_ONCE) -> list[slice]:
    """Cut `count` items of `values_each` values into one or more runs of `at_once` values."""
    step = max(1, at_once // max(values_each, 1))
    return [slice(first, first + step) for first in range(0, max(count, 1), step)]


def aligned(shape: tuple[int, ...]) -> Real:
    """Zeros in single precision that start on a cache line."""
    zeros = empty_with_margin(shape, np.float32)
    zeros.fill(0)
    return zeros


def empty_with_margin(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Return an uninitialised array that starts on a 64-byte boundary.

    Zeroed memory follows it, so that a kernel may read or write sixteen floats past its end.
    """
    size = math.prod(shape) * np.dtype(dtype).itemsize
    room = np.empty(size + 3 * _LINE, np.uint8)
    start = -room.__array_interface__["data"][0] % _LINE
    room[start + size :] = 0
    return room[start : start + size].view(dtype).reshape(shape)


def scratch(sizes: Sequence[int]) -> tuple[Real, ...]:
    """Working memory for a kernel: arrays of at least these sizes, each on a cache line."""
    ends = list(itertools.accumulate(-(-size // WIDTH) * WIDTH for size in sizes))
    room = aligned((ends[-1],))
    return tuple(room[start:end] for start, end in itertools.pairwise([0, *ends]))


def contiguous(values: NDArray[Any], dtype: DTypeLike | None = None) -> NDArray[Any]:
    """The array as a writeable one in C order, so that one compiled kernel serves every call."""
    values = np.ascontiguousarray(values, dtype)
    return values if values.flags.writeable else values.copy()


def padded(values: Real) -> Real:
    """Return the values as float32, with zeros that fill the last axis up to a multiple of 16."""
    if values.dtype == np.float32 and not values.shape[-1] % WIDTH:
        return np.ascontiguousarray(values)
    out = aligned((*values.shape[:-1], -(-values.shape[-1] // WIDTH) * WIDTH))
    out[..., : values.shape[-1]] = values
    return out


def random_phasors(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Unit phasors of uniform phase."""
    return phasor(2 * np.pi * rng.random(shape, np.float32))
