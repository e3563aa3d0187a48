"""The tables that the kernels read: codewords, elements' places, and patterns in cubic pieces.

With the phase referred to the array's middle, a codeword's pattern is
P(x) = Σ w[m] exp(-jπ (m - (M-1)/2) x). The BS sees it at x = u, and a pair of paths at the tag
sees it at x = (v + v')/2. Each table cuts an interval of length 2 into equal cells, and holds for
each cell the four coefficients of a cubic in the position within it.
"""

from functools import lru_cache

import numpy as np

from bsm_core._numerics import WIDTH, Complex, Index, Mask, Real, aligned, empty_with_margin, padded
from bsm_core._radio import Beams
from bsm_core._settings import Panel

_NODES = (1 - np.cos(np.pi * (np.arange(4) + 0.5) / 4)) / 2
_FROM_NODES = np.linalg.inv(np.vander(_NODES, increasing=True))
_BUDGET_BYTES = 300e6
_tables: dict[tuple[Beams, bool], Real] = {}


def _pieces(weights: Complex, start: float) -> Complex:
    """Each codeword's pattern over [start, start + 2] in cubic pieces; (codewords, cells, 4)."""
    elements = weights.shape[1]
    cells = max(256, 4 * elements)
    nodes = start + 2 * _NODES / cells
    turned = weights[:, :, None] * np.exp(-1j * np.pi * np.outer(np.arange(elements), nodes))
    position = nodes + 2 * np.arange(cells)[:, None] / cells
    values = np.fft.fft(turned, cells, axis=1) * np.exp(0.5j * np.pi * (elements - 1) * position)
    return np.asarray(values @ _FROM_NODES.T)


def _by_codeword(weights: Complex) -> Real:
    """The cubic pieces in single precision, codeword by codeword; (codewords, cells, 4, 2)."""
    runs = [
        _pieces(weights[at : at + WIDTH], -1.0).astype(np.complex64)
        for at in range(0, len(weights), WIDTH)
    ]
    table = aligned((len(weights), *runs[0].shape[1:], 2))
    np.concatenate(runs, out=table.view(np.complex64)[..., 0])
    return table


def _in_lanes(by_codeword: Real) -> Real:
    """The same pieces with sixteen codewords side by side; (blocks, cells, 4, parts, lanes)."""
    table = aligned((-(-len(by_codeword) // WIDTH), *by_codeword.shape[1:], WIDTH))
    for block, at in zip(table, range(0, len(by_codeword), WIDTH), strict=True):
        run = by_codeword[at : at + WIDTH]
        block[..., : len(run)] = np.moveaxis(run, 0, -1)
    return table


def is_folded(beams: Beams) -> bool:
    """Whether a sweep's table has real parts in the lower lanes, and imaginary in the upper."""
    return len(beams) <= WIDTH // 2


def _for_sweeps(beams: Beams) -> Real:
    """The cubic pieces as (blocks, cells, 4, parts, 16). A folded or real table has one part."""
    weights = beams.weights
    if is_folded(beams):
        parts = _by_codeword(np.pad(weights, [(0, WIDTH // 2 - len(beams)), (0, 0)]))
        return _in_lanes(np.concatenate([parts[..., :1], parts[..., 1:]]))
    # A codeword that is its own mirrored conjugate, up to a common phase that no energy shows,
    # has a real pattern. The narrowest beams are such.
    turned = weights * np.exp(-0.5j * np.angle((weights * weights[:, ::-1]).sum(axis=1)))[:, None]
    if np.allclose(turned, turned[:, ::-1].conj(), rtol=0, atol=1e-9):
        return _in_lanes(_by_codeword(turned)[..., :1])
    return _in_lanes(_by_codeword(weights))


def pattern_table(beams: Beams, *, swept: bool) -> Real:
    """The patterns over [-1, 1] as cubic pieces: see `_for_sweeps` and `_by_codeword`."""
    key = beams, swept
    if (table := _tables.get(key)) is None:
        if sum(kept.nbytes for kept in list(_tables.values())) > _BUDGET_BYTES:
            _tables.clear()
        table = _tables[key] = _for_sweeps(beams) if swept else _by_codeword(beams.weights)
    return table


@lru_cache(maxsize=8)
def overlap_table(elements: int) -> Real:
    """Return the real overlap a(u)ᴴ a(u') over |u - u'| in [0, 2] as cubic pieces; (cells, 4)."""
    return np.ascontiguousarray(_pieces(np.ones((1, elements), complex), 0.0)[0].real, np.float32)


def _pairs(elements: int) -> tuple[Index, Mask]:
    """Each lane's element, and whether it is that element's own lane; shape (blocks, 2, lanes).

    A block has sixteen elements from the front of the array, and their mirror images. Lanes past
    the middle go on into the other half.
    """
    front = np.arange(-(-elements // (2 * WIDTH)) * WIDTH).reshape(-1, 1, WIDTH)
    back = elements - 1 - front
    return np.hstack([front, back]).clip(0, elements - 1), np.hstack([front <= back, front < back])


def paired(parts: Real) -> Real:
    """Regroup parts (rows, 2, elements) into blocks of sixteen elements and their mirror images.

    The result has shape (rows, blocks, front or mirror image, real or imaginary, 16).
    """
    rows, _, elements = parts.shape
    index = _pairs(elements)[0][:, :, None] + [[0], [elements]]
    out = empty_with_margin((rows, *index.shape), np.float32)
    return (
        parts.astype(np.float32, copy=False).reshape(rows, 2 * elements).take(index, 1, out, "clip")
    )


@lru_cache(maxsize=32)
def weight_table(beams: Beams) -> Real:
    """The codewords as `paired` lays them out, with zeros where a lane repeats an element."""
    table = paired(np.stack([beams.weights.real, beams.weights.imag], axis=1))
    table *= _pairs(beams.weights.shape[1])[1][:, :, None]
    return table


@lru_cache(maxsize=16)
def beam_table(beams: Beams) -> Real:
    """`weight_table` with sixteen codewords in the lanes; (lanes of codewords, pairs, 2, 2, 16)."""
    pairs = np.moveaxis(weight_table(beams), 4, 2)
    return _in_lanes(pairs.reshape(len(beams), -1, 2, 2))


@lru_cache(maxsize=8)
def place_table(panel: Panel) -> Real:
    """The front elements' places in the array, for each of `_pairs`; shape (4, lanes).

    The rows are the turns of an element's phase for a unit of u and of v, from the array's middle,
    and then 1 where the front and the back are an element's own lane.
    """
    element, is_own = _pairs(panel.elements)
    row, column = np.divmod(element[:, 0].ravel(), panel.columns)
    turns = -panel.spacing * np.array(
        [column - (panel.columns - 1) / 2, row - (panel.rows - 1) / 2]
    )
    return padded(np.vstack([turns, is_own[:, 0].ravel(), is_own[:, 1].ravel()]))


@lru_cache(maxsize=8)
def half_place_table(panel: Panel) -> Real:
    """The first two rows of `place_table` for the array's first half, padded to whole lanes."""
    return padded(place_table(panel)[:2, : (panel.elements + 1) // 2])
