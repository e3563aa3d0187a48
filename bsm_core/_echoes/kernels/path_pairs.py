"""Sweeps of the echo Hᵀ Φ H w on pairs of paths, between two ideal lines.

With path gains β, BS pattern B and tag pattern F, the echo leaves along path p with amplitude
c[p] = β[p] Σ_q F((v[p] ± v[q])/2) β[q] B(u[q]), where the sign is minus for a Van Atta tag.
F is symmetric in (p, q), so each pair is looked up once. The energy over the antennas is cᴴ G c
with G[p, q] = a(u[p])ᴴ a(u[q]). One chain that listens with the codeword that it sends hears
Σ_p B(u[p]) c[p] instead. A sweep puts sixteen codewords side by side in the lanes.
"""

from typing import Any, NamedTuple

import numpy as np

from bsm_core._numerics import (
    SLOT,
    WIDTH,
    Index,
    Real,
    get,
    get_lanes,
    inline,
    kernel,
    larger,
    load,
    peek,
    plus_times,
    poke,
    put,
    put_lanes,
    store,
    swap_halves,
    times,
    zeros,
)

SPARE_PATHS = 2
_HALF, _ONE = np.float32(0.5), np.float32(1)


class LinePaths(NamedTuple):
    """Each trial's paths; (trials, paths)."""

    gain: Real  # β as pairs of floats, referred to the arrays' middles
    u: Real  # at the BS
    v: Real  # at the tag
    counts: Index  # (trials,)


class Sweep(NamedTuple):
    """One end sweeps its codebook in each of `trials`, while the other holds the trial's `word`."""

    trials: Index
    swept: Real  # the swept end's `pattern_table`
    is_folded: bool
    held: Real  # the other end's
    word: Index
    sign: np.float32  # -1 for a Van Atta tag, else 1
    one_chain: bool  # else the energy is over all antennas


class Work(NamedTuple):
    """Scratch memory, with room for `SPARE_PATHS` more paths."""

    pairs: Real
    incoming: Real
    outgoing: Real


@inline
def _cell(position: Any, cells: int) -> Any:
    """Return which of `cells` equal cells of [0, 2] holds a position, and how far in (0 to 1)."""
    scaled = position * (_HALF * np.float32(cells))
    cell = min(np.int32(scaled), np.int32(cells - 1))
    return np.int64(cell), scaled - np.float32(cell)


@inline
def _cubic(table: Any, at: int, step: int, t: Any) -> Any:
    """Evaluate at t the cubic whose coefficients lie `step` apart from `at` on."""
    high = peek(table, at + 2 * step) + t * peek(table, at + 3 * step)
    return peek(table, at) + t * (peek(table, at + step) + t * high)


@inline
def _cubic_lanes(table: Any, at: int, step: int, t: Any) -> Any:
    high = load(table, at + 2 * step) + load(table, at + 3 * step) * t
    return load(table, at) + (load(table, at + step) + high * t) * t


@inline
def _pattern(table: Any, codeword: int, x: Any) -> Any:
    """One codeword's complex pattern at the direction x."""
    cell, t = _cell(x + _ONE, table.shape[1])
    at = (codeword * table.shape[1] + cell) * 8
    return _cubic(table, at, 2, t), _cubic(table, at + 1, 2, t)


@inline
def _pattern_lanes(table: Any, block: int, x: Any, real: bool) -> Any:
    """The patterns of a block of sixteen codewords at x. A `real` table has no imaginary parts."""
    cell, t = _cell(x + _ONE, table.shape[1])
    step = WIDTH if real else SLOT
    at = (block * table.shape[1] + cell) * 4 * step
    imag = zeros() if real else _cubic_lanes(table, at + WIDTH, step, t)
    return _cubic_lanes(table, at, step, t), imag


@kernel
def overlaps(u: Any, count: Any, table: Any, gram: Any) -> None:
    """Fill `gram` with each trial's overlaps a(u[p])ᴴ a(u[q]) between its paths, for q ≤ p.

    The triangle is packed row by row, and the entries off the diagonal are doubled.
    """
    for i in range(len(u)):
        row, at = i * u.shape[1], i * gram.shape[1]
        for p in range(count[i]):
            for q in range(p):
                cell, t = _cell(abs(peek(u, row + p) - peek(u, row + q)), table.shape[0])
                overlap = _cubic(table, 4 * cell, 1, t)
                poke(gram, at + q, overlap + overlap)
            poke(gram, at + p, peek(table, 0))
            at += p + 1


@inline
def _reflections(
    paths: LinePaths, row: int, n: int, table: Any, word: int, sign: Any, pairs: Any
) -> None:
    """Write β[p] β[q] F of one tag codeword, for every pair of paths, to `pairs`."""
    gain, _, v, _ = paths
    for p in range(n):
        own, direction = get(gain, row + p), peek(v, row + p)
        for q in range(p + 1):
            value = _pattern(table, word, _HALF * (direction + sign * peek(v, row + q)))
            value = times(value, times(own, get(gain, row + q)))
            put(pairs, p * n + q, value)
            put(pairs, q * n + p, value)


@inline
def _unfold(outgoing: Any, n: int) -> None:
    """Join, in place, the amplitudes from a table's real (lower lanes) and imaginary parts (upper).

    The lower eight lanes then hold each of the `n` paths' complex amplitudes.
    """
    for p in range(n):
        real, imag = get_lanes(outgoing, p)
        put_lanes(outgoing, p, (real - swap_halves(imag), imag + swap_halves(real)))


