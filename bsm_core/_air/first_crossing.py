"""The first frame that crosses the threshold, drawn without simulating the frames before it.

For a still tag, each frame takes one of a fixed set of noise-free outputs s at random, and adds
noise n. It can cross only if ‖s + n‖² exceeds some level T, and so only if ‖n‖ > √T - ‖s‖. Call
such a frame a candidate. Its chance is a gamma distribution's tail, so the wait for the next one is
geometric. Only candidates are drawn, each with noise beyond that bound, and put to the real test.
This is thinning: the frame, its beams and its observation all keep their exact distribution.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from bsm_core._air.medium import Crossings
from bsm_core._numerics import Complex, Index, Real, add_noise, energy
from bsm_core._receiver import FrameTest

_STEPS = 256
"""The bound on ‖n‖ is rounded down to one of this many steps up to √T."""
_FIRST_CANDIDATES = 2
_MOST_CANDIDATES_AT_ONCE = 2**16


def saves_draws(test: FrameTest, outputs: int) -> bool:
    """Whether few enough frames are candidates for thinning to beat a plain simulation."""
    return bool(special.gammaincc(outputs, test.least_energy) < 0.1)


def draw_first_crossings(
    clean: Complex, test: FrameTest, most: Index, rng: np.random.Generator
) -> tuple[Crossings, Index]:
    """Draw each row's first noisy frame that passes `test`, among its next `most[row]` frames.

    A frame takes one of the noise-free outputs `clean` (rows, choices, R) at random. Returns the
    crossings, with frames counted from 0, and for each the index of the choice that crossed.
    """
    count, choices, outputs = clean.shape
    bounds, chances, arrivals = _noise_tails(test.least_energy, outputs)
    gap = 1 - np.sqrt(energy(clean) / np.float32(test.least_energy))
    steps = (np.maximum(gap, 0) * _STEPS).astype(np.int64)
    running = chances.take(steps).cumsum(axis=1)
    rate = -np.log1p(-np.minimum(running[:, -1] / choices, 1 - 1e-12))
    # Row i's running sums are scaled into [i, i + 1], so that one search serves all rows.
    edges = (running / running[:, -1:] + np.arange(count)[:, None]).ravel()

    frame, place = np.zeros(count), np.full(count, -1)
    seen = np.empty((count, outputs), np.complex64)
    waiting, each = np.arange(count), _FIRST_CANDIDATES
    while waiting.size:
        shape, first = (len(waiting), each), waiting[:, None] * choices
        waits = np.floor(rng.standard_exponential(shape) / rate[waiting, None]) + 1
        frames = frame[waiting, None] + waits.cumsum(axis=1)
        places = edges.searchsorted(waiting[:, None] + rng.random(shape), side="right")
        places = np.minimum(places, first + choices - 1)
        step = steps.take(places)
        z = clean.reshape(-1, outputs)[places] + _noise_beyond(bounds[step], arrivals[step], rng)
        found = Crossings.first(test.crosses(z) & (frames <= most[waiting, None]), z)
        rows, at = waiting[found.rows], (found.rows, found.window)
        frame[waiting] = frames[:, -1]
        frame[rows], place[rows], seen[rows] = frames[at], places[at], found.seen
        waiting = waiting[(place[waiting] < 0) & (frame[waiting] < most[waiting])]
        each = min(2 * each, _MOST_CANDIDATES_AT_ONCE // max(len(waiting), 1) + 1)
    rows = np.flatnonzero(place >= 0)
    crossings = Crossings(rows, frame[rows].astype(np.int64) - 1, test.observed(seen[rows]))
    return crossings, place[rows] % choices


@lru_cache(maxsize=16)
def _noise_tails(level: float, outputs: int) -> tuple[Real, Real, Real]:
    """For each step: the bound x on ‖n‖², the chance to exceed it, and what `_noise_beyond` needs.

    ‖n‖² is the time of the R-th arrival of a Poisson process. The last array holds the distribution
    function of the number of arrivals before x, given that it is below R; shape (steps, R).
    """
    bounds = level * (np.arange(_STEPS + 1) / _STEPS) ** 2
    at_most = special.gammaincc(np.arange(1, outputs + 1), bounds[:, None])
    return bounds, at_most[:, -1].copy(), at_most / at_most[:, -1:]


def _noise_beyond(bound: Real, arrivals: Real, rng: np.random.Generator) -> Complex:
    """Draws of CN(0, I) given that the squared norm exceeds `bound`; shape `bound` + (R,)."""
    outputs = arrivals.shape[-1]
    noise = add_noise(np.zeros(arrivals.shape, np.complex64), rng)
    norm = np.maximum(energy(noise), 1e-30)  # Gamma(R), and independent of the direction
    rest = norm
    if outputs > 1:
        rest = rng.standard_gamma((rng.random(bound.shape)[..., None] <= arrivals).sum(axis=-1))
    noise *= np.sqrt((bound + rest) / norm).astype(np.float32)[..., None]
    return noise
