"""The windows in which the BS listens: their codewords, and their place in time.

In a measurement, each end sweeps a whole codebook or takes a pick for each trial.
"""

import itertools
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsm_core._numerics import Complex, Index, Real
from bsm_core._radio import Beams, Pick, check_range, known_pick
from bsm_core._settings import Panel

End = Beams | Pick
_QUADRATURE_ERROR = 1e-4


def codebook_and_indices(end: End) -> tuple[Beams, Index]:
    """An end's codebook and its indices, which broadcast to (trials, dwells)."""
    if isinstance(end, Beams):
        return end, np.arange(len(end.weights))[None]
    return end.beams, end.index[:, None] if end.index.ndim == 1 else end.index


def dwell_count(bs: End, tag: End) -> int:
    """Each trial's dwells: the two ends step through their lists together, or one holds."""
    first = len(bs.weights) if isinstance(bs, Beams) else math.prod(bs.index.shape[1:])
    second = len(tag.weights) if isinstance(tag, Beams) else math.prod(tag.index.shape[1:])
    if first != second and 1 not in (first, second):
        raise ValueError(f"got lists of {first} and {second} codewords, expected as many, or one")
    return first if second == 1 else second


def rows_of(end: End, rows: slice | Index) -> End:
    """Return the picks of only these rows of trials. A swept codebook is returned as it is."""
    return end if isinstance(end, Beams) else known_pick(end.beams, end.index[rows])


def with_codebook(end: End, beams: Beams) -> End:
    """The same sweep or picks, from another codebook of as many codewords."""
    if isinstance(end, Beams):
        return beams
    return end if beams is end.beams else known_pick(beams, end.index)


def first_codewords(end: End, trials: int) -> Pick:
    """The codeword of each trial's first dwell."""
    book, words = codebook_and_indices(end)
    return known_pick(book, words[:, 0] if len(words) == trials else words[:, 0].repeat(trials))


def check_end(name: str, end: End, trials: int, panel: Panel) -> None:
    """Refuse codewords that do not fit or would add power. `name` is bs, tag or receive."""
    if not isinstance(end, End):
        raise TypeError(f"{name}: got {type(end).__name__}, expected codewords, as codebook[index]")
    book, words = codebook_and_indices(end)
    if book.weights.shape[1] != panel.elements:
        raise ValueError(
            f"{name}: got codewords of {book.weights.shape[1]}, expected {panel.elements}"
        )
    if name != "receive" and panel.rows > 1 and book.verticals is None:
        raise ValueError(f"{name}: got Beams for a line, expected `verticals` too on a panel")
    if not len(book) or not words.shape[1]:
        raise ValueError(f"{name}: got no codeword for a trial, expected at least one")
    if isinstance(end, Pick) and len(words) != trials:
        raise ValueError(f"{name}: got codewords for {len(words)} trials, expected {trials}")
    if isinstance(end, Pick):
        check_range(end)  # again, as its array may have been written to since
    if name == "receive":
        return
    of_codeword, of_entry = book.peak_powers
    if (of_entry if name == "tag" else of_codeword) > 1 + 1e-6:
        raise ValueError(f"{name}: a BS codeword's norm and a tag's moduli are at most 1")


class Waits(NamedTuple):
    """The pauses between windows: `each_s` always, and `hop_s` more after every `hop_frames`."""

    each_s: float = 0.0
    hop_s: float = 0.0
    hop_frames: int = 1

    def before(self, number: Any) -> Any:
        """The seconds of all pauses before the window of this number, counted from 0."""
        return number * self.each_s + number // self.hop_frames * self.hop_s


class Windows(NamedTuple):
    """A row of frames or of dwells for each trial, the first of them at `start_s`.

    Without `receive`, the chains listen with the phases of `bs`. For `waits`, the first window has
    this `number`.
    """

    trials: Index
    bs: End
    tag: End
    start_s: Real
    length_s: float
    samples: int
    are_frames: bool = False
    receive: End | None = None
    waits: Waits = Waits()
    number: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        """(trials, windows)."""
        return len(self.trials), dwell_count(self.bs, self.tag)

    @property
    def middle_s(self) -> Real:
        """The time of each window's middle in seconds, shape (trials, windows)."""
        steps = np.arange(self.shape[1])
        waited_s = self.waits.before(self.number + steps) - self.waits.before(self.number)
        return np.asarray(self.start_s[:, None] + ((steps + 0.5) * self.length_s + waited_s))

    @property
    def starts_s(self) -> Real:
        """The time of each window's start in seconds, shape (trials, windows)."""
        return self.middle_s - self.length_s / 2

    def rows(self, which: slice | Index) -> "Windows":
        if isinstance(which, slice) and which == slice(None):
            return self
        bs, tag = rows_of(self.bs, which), rows_of(self.tag, which)
        receive = None if self.receive is None else rows_of(self.receive, which)
        trials, start_s = self.trials[which], self.start_s[which]
        return self._replace(trials=trials, bs=bs, tag=tag, start_s=start_s, receive=receive)


class Instants(NamedTuple):
    """Filter h gives Σ_j weights[h, j] · echo(middle + offsets_s[j]) for a window of a moving tag.

    `middle_s` has shape (trials, windows), and is None where nothing moves.
    """

    middle_s: Real | None = None
    offsets_s: Real = np.zeros(1)
    weights: Complex = np.ones((1, 1), np.complex64)


@lru_cache(maxsize=32)
def quadrature(cycles: float) -> tuple[Real, Real]:
    """Nodes in [-1/2, 1/2] and weights that average any tone of up to this many cycles a window."""
    tones = np.linspace(0, cycles, 64)
    for count in itertools.count(1 + int(cycles)):
        nodes, weights = (x / 2 for x in np.polynomial.legendre.leggauss(count))
        if (
            np.abs(np.cos(2 * np.pi * np.outer(tones, nodes)) @ weights - np.sinc(tones)).max()
            < _QUADRATURE_ERROR
        ):
            break
    return nodes, weights


AT_ONE_MOMENT = Instants()
