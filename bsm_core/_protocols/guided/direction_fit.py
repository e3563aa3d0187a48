"""Which way the tag faces the BS, by least squares on the amplitudes that its codewords gave.

A codeword's amplitude is taken as A·|F(u, v)|, on a grid of a few directions in each narrow cell.
"""

import itertools
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsm_core._numerics import (
    WIDTH,
    Index,
    Mask,
    Real,
    aligned,
    first_equal,
    inline,
    kernel,
    larger,
    largest,
    load,
    padded,
    store,
    zeros,
)
from bsm_core._radio import Beams, bin_centres

_POINTS_A_CELL = 4
"""The directions that are tried in each cell of a line. A panel has one fewer along each axis."""
_TINY = np.float32(1e-6)
ABOVE_NOISE = 3.5
"""The amplitude from which an echo stands out of the noise."""
_UNEXPLAINED = 0.1
"""The share of the echo's power, beyond the noise, that a good fit may leave."""
_SURVEY_EXCESS = 1.8
"""The most energy that the survey may have had, over what the fitted direction gives it. More
leaves room for a stronger lobe among the codewords that were not tried."""


class Fit(NamedTuple):
    """What the direction that fits best says, for each trial."""

    is_good: Mask
    """Whether its narrow codeword was tried, and it is above the noise and explains the dwells."""
    amplitude: Real
    """The fitted factor A, or 0 while no narrow codeword was tried."""
    next_words: Index
    """Where the fit is not good, the untried narrow codewords that fit best, the very best last."""


@lru_cache(maxsize=8)
def gain_table(broad: Beams, narrow: Beams) -> Real:
    """Return the amplitude gain of the broad and then the narrow codewords, in trial directions.

    The shape is (codewords, directions in a cell, narrow cells padded to a multiple of 16).
    """
    panel, (up, across) = narrow.panel, narrow.grid
    assert panel is not None
    points = _POINTS_A_CELL - 1 if panel.rows > 1 else _POINTS_A_CELL
    inside_u = bin_centres(points, panel.span / across)
    inside_v = bin_centres(points if panel.rows > 1 else 1, panel.vertical_span / up)
    shifts = itertools.product(inside_u, inside_v)
    where = [(narrow.centres + du, narrow.verticals + dv) for du, dv in shifts]
    gains = [np.hstack([beams.gain(u, v) for beams in (broad, narrow)]).T for u, v in where]
    return padded(np.sqrt(np.stack(gains, axis=1)))


def fit_direction(table: Real, words: Index, amplitudes: Real, cells: int, wanted: int) -> Fit:
    """Return how well a direction fits each trial, and `wanted` narrow codewords to try next.

    `words` are rows of the `gain_table`, whose last `cells` are narrow, and gave `amplitudes`. Both
    have shape (trials, dwells), and begin with the dwells on all the broad codewords.
    """
    count = len(words)
    fit = Fit(
        np.empty(count, bool), np.zeros(count, np.float32), np.empty((count, wanted), np.int64)
    )
    _fit(table, words, amplitudes, cells, aligned((table.shape[2],)), fit)
    return fit


@inline
def _best_cell(scores: Any) -> int:
    highest = load(scores, 0)
    for at in range(WIDTH, len(scores), WIDTH):
        highest = larger(highest, load(scores, at))
    top, cell = largest(highest), 0
    for at in range(len(scores) - WIDTH, -1, -WIDTH):
        lane = first_equal(load(scores, at), top)
        cell = at + lane if lane < WIDTH else cell
    return cell


@inline
def _score_cells(table: Any, words: Any, amplitudes: Any, i: int, cells: int, scores: Any) -> None:
    """Write into `scores` how much of trial i's energy each cell's best direction explains."""
    _, points, padded_cells = table.shape
    for at in range(0, padded_cells, WIDTH):
        best = zeros()
        for point in range(points):
            match, norm = zeros(), zeros() + _TINY
            for j in range(words.shape[1]):
                gain = load(table, (words[i, j] * points + point) * padded_cells + at)
                match, norm = match + gain * amplitudes[i, j], norm + gain * gain
            best = larger(best, match * match / norm)
        store(scores, at, best)
    for cell in range(cells, padded_cells):
        scores[cell] = -2


@inline
def _amplitude_in(cell: int, table: Any, words: Any, amplitudes: Any, i: int) -> Any:
    """Return trial i's fitted factor A in this cell, and the number of the point that fits best."""
    top, amplitude, best = np.float32(-1), np.float32(0), 0
    for point in range(table.shape[1]):
        match, norm = np.float32(0), _TINY
        for j in range(words.shape[1]):
            gain = table[words[i, j], point, cell]
            match, norm = match + gain * amplitudes[i, j], norm + gain * gain
        if match * match / norm > top:
            top, amplitude, best = match * match / norm, match / norm, point
    return amplitude, best


@kernel
def _fit(table: Real, words: Index, amplitudes: Real, cells: int, scores: Real, fit: Fit) -> None:
    """Fill `fit`. `scores` is scratch space."""
    is_good, amplitude, next_words = fit
    first_narrow, dwells = len(table) - cells, words.shape[1]
    for i in range(len(words)):
        _score_cells(table, words, amplitudes, i, cells, scores)
        is_good[i] = False
        if dwells > first_narrow:
            cell, observed = _best_cell(scores), np.float32(0)
            amplitude[i], point = _amplitude_in(cell, table, words, amplitudes, i)
            explained = scores[cell]
            for j in range(dwells):
                observed += amplitudes[i, j] * amplitudes[i, j]
            for j in range(first_narrow, dwells):
                scores[words[i, j] - first_narrow] = -1
            surveyed = expected = np.float32(0)
            for j in range(first_narrow):
                surveyed += amplitudes[i, j] ** 2
                expected += (amplitude[i] * table[j, point, cell]) ** 2
            most_surveyed = surveyed - first_narrow + 2 * np.sqrt(2 * surveyed)  # despite noise
            is_good[i] = (
                scores[cell] < 0
                and explained > 2 * ABOVE_NOISE**2
                and observed - explained <= _UNEXPLAINED * observed + dwells
                and most_surveyed <= _SURVEY_EXCESS * expected
            )
        for rank in range(0 if is_good[i] else next_words.shape[1], 0, -1):
            next_words[i, rank - 1] = _best_cell(scores)
            scores[next_words[i, rank - 1]] = -1
