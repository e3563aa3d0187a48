"""Phase-only codewords that maximise the worst gain inside their bin.

The search has many near-ties, so one last bit would change its answer. It therefore uses only
arithmetic that every processor does alike. Phasors come from a table of whole numbers, so sums of
their products are exact in any order, on any BLAS. All else is +, -, ×, / and √ on real numbers.
Phases are counted in ticks, 65,536 to a turn.
"""

from functools import cache, lru_cache

import numpy as np

from bsm_core._numerics import Complex, Index, Real
from bsm_core._radio.arrays import steering

TICKS = 2**16
# The length of a phasor. Its square, times twice the points of the widest bin, is within 2^53.
UNIT = 2**19

_POINTS_PER_BEAMWIDTH = 8
_STARTS = 32
_FINALISTS = 4
_ROTATIONS = 16
_SMALL_ARRAY = 64  # larger ones get fewer starts and finalists
# Stages of the climb: log2 of the soft minimum's exponent, the steps, and the stride in turns.
_ROUGH = ((1, 60, 0.08), (4, 80, 0.03))
_FINE = ((5, 200, 0.01), (7, 200, 0.003), (9, 100, 0.0005))


def flat_top_phasors(elements: int, width: float, centres: Real, bits: int | None) -> Complex:
    """Unit phasors (centres, elements), each row flat over `width` about its centre."""
    width = min(width, 2.0)  # the gain repeats after that
    prototype = _prototype(elements, round(width, 12))
    if bits is None:
        return np.asarray(steering(elements, centres).conj() * _unit_phasors(prototype))
    offsets = _bin_grid(elements, width)
    steered = prototype - _steering_ticks(elements, centres)
    words = [
        _on_grid(word, whole_phasors(_steering_ticks(elements, centre + offsets)), TICKS >> bits)
        for word, centre in zip(steered, centres, strict=True)
    ]
    return _unit_phasors(np.array(words))


def whole_phasors(ticks: Index) -> Complex:
    """Return phasors of length `UNIT` with whole parts, for phases in ticks (65,536 to a turn)."""
    return np.asarray(_table()[ticks % TICKS])


@cache
def _table() -> Complex:
    """The whole-number phasor of every tick."""
    return np.asarray(np.rint(UNIT * _unit_phasors(np.arange(TICKS))))


def _unit_phasors(ticks: Index) -> Complex:
    return np.asarray(np.exp(2j * np.pi / TICKS * (ticks % TICKS)))


def _ticks(turns: Real) -> Index:
    return np.asarray(np.rint(turns * TICKS), np.int64)


def _steering_ticks(elements: int, directions: Real) -> Index:
    """The phases of the steering vectors in ticks, shape `directions` + (elements,)."""
    return _ticks(np.multiply.outer(directions, np.arange(elements)) / -2)


def _bin_grid(elements: int, width: float) -> Real:
    """Evenly spaced directions across a bin of this width, centred on broadside."""
    points = int(np.ceil(_POINTS_PER_BEAMWIDTH * width * elements / 2)) + 1
    return np.linspace(-width / 2, width / 2, points)


def _gain(field: Complex) -> Real:
    """|field|² + 1. It avoids a complex product, which some processors fuse and round otherwise."""
    return np.asarray(field.real * field.real + field.imag * field.imag + 1)


def _best(words: Index, response: Complex, count: int) -> Index:
    """The indices of the `count` codewords with the highest worst gain over `response`'s rows."""
    worst = _gain(whole_phasors(words) @ response.T).min(axis=1)
    return np.argsort(-worst, kind="stable")[:count]


@lru_cache(maxsize=256)
def _prototype(elements: int, width: float) -> Index:
    """Return the phases, in ticks, of the best flat-top codeword found for broadside."""
    if width * elements <= 2 + 1e-9:
        return np.zeros(elements, np.int64)  # at its own width, nothing beats the plain beam
    response = whole_phasors(_steering_ticks(elements, _bin_grid(elements, width)))
    turns = _starts(elements, width)
    for stages, survivors in (_ROUGH, _FINALISTS), (_FINE, 1):
        for stage in stages:
            turns = _climb(turns, response, *stage)
        turns = turns[_best(_ticks(turns), response, survivors)]
    return _ticks(turns[0])


def _starts(elements: int, width: float) -> Real:
    """Return jittered chirps of several rates to climb from, in turns; (starts, elements)."""
    starts = max(_FINALISTS, min(_STARTS, _STARTS * _SMALL_ARRAY // elements))
    offset = np.arange(elements) - (elements - 1) / 2
    rates = np.linspace(0.6, 1.4, starts) * (width / (4 * elements))
    # Unlike a Generator's draws, the raw stream is the same in every version of NumPy.
    jitter = (np.random.PCG64(0).random_raw((starts, elements)) % TICKS) / TICKS - 0.5
    return np.asarray(np.outer(rates, offset * offset) + jitter / 6)


def _climb(turns: Real, response: Complex, doublings: int, steps: int, stride: float) -> Real:
    """Return each row's phases, in turns, after `steps` of Adam's ascent on its worst gain.

    The worst is a soft minimum of exponent 2^doublings. The step shrinks from `stride` turns to 0.
    """
    momentum, scale = np.zeros(turns.shape), np.ones(turns.shape)
    for step in range(steps):
        slope = _slope(whole_phasors(_ticks(turns)), response, doublings)
        momentum = 0.9 * momentum + 0.1 * slope
        scale += (slope * slope - scale) / (step + 1)
        turns = turns + stride * (1 - step / steps) * momentum / np.sqrt(scale + 1)
    return turns


def _slope(words: Complex, response: Complex, doublings: int) -> Real:
    """Return a multiple of the gradient of (Σ gain^-p)^(-1/p) by phase, for p = 2^doublings."""
    field = words @ response.T
    gain = _gain(field)
    lowest = gain.min(axis=1, keepdims=True)
    weight = ratio = lowest / gain
    for _ in range(doublings):
        weight = weight * weight
    weight = weight * ratio * (UNIT / np.sqrt(lowest))
    pull = (np.rint(weight * field.real) - 1j * np.rint(weight * field.imag)) @ response
    return np.asarray(-(pull.real * words.imag + pull.imag * words.real))


def _on_grid(word: Index, response: Complex, step: int) -> Index:
    """Return `word`'s phases moved to multiples of `step` ticks, keeping the worst gain high."""
    rotations = step * np.arange(_ROTATIONS)[:, None] // _ROTATIONS
    rounded = (word + rotations) // step * step
    finalists = _best(rounded, response, _FINALISTS if len(word) <= _SMALL_ARRAY else 1)
    improved = np.array([_improved(rounded[index], response, step) for index in finalists])
    return np.asarray(improved[_best(improved, response, 1)[0]])


def _improved(word: Index, response: Complex, step: int) -> Index:
    """Return a copy of `word` with phases moved by ±`step` ticks while the worst gain rises."""
    best = word.copy()
    moves = np.array([step, -step])
    for _ in range(4 * len(word)):
        field = response @ whole_phasors(best)
        change = whole_phasors(best + moves[:, None]) - whole_phasors(best)
        floors = _gain(field + change[..., None] * response.T).min(axis=-1)  # [move, element]
        if floors.max() <= _gain(field).min():
            break
        move, element = np.unravel_index(floors.argmax(), floors.shape)
        best[element] += moves[move]
    return np.asarray(best)
