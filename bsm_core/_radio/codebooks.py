"""Codebooks of both ends.

At λ/4 the tag's round trip sees the same array factor as the BS does at λ/2, so one set of
phases serves both: they differ only in scale. Another spacing stretches the tag's directions.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import ROUNDING, Complex, Real, power
from bsm_core._radio.arrays import bin_centres, panel_response, quantise, steering
from bsm_core._radio.beams import Beams
from bsm_core._radio.flat_top import flat_top_phasors
from bsm_core._settings import InputError, Panel, Scenario

_Kind = str | Callable[..., ArrayLike]
MAX_CODEBOOK_VALUES = 2**24
_COMMON_PHASES = 32
_NEAR_TIE = 1e-6


class _Recipe(NamedTuple):
    """All that one of the usual codebooks is built from. `scale` is each weight's modulus."""

    kind: _Kind
    panel: Panel
    width: float
    bits: int | None
    scale: float
    oversampling: int = 1


_recipes: WeakKeyDictionary[Beams, _Recipe] = WeakKeyDictionary()


def spoiling_factor(elements: int, width: ArrayLike) -> Real:
    """The phase π/M² sqrt((Θ/Θ_min)² - 1), per squared element offset, that widens a beam to Θ."""
    excess = np.maximum(np.multiply(width, elements / 2) ** 2 - 1, 0)
    return np.asarray(np.pi / elements**2 * np.sqrt(excess))


def spoiled_phasors(elements: int, width: float, centres: Real) -> Complex:
    """The paper's codewords, steered and broadened, as unit phasors; (centres, elements)."""
    offset = np.arange(elements) - (elements - 1) / 2
    chirp = np.exp(1j * spoiling_factor(elements, width) * offset**2)
    return np.asarray(steering(elements, centres).conj() * chirp)


def bs_codebook(scenario: Scenario, width: float | None = None) -> Beams:
    """The BS codebook W(Θa): one beam for each of ceil(Ω/Θa) equal bins of the sector.

    Args:
        scenario: Gives the array, the kind of codebook and the phase bits.
        width: Θa in direction cosine, from 2/columns to Ω. By default `codebook.bs_width`.

    Returns:
        Codewords of unit norm, with `weights` of shape (K, M).

    >>> bs_codebook(Scenario(), width=0.5).centres.tolist()
    [-0.75, -0.25, 0.25, 0.75]
    """
    panel, bits = scenario.array.bs, scenario.hardware.bs_phase_bits
    width = scenario.bs_width if width is None else width
    return _build(_Recipe(_kind(scenario), panel, width, bits, panel.elements**-0.5))


def tag_codebook(scenario: Scenario, width: float | None = None) -> Beams:
    """The tag's codebook F(Θ), whose codewords send the echo back where it came from.

    Args:
        scenario: Gives the array, the kind of codebook and the phase bits.
        width: Θ in direction cosine, from the narrowest to Ω. By default `codebook.tag_width`.

    Returns:
        Reflection coefficients of unit modulus, with `weights` of shape (L, N).

    >>> tag_codebook(Scenario()).weights.shape
    (4, 32)
    """
    panel, bits = scenario.array.tag, scenario.hardware.tag_phase_bits
    width = scenario.codebook.tag_width if width is None else width
    return _build(_Recipe(_kind(scenario), panel, width, bits, 1.0))


def with_oversampling(beams: Beams, oversampling: int) -> Beams:
    """The codebook of the same width with this many times the ordinary centres along each axis.

    1 gives the ordinary codebook of a fine one. Beams that came from neither `bs_codebook` nor
    `tag_codebook` have no other form, and are returned as they are.
    """
    recipe = _recipes.get(beams)
    if recipe is None or recipe.oversampling == oversampling:
        return beams
    return _build(recipe._replace(oversampling=oversampling))


@lru_cache(maxsize=8)
def with_ordinary(fine: Beams) -> Beams:
    """A fine codebook followed by the ordinary one, so that each trial can lock on either."""
    ordinary = with_oversampling(fine, 1)
    weights, centres, verticals = (
        np.concatenate([getattr(fine, name), getattr(ordinary, name)])
        for name in ("weights", "centres", "verticals")
    )
    both = replace(fine, weights=weights, centres=centres, verticals=verticals)
    _recipes[both] = _recipes[fine]
    return both


def without_ordinary(beams: Beams) -> Beams:
    """The fine part of a codebook from `with_ordinary`. Any other is returned as it is."""
    recipe = _recipes.get(beams)
    return beams if recipe is None or recipe.oversampling == 1 else _build(recipe)


@lru_cache(maxsize=8)
def one_element(panel: Panel) -> Beams:
    """Return a BS codebook of one codeword that uses only element 0, for unit gain everywhere."""
    weights, origin = np.eye(1, panel.elements, dtype=complex), np.zeros(1)
    return Beams(weights, origin, 2.0, verticals=origin, panel=panel, name="bs_discovery")


