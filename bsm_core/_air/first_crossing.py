"""The first frame that crosses the threshold, drawn without simulating the frames before it.

For a still tag, each frame takes one of a fixed set of noise-free outputs s, and adds noise n. It
can cross only if ‖s + n‖² exceeds some level T, and so only if ‖n‖ > √T - ‖s‖. Call such a frame a
candidate. Its chance p is a gamma distribution's tail. Only candidates are drawn, each with noise
beyond that bound, and put to the real test. This is thinning: the frame, its beams and its
observation all keep their exact distribution.

Where each frame draws its codewords anew, the wait for the next candidate is geometric. In any
other order, the next is the frame at which the sum of -log(1 - p) passes an exponential draw.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from bsm_core._air.medium import Crossings
from bsm_core._air.schedule import Order
from bsm_core._numerics import Complex, Index, Real, add_noise, energy, inline, kernel
from bsm_core._receiver import FrameTest

_STEPS = 256
"""The bound on ‖n‖ is rounded down to one of this many steps up to √T."""
_FIRST_CANDIDATES = 2
_MOST_CANDIDATES_AT_ONCE = 2**16

_Candidates = Callable[[Index, Real, int], tuple[Real, Index]]
"""Takes rows, the frames that each has had, and a number; gives that many more candidates a row.
They are frames counted from 1, and places in the flattened (rows, choices)."""


class Scan(NamedTuple):
    """Both ends' orders after `done` frames, with a `word` for each row, which may be overwritten.

    A frame's choice is `tag word * bs.size + bs word`.
    """

    bs: Order
    tag: Order
    done: int


def saves_draws(test: FrameTest, outputs: int) -> bool:
    """Whether few enough frames are candidates for thinning to beat a plain simulation."""
    return bool(special.gammaincc(outputs, test.least_energy) < 0.1)


def draw_first_crossings(
    clean: NDArray[Any],
    test: FrameTest,
    most: Index,
    rng: np.random.Generator,
    scan: Scan | None = None,
) -> tuple[Crossings, Index]:
    """Draw each row's first noisy frame that passes `test`, among its next `most[row]` frames.

    A frame takes one of the noise-free outputs `clean` (rows, choices, R), by `scan` or at random.
    A single output may be given as its modulus.
    Returns the crossings, with frames counted from 0, and for each the choice that crossed.
    """
    count, choices, outputs = clean.shape
    bounds, chances, arrivals = _noise_tails(test.least_energy, outputs)
    norm = np.abs(clean[..., 0]) if outputs == 1 else np.sqrt(energy(clean))
    norm *= -_STEPS / test.least_energy**0.5
    norm += _STEPS
    steps = np.maximum(norm, 0, out=norm).astype(np.uint16, order="C")
    if scan is None or (scan.bs.is_memoryless and scan.tag.is_memoryless):
        next_candidates = _at_random(chances, steps, rng)
    else:
        next_candidates = _in_order(_hazard(chances), steps, scan, most, rng)

    frame, place = np.zeros(count), np.full(count, -1)
    seen = np.empty((count, outputs), np.complex64)
    waiting, each = np.arange(count), _FIRST_CANDIDATES
    while waiting.size:
        frames, places = next_candidates(waiting, frame[waiting], each)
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


def _hazard(chance: Real) -> Real:
    return np.asarray(-np.log1p(-np.minimum(chance, 1 - 1e-12)))


def _at_random(chances: Real, steps: Any, rng: np.random.Generator) -> _Candidates:
    """The candidates of frames that each draw a choice, whose chance is `chances[steps]`."""
    total = np.empty(len(steps))
    _add_up(chances, steps, total)
    rate = _hazard(total / steps.shape[1])

    def next_candidates(rows: Index, had: Real, each: int) -> tuple[Real, Index]:
        waits = np.floor(rng.standard_exponential((len(rows), each)) / rate[rows, None]) + 1
        places = np.empty(waits.shape, np.int64)
        _choose(chances, steps, rows, rng.random(waits.shape) * total[rows, None], places)
        return had[:, None] + waits.cumsum(axis=1), places

    return next_candidates


@kernel
def _add_up(chances: Real, steps: Any, total: Real) -> None:
    for row in range(len(steps)):
        so_far = 0.0
        for choice in range(steps.shape[1]):
            so_far += chances[steps[row, choice]]
        total[row] = so_far


@kernel
def _choose(chances: Real, steps: Any, rows: Index, drawn: Real, places: Index) -> None:
    """Write the places at which each row's running sum of chances passes the `drawn` values."""
    choices = steps.shape[1]
    for i in range(len(rows)):
        for j in range(drawn.shape[1]):
            row, choice = rows[i], 0
            left = drawn[i, j] - chances[steps[row, 0]]
            while left >= 0 and choice < choices - 1:
                choice += 1
                left -= chances[steps[row, choice]]
            places[i, j] = row * choices + choice


def _in_order(
    hazards: Real, steps: Any, scan: Scan, most: Index, rng: np.random.Generator
) -> _Candidates:
    """The candidates of frames that follow `scan`. Past `most`, they all lie one frame later."""

    def next_candidates(rows: Index, had: Real, each: int) -> tuple[Real, Index]:
        frames = rng.standard_exponential((len(rows), each))
        places = np.empty(frames.shape, np.int64)
        seeds = rng.integers(2**64, size=len(rows), dtype=np.uint64)
        _walk(hazards, steps, scan, most, rows, had, seeds, frames, places)
        return frames, places

    return next_candidates


@inline
def _following(order: Order, word: Any, state: Any) -> Any:
    """Return an end's next codeword, and the state of the generator, which is Knuth's MMIX."""
    if order.in_turn:
        return (word + 1 if word + 1 < order.size else 0), state
    state = state * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(state >> np.uint64(32)) * order.size >> 32, state


@kernel
def _walk(
    hazards: Real,
    steps: Any,
    scan: Scan,
    most: Index,
    rows: Index,
    had: Real,
    seeds: Any,
    frames: Real,
    places: Index,
) -> None:
    """Replace the exponential draws in `frames` by the frames at which the hazards use them up."""
    bs, tag, done = scan
    for i in range(len(rows)):
        row, frame, state = rows[i], int(had[i]), seeds[i]
        sent, held, last = bs.word[row], tag.word[row], most[row]
        until_hop = -(done + frame) % tag.frames
        for j in range(frames.shape[1]):
            left = frames[i, j]
            while left >= 0 and frame <= last:
                sent, state = _following(bs, sent, state)
                if not until_hop:
                    held, state = _following(tag, held, state)
                    until_hop = tag.frames
                frame, until_hop = frame + 1, until_hop - 1
                left -= hazards[steps[row, held * bs.size + sent]]
            frames[i, j], places[i, j] = frame, (row * tag.size + held) * bs.size + sent
        bs.word[row], tag.word[row] = sent, held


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