@inline
def _energy_lanes(outgoing: Any, n: int, gram: Any, at: int) -> Any:
    """The energy cᴴ G c over the antennas, for sixteen codewords' outgoing amplitudes c."""
    total = zeros()
    for p in range(n):
        real, imag = zeros(), zeros()
        for q in range(p + 1):
            other, overlap = get_lanes(outgoing, q), peek(gram, at + q)
            real, imag = real + other[0] * overlap, imag + other[1] * overlap
        own = get_lanes(outgoing, p)
        total = total + (own[0] * real + own[1] * imag)
        at += p + 1
    return larger(zeros(), total)  # a null can round below zero


@inline
def _bs_block(u: Any, row: int, n: int, bs: Any, block: int, work: Work, real: bool) -> None:
    """Write the paths' outgoing amplitudes under a block of sixteen BS codewords to `work`."""
    pairs, incoming, outgoing = work
    for q in range(n):
        put_lanes(incoming, q, _pattern_lanes(bs, block, peek(u, row + q), real))
    for p in range(0, n, 1 + SPARE_PATHS):  # three at a time, even past the last
        first = second = third = zeros(), zeros()
        for q in range(n):
            lit, at = get_lanes(incoming, q), q * n + p
            first = plus_times(first, lit, get(pairs, at), real)
            second = plus_times(second, lit, get(pairs, at + 1), real)
            third = plus_times(third, lit, get(pairs, at + 2), real)
        put_lanes(outgoing, p, first)
        put_lanes(outgoing, p + 1, second)
        put_lanes(outgoing, p + 2, third)


@kernel
def bs_sweep(paths: LinePaths, gram: Real, sweep: Sweep, work: Work, out: Real) -> None:
    """Write to `out` (trials, codewords) the echo's energy under each BS codeword."""
    trials, bs, folded, tag, word, sign, one_chain = sweep
    u, count, (pairs, incoming, outgoing) = paths.u, paths.counts, work
    for i in range(len(trials)):
        row, n = trials[i] * u.shape[1], count[trials[i]]
        _reflections(paths, row, n, tag, word[i], sign, pairs)
        for block in range(bs.shape[0]):
            if bs.shape[3] == 1:  # a literal flag lets the compiler drop the imaginary terms
                _bs_block(u, row, n, bs, block, work, True)
            else:
                _bs_block(u, row, n, bs, block, work, False)
            if folded:
                _unfold(incoming, n)
                _unfold(outgoing, n)
            if one_chain:
                heard = zeros(), zeros()
                for p in range(n):
                    heard = plus_times(heard, get_lanes(outgoing, p), get_lanes(incoming, p), False)
                energy = heard[0] * heard[0] + heard[1] * heard[1]
            else:
                energy = _energy_lanes(outgoing, n, gram, trials[i] * gram.shape[1])
            store(out, i * out.shape[1] + block * WIDTH, energy)


@inline
def _tag_block(
    v: Any, row: int, n: int, tag: Any, block: int, sign: Any, work: Work, real: bool
) -> None:
    """Write the paths' reflected amplitudes under a block of sixteen tag codewords to `work`."""
    _, incoming, outgoing = work
    for p in range(n):
        own, direction = get(incoming, p), peek(v, row + p)
        pattern = _pattern_lanes(tag, block, _HALF * (direction + sign * direction), real)
        total = plus_times((zeros(), zeros()), pattern, own, real)
        for q in range(p):
            pattern = _pattern_lanes(
                tag, block, _HALF * (direction + sign * peek(v, row + q)), real
            )
            total = plus_times(total, pattern, get(incoming, q), real)
            put_lanes(outgoing, q, plus_times(get_lanes(outgoing, q), pattern, own, real))
        put_lanes(outgoing, p, total)


@kernel
def tag_sweep(paths: LinePaths, gram: Real, sweep: Sweep, work: Work, out: Real) -> None:
    """Write to `out` (trials, codewords) the echo's energy under each tag codeword."""
    trials, tag, folded, bs, word, sign, one_chain = sweep
    gain, u, v, count = paths
    _, incoming, outgoing = work
    for i in range(len(trials)):
        row, n = trials[i] * u.shape[1], count[trials[i]]
        for q in range(n):
            put(incoming, q, times(get(gain, row + q), _pattern(bs, word[i], peek(u, row + q))))
        for block in range(tag.shape[0]):
            if tag.shape[3] == 1:
                _tag_block(v, row, n, tag, block, sign, work, True)
            else:
                _tag_block(v, row, n, tag, block, sign, work, False)
            if folded:
                _unfold(outgoing, n)
            if one_chain:  # `incoming` holds β B, which also weighs the way back
                heard = zeros(), zeros()
                for p in range(n):
                    heard = plus_times(heard, get_lanes(outgoing, p), get(incoming, p), False)
                energy = heard[0] * heard[0] + heard[1] * heard[1]
            else:
                for p in range(n):
                    put_lanes(outgoing, p, times(get_lanes(outgoing, p), get(gain, row + p)))
                energy = _energy_lanes(outgoing, n, gram, trials[i] * gram.shape[1])
            store(out, i * out.shape[1] + block * WIDTH, energy)