def discovery_codebook(scenario: Scenario) -> Beams:
    """The BS codewords of which each frame of discovery takes one."""
    if scenario.protocol.illumination == "sector":
        return one_element(scenario.array.bs)
    return bs_codebook(scenario, scenario.codebook.discovery_width or scenario.array.bs.narrowest)


def _kind(scenario: Scenario) -> _Kind:
    return scenario.codebook.plugin or scenario.codebook.name


@lru_cache(maxsize=32)
def _build(recipe: _Recipe) -> Beams:
    """The recipe's codebook, with read-only weights and codewords that run through u first."""
    kind, panel, width, bits, scale, oversampling = recipe
    if not panel.narrowest * (1 - 1e-6) <= width <= panel.sector * (1 + 1e-6):
        raise InputError(
            f"width: got {width}, expected one in [{panel.narrowest:g}, {panel.sector:g}]."
        )
    up, across = panel.grid(width)
    horizontal = bin_centres(across * (oversampling if panel.columns > 1 else 1), panel.span)
    vertical = bin_centres(up * (oversampling if panel.rows > 1 else 1), panel.vertical_span)
    if (count := horizontal.size * vertical.size) * panel.elements > MAX_CODEBOOK_VALUES:
        raise InputError(
            f"codebook.oversampling: got {oversampling}, which gives {count} codewords of "
            f"{panel.elements} elements, expected at most {MAX_CODEBOOK_VALUES} weights in all."
        )

    def along(elements: int, asked: float, cell: float, count: int, span: float) -> Complex:
        """One axis's phasors, shape (count, elements), for the directions that a codeword sees."""
        centres = bin_centres(count, span * panel.stretch)
        if kind == "flat_top":
            return flat_top_phasors(elements, cell * panel.stretch, centres, bits)
        seen = min(asked * panel.stretch, 2.0)
        if callable(kind):
            return _checked(kind(elements=elements, width=seen, centres=centres), elements, centres)
        return spoiled_phasors(elements, seen, centres)

    phasors = along(panel.columns, width, panel.span / across, len(horizontal), panel.span)
    if panel.rows > 1:
        tall = max(panel.vertical_width(width), 2 / (panel.stretch * panel.rows))
        span = panel.vertical_span
        phasors = np.kron(along(panel.rows, tall, span / up, len(vertical), span), phasors)
    u, v = (x.ravel() for x in np.meshgrid(horizontal, vertical))
    weights = scale * round_codewords(phasors, bits, panel, (u, v), width)
    weights.flags.writeable = u.flags.writeable = v.flags.writeable = False
    beams = Beams(weights, u, width, verticals=v, panel=panel)
    _recipes[beams] = recipe
    return beams


def _checked(given: ArrayLike, elements: int, centres: Real) -> Complex:
    phasors = np.asarray(given, complex)
    if phasors.shape != (len(centres), elements):
        raise InputError(
            f"The codebook plug-in gave shape {phasors.shape}, expected {len(centres), elements}."
        )
    modulus = np.abs(phasors)
    if not (modulus.min() > 0 and np.allclose(modulus, modulus.max(), atol=0)):
        raise InputError(
            f"The codebook plug-in gave moduli from {modulus.min():g} to {modulus.max():g}, "
            "expected all equal: both arrays only shift phases."
        )
    return phasors


def round_codewords(
    phasors: Complex, bits: int | None, panel: Panel, centres: tuple[Real, Real], width: float
) -> Complex:
    """Round each row of `phasors` to 2^bits phases, at the common phase that loses the least.

    A common phase changes no gain before the rounding, but decides what the rounding costs: with
    one bit, a poor one can put a null inside the beam. The loss that counts is the worst over the
    cell of this `width` around the codeword's centre (u, v).
    """
    if bits is None:
        return quantise(phasors, None)
    up, across = panel.grid(width)
    steps = np.linspace(-0.5, 0.5, 5)
    cell = np.meshgrid(steps * panel.span / across, steps * panel.vertical_span / up)
    to_centre = panel_response(panel, *centres, panel.stretch / 2)
    in_cell = panel_response(panel, cell[0].ravel(), cell[1].ravel(), panel.stretch / 2).T

    def gains(codewords: Complex) -> Real:
        return power((codewords * to_centre) @ in_cell) + ROUNDING

    levels = 2**bits
    states = np.exp(2j * np.pi * np.arange(levels) / levels)
    in_steps = np.angle(phasors) * (levels / (2 * np.pi)) + 0.5 + ROUNDING
    exact = gains(quantise(phasors, None))
    best, most_kept = np.empty(phasors.shape, complex), np.zeros(len(phasors))
    for common in np.arange(_COMMON_PHASES) / _COMMON_PHASES:
        rounded = states[np.floor(in_steps + common).astype(np.int64) % levels]
        kept = (gains(rounded) / exact).min(axis=1)
        better = kept > most_kept * (1 + _NEAR_TIE)  # so that every processor chooses alike
        best[better], most_kept[better] = rounded[better], kept[better]
    return best
