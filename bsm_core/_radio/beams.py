"""Codebooks as values, the codewords picked from them, and the power that they radiate."""

from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import Complex, Index, Real, energy, power
from bsm_core._radio.arrays import panel_response
from bsm_core._settings import InputError, Panel


@dataclass(frozen=True, eq=False)
class Beams:
    """A codebook. `len(beams)` counts its codewords, and `beams[index]` gives a `Pick` of them.

    Attributes:
        weights: Complex, of shape (codewords, elements). A BS codeword has unit norm, and the
            tag's reflection coefficients have unit modulus.
        centres: The direction cosine u that each codeword is meant for, shape (codewords,).
        width: The width Θ of each beam, in direction cosine.
        mirrored: Whether the tag is a Van Atta array, which sends what element n receives from
            element N - 1 - n.
        verticals: On a panel, each codeword's v, shape (codewords,). Codewords run through u first.
        panel: The array, as `scenario.array.bs` or `air.array.tag`. Only `gain` needs it, and
            without it takes a line of the usual spacing.
        name: What an exported design calls it, if it is none of the usual codebooks.

    >>> beams = Beams(np.ones((1, 4)) / 2, centres=np.zeros(1), width=0.5)
    >>> beams.gain([0.0, 0.5]).round(6).tolist()
    [[4.0], [0.0]]
    """

    weights: Complex
    centres: Real
    width: float
    mirrored: bool = False
    verticals: Real | None = None
    panel: Panel | None = field(default=None, repr=False)
    name: str = ""

    def __post_init__(self) -> None:
        weights = np.asarray(self.weights)
        if weights.ndim != 2 or not np.isfinite(weights).all():
            raise InputError(
                f"weights: got shape {weights.shape}, expected finite values of shape "
                "(codewords, elements)."
            )
        object.__setattr__(self, "weights", weights)

    def __len__(self) -> int:
        return len(self.weights)

    def __getitem__(self, index: ArrayLike) -> "Pick":
        return Pick(self, np.asarray(index))

    @cached_property
    def peak_powers(self) -> tuple[float, float]:
        """The largest squared norm of a codeword, and the largest squared modulus of an entry."""
        strength = power(self.weights)
        return float(strength.sum(axis=1).max()), float(strength.max())

    @cached_property
    def grid(self) -> tuple[int, int]:
        """How many centres there are in v, and how many in u."""
        rows = 1 if self.verticals is None else len(np.unique(self.verticals))
        return rows, len(self) // rows

    def gain(self, direction: ArrayLike, vertical: ArrayLike = 0.0) -> Real:
        """Each codeword's power gain toward some directions, without the element's pattern.

        Args:
            direction: The direction cosines u, of any shape.
            vertical: Their v, which broadcasts against `direction`.

        Returns:
            Linear gains on the scale of 2/Θ, of shape `direction` + (codewords,). For the tag
            this is the retro-directional gain.
        """
        u, v = np.broadcast_arrays(np.asarray(direction), np.asarray(vertical))
        has_rows = self.verticals is not None and (np.any(self.verticals) or v.any())
        if self.panel is None and has_rows:
            raise InputError(
                "panel: got nothing, but the gain of Beams with `verticals` depends on their "
                "array. Give panel=scenario.array.tag, or panel=scenario.array.bs."
            )
        panel = self.panel or Panel(columns=self.weights.shape[1])
        response = panel_response(panel, u, v, panel.stretch / 2) @ self.weights.T
        return np.asarray(power(response) / power(self.weights).sum(axis=1))


@dataclass(frozen=True, eq=False)
class Pick:
    """Codewords picked from one codebook, usually as `beams[index]`.

    Attributes:
        beams: The codebook.
        index: Whole numbers from 0 to `len(beams) - 1`. The shape (trials,) gives each trial one
            codeword, and (trials, dwells) gives each a list.

    Raises:
        IndexError: If an index is not that of a codeword.
    """

    beams: Beams
    index: Index

    def __post_init__(self) -> None:
        index = np.asarray(self.index)
        if index.dtype.kind not in "iu" or index.ndim not in (1, 2):
            raise IndexError(
                f"got {index.dtype} indices of shape {index.shape}, "
                "expected integers of shape (trials,) or (trials, dwells)"
            )
        object.__setattr__(self, "index", index.astype(np.int64, copy=False))
        check_range(self)


def known_pick(beams: Beams, index: Index) -> Pick:
    """A `Pick` of indices that were checked before, which is made many times for each batch."""
    pick = object.__new__(Pick)
    vars(pick).update(beams=beams, index=index)
    return pick


def check_range(pick: Pick) -> None:
    """The kernels check no index."""
    index, count = pick.index, len(pick.beams.weights)
    if 0 in index.strides:  # broadcast
        index = index[tuple(slice(None if stride else 1) for stride in index.strides)]
    if index.size and np.maximum.reduce(index.view(np.uint64), None) >= count:  # -1 is huge
        raise IndexError(f"got codewords {index.min()} to {index.max()}, expected 0 to {count - 1}")


@lru_cache(maxsize=32)
def within_element_power(beams: Beams) -> Beams:
    """The codewords, scaled down until no element has more than 1/M of the transmit power.

    A codeword that uses n elements equally then radiates n/M of the power.
    """
    excess = power(beams.weights).max(axis=1, keepdims=True) * beams.weights.shape[1]
    if excess.max() <= 1 + 1e-6:
        return beams
    return replace(beams, weights=beams.weights / np.sqrt(np.maximum(excess, 1)))


@lru_cache(maxsize=32)
def radiated_shares(beams: Beams) -> Real:
    """The share of the transmit power that each codeword radiates."""
    return energy(beams.weights.astype(complex))
