"""Beam patterns as tables of cubic pieces, which the kernels read instead of summing elements.

With the phase referred to the array's middle, a codeword's pattern is
P(x) = Σ w[m] exp(-jπ (m - (M-1)/2) x). The BS sees it at x = u, and a pair of paths at the tag
sees it at x = (v + v')/2. Each table cuts an interval of length 2 into equal cells, and holds for
each cell the four coefficients of a cubic in the position within it.
"""

from functools import lru_cache
from typing import Any

import numpy as np

from bsm_core._arrays import Complex, Real
from bsm_core._codebooks import Beams
from bsm_core._simd import WIDTH

_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))
_BUDGET_BYTES = 200e6
_tables: dict[tuple[Beams, bool], Real] = {}


def aligned(shape: tuple[int, ...]) -> Real:
    """Zeros in single precision that start on a cache line."""
    size = int(np.prod(shape))
    room = np.zeros(size + WIDTH, np.float32)
    start = -room.ctypes.data % (4 * WIDTH) // 4
    return room[start : start + size].reshape(shape)


def _pieces(weights: Complex, start: float) -> Complex:
    """Shape (codewords, cells, 4), through Chebyshev nodes, over [start, start + 2]."""
    elements = weights.shape[1]
    cells = max(256, 4 * elements)
    nodes = start + 2 * _NODES / cells
    turned = weights[:, :, None] * np.exp(-1j * np.pi * np.outer(np.arange(elements), nodes))
    position = nodes + 2 * np.arange(cells)[:, None] / cells
    values = np.fft.fft(turned, cells, axis=1) * np.exp(0.5j * np.pi * (elements - 1) * position)
    return np.asarray(values @ _FROM_NODES.T)


def _tabulate(beams: Beams, side_by_side: bool) -> Real:
    weights, kept = beams.weights, 2
    if side_by_side:
        # A codeword that is its own mirrored conjugate, up to a common phase that no energy
        # shows, has a real pattern. The narrowest beams are such, and cost half.
        turn = np.exp(-0.5j * np.angle((weights * weights[:, ::-1]).sum(axis=1, keepdims=True)))
        if np.allclose(weights * turn, (weights * turn)[:, ::-1].conj(), rtol=0, atol=1e-9):
            weights, kept = weights * turn, 1
    blocks: list[Any] = []
    for first in range(0, len(beams), WIDTH):
        pieces = _pieces(weights[first : first + WIDTH], -1.0)
        parts = np.stack([pieces.real, pieces.imag][:kept], axis=-1, dtype=np.float32)
        if side_by_side:
            parts = np.pad(parts, [(0, WIDTH - len(parts)), (0, 0), (0, 0), (0, 0)])
            parts = np.moveaxis(parts, 0, -1)[None]
        blocks.append(parts)
    table = aligned((sum(map(len, blocks)), *blocks[0].shape[1:]))
    return np.concatenate(blocks, out=table)


def pattern_table(beams: Beams, *, side_by_side: bool) -> Real:
    """Shape (codewords, cells, 4, 2), or (blocks, cells, 4, 1 or 2, lanes) for sweeps."""
    key = beams, side_by_side
    if (table := _tables.get(key)) is None:
        if sum(kept.nbytes for kept in list(_tables.values())) > _BUDGET_BYTES:
            _tables.clear()
        table = _tables[key] = _tabulate(beams, side_by_side)
    return table


@lru_cache(maxsize=8)
def overlap_table(elements: int) -> Real:
    """a(u)ᴴ a(u') for |u - u'| in [0, 2], which is real; shape (cells, 4)."""
    return np.ascontiguousarray(_pieces(np.ones((1, elements), complex), 0.0)[0].real, np.float32)


@lru_cache(maxsize=8)
def antennas(elements: int) -> Beams:
    """The codebook whose patterns are the entries of the steering vector."""
    return Beams(np.eye(elements, dtype=complex), np.zeros(elements), 2.0)
