"""Detection thresholds that hold the false-alarm rate, in units of the noise power."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from bsm_core._numerics import Complex, Real, complex_normal, energy

_DRAWS = 2048
_DRAWS_AT_ONCE = 64
_MOST_CELLS = 2**15


def cfar_threshold(bs_elements: ArrayLike, p_fa: ArrayLike) -> Any:
    """T_th/σ² with Γ(M, T_th/σ²)/Γ(M) = p_fa.

    Args:
        bs_elements: The antennas M whose energies are summed.
        p_fa: The false-alarm probability. It broadcasts against `bs_elements`.

    Returns:
        The threshold on that sum, in units of one antenna's noise power.

    >>> round(float(cfar_threshold(1, 1e-4)), 4)
    9.2103
    """
    return special.gammainccinv(bs_elements, p_fa)


def exceedance(signal: ArrayLike, dimensions: ArrayLike, threshold: ArrayLike) -> Any:
    """P(‖s + n‖² > threshold) for ‖s‖² = `signal` and n ~ CN(0, I): a Marcum Q function."""
    s, m, t = np.broadcast_arrays(
        *(2 * np.asarray(x, float) for x in (signal, dimensions, threshold))
    )
    certain = np.sqrt(s) > np.sqrt(t) + 10  # a miss is under 1e-21, and the series would overflow
    tail = np.where(certain, 1.0, 1 - special.chndtr(t, m, np.where(certain, 0, s)))
    if (far := tail < 1e-5).any():  # there the subtraction loses digits
        from scipy.stats import ncx2  # slow to import

        tail[far] = ncx2.sf(t[far], m[far], s[far])
    return tail[()]


def effective_cells(axes: Sequence[Complex], antennas: int, p_fa: float) -> float:
    """Return by how much to divide `p_fa` so that the largest output of a grid of filters holds it.

    Each of `axes` has unit-norm filters as rows, and the grid holds their Kronecker products.
    Energies are summed over `antennas`. It is a seeded estimate that sets the rate to about 1%.
    """
    passing = (filters[energy(filters) > 0.5] for filters in axes)  # clutter's own filter is 0
    grams = [filters.conj() @ filters.T for filters in passing if len(filters) > 1]
    count = math.prod(map(len, grams))
    cells = float(count)
    if len(grams) > 1 and count > _MOST_CELLS:  # too many to sample: err on the strict side
        return (
            effective_cells([axes[0]], antennas, p_fa * len(axes[0]) / count) * count / len(axes[0])
        )
    if grams:
        for _ in range(2):
            cells = count * _mean_share(grams, antennas, p_fa / cells)
    return cells


def mixing_matrix(gram: NDArray[Any]) -> NDArray[Any]:
    """A matrix A with A Aᴴ = `gram`, in the fewest columns. It correlates white noise so."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > 1e-7 * values[-1]
    return np.asarray(vectors[:, keep] * np.sqrt(values[keep]))


def _mean_share(grams: Sequence[Complex], antennas: int, p_cell: float) -> float:
    """The mean of 1/(filters that cross), given that one crosses with probability `p_cell`."""
    rng, threshold = np.random.default_rng(0), cfar_threshold(antennas, p_cell)
    mixings = [mixing_matrix(gram).T.astype(np.complex64) for gram in grams]
    rows, shares = np.arange(_DRAWS_AT_ONCE), []
    for _ in range(_DRAWS // _DRAWS_AT_ONCE):
        noise = complex_normal(rng, (*map(len, mixings), _DRAWS_AT_ONCE, antennas), np.complex64)
        overlap = np.ones((_DRAWS_AT_ONCE, 1), np.complex64)
        cell = np.zeros(_DRAWS_AT_ONCE, np.int64)
        for gram, mixing in zip(grams, mixings, strict=True):
            noise = np.tensordot(noise, mixing, (0, 0))
            place = rng.integers(len(gram), size=_DRAWS_AT_ONCE)
            overlap = (
                overlap[:, :, None] * gram[:, place].T[:, None].astype(np.complex64)
            ).reshape(_DRAWS_AT_ONCE, -1)
            cell = cell * len(gram) + place
        outputs = noise.reshape(_DRAWS_AT_ONCE, antennas, -1).transpose(0, 2, 1)
        # Force one cell of each draw over the threshold, and move the others as they correlate.
        forced = cfar_threshold(antennas, p_cell * (1 - rng.random(_DRAWS_AT_ONCE)))
        own = outputs[rows, cell]
        push = own * (np.sqrt(forced / energy(own)) - 1).astype(np.float32)[:, None]
        crossed = energy(outputs + overlap[..., None] * push[:, None]) > threshold
        shares.append(1 / np.maximum(crossed.sum(axis=1), 1))
    return float(np.mean(shares))


def clutter_threshold(levels: Real, weights: Real, dimensions: int, p_fa: float) -> float:
    """Return the threshold on the energy in `dimensions` complex outputs that holds `p_fa`.

    Clutter adds the energy `levels[i]` with the chance `weights[i]`. All are in units of the noise.
    """
    from scipy.optimize import brentq

    def excess(root: float) -> float:
        tail = np.empty(len(levels))
        # Far above the noise the amplitude is Gaussian, and the exact series stops converging.
        strong = levels > 1e8
        mean = np.sqrt(levels[strong] + dimensions)
        tail[strong] = special.ndtr((mean - root) * 2**0.5)
        near = ~strong & (np.sqrt(levels + dimensions) > root - 30)
        tail[near] = exceedance(levels[near], dimensions, root**2)
        tail[~strong & ~near] = 0
        return float(weights @ tail - p_fa)

    ceiling = np.sqrt(levels.max()) + np.sqrt(cfar_threshold(dimensions, p_fa)) + 1
    return float(brentq(excess, 0, ceiling, rtol=1e-7) ** 2)


def threshold_with_estimate(dimensions: int, p_fa: float, noise_values: float) -> float:
    """As `cfar_threshold`, over a noise estimate from `noise_values` complex values, or ∞."""
    if math.isinf(noise_values):
        return float(cfar_threshold(dimensions, p_fa))
    share = special.betainccinv(dimensions, noise_values, p_fa)
    return float(noise_values * share / (1 - share))
