"""Directions as an array sees them: its response, its elements' gain, and the sector's equal bins.

Directions and widths are direction cosines, u = sin θ.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from bsm_core._numerics import ROUNDING, Complex, Index, Real
from bsm_core._settings import BS_SPACING, ElementPattern, Panel, Site

_TR38901_WIDTH_DEG, _TR38901_FLOOR_DB = 65.0, 30.0


def steering(elements: int, direction: ArrayLike, spacing: float = BS_SPACING) -> Complex:
    """A line array's response a(u)[m] = exp(-j 2π d m u).

    Args:
        elements: The number of elements.
        direction: The direction cosines u = sin θ, of any shape.
        spacing: d in wavelengths. The BS has 0.5, and the tag usually 0.25.

    Returns:
        Entries of unit modulus, of shape `direction` + (elements,).

    >>> steering(2, 1.0, spacing=0.25).round(12).tolist()
    [(1+0j), -1j]
    """
    phase = np.multiply.outer(np.asarray(direction, float), np.arange(elements))
    return np.asarray(np.exp(-2j * np.pi * spacing * phase))


def beam_count(width: ArrayLike, sector: ArrayLike = 2.0) -> Index:
    """K = ceil(Ω/Θ), safe against rounding.

    Args:
        width: The beamwidth Θ in direction cosine, of any shape.
        sector: The sector's width Ω in direction cosine.

    Returns:
        The number of beams that cover the sector, as integers of the same shape.

    >>> int(beam_count(2 / 49))
    49
    """
    count: Index = np.ceil(np.divide(sector, width) * (1 - ROUNDING)).astype(int)
    return count


def panel_response(
    panel: Panel, u: ArrayLike, v: ArrayLike, spacing: float | None = None
) -> Complex:
    """exp(-j2π spacing (column · u + row · v)), row by row; shape `u` + (elements,)."""
    spacing = panel.spacing if spacing is None else spacing
    across = steering(panel.columns, u, spacing)
    if panel.rows == 1:
        return across
    response = steering(panel.rows, v, spacing)[..., :, None] * across[..., None, :]
    return response.reshape(*response.shape[:-2], panel.elements)


def cell_of(
    panel: Panel, grid: tuple[int, int], u: Real, v: Real, *, nearest: bool = False
) -> Index:
    """Return the number of the codebook's cell that holds each direction, or one of its aliases.

    `grid` is (rows, columns), and cells count along each row first. Outside the sector the result
    is -1, or with `nearest` the closest cell.
    """

    def along(direction: Real, count: int, sector: float, span: float) -> Index:
        """The bin of each direction along one axis, or -1 outside the sector."""
        if nearest:
            direction = np.clip(direction, -sector / 2, sector / 2)
        if span == sector:
            return bin_of(direction, count, sector)
        alias = bin_of((direction + span / 2) % span - span / 2, count, span)
        return np.where(bin_of(direction, 1, sector) < 0, -1, alias)

    column = along(u, grid[1], panel.sector, panel.span)
    if panel.rows == 1:
        return column
    row = along(v, grid[0], panel.vertical_sector, panel.vertical_span)
    return np.where((row < 0) | (column < 0), -1, row * grid[1] + column)


def bin_centres(count: int, sector: float) -> Real:
    """Return the centres of `count` equal bins of [-sector/2, sector/2], in rising order."""
    return (np.arange(count) + 0.5) * (sector / count) - sector / 2


def bin_of(direction: Real, count: int, sector: float) -> Index:
    """Return which of `count` equal bins of [-sector/2, sector/2] holds each direction, or -1."""
    position = direction.astype(float) / sector + 0.5
    inside = np.abs(position - 0.5) <= 0.5 + 1e-7  # single precision can overshoot the edge
    return np.where(inside, np.minimum((position * count).astype(np.int64), count - 1), -1)


def quantise(phasors: Complex, bits: int | None) -> Complex:
    """Unit phasors at the nearest of 2^bits phases, or at their own phase for None."""
    phase = np.angle(phasors)
    if bits is not None:
        step = 2 * np.pi / 2**bits
        phase = step * np.floor(phase / step + 0.5 + ROUNDING)  # exact ties all go one way
    return np.asarray(np.exp(1j * phase))


def width_deg(width: ArrayLike) -> Real:
    """The angle that a beam of this width spans at broadside.

    >>> float(width_deg(2.0))
    180.0
    """
    return np.asarray(2 * np.rad2deg(np.arcsin(np.minimum(np.divide(width, 2), 1))))


@dataclass(frozen=True, eq=False)
class Directions:
    """Unit vectors: u = cos(el) sin(az), v = sin(el), and `forward` = cos(el) cos(az).

    Without `vertical` they are level, and without `ahead` they lie in front.
    """

    u: Real
    vertical: Real | None = None
    ahead: Real | None = None

    @cached_property
    def v(self) -> Real:
        """The upward direction cosine sin(el), which is 0 for level directions."""
        return np.zeros_like(self.u) if self.vertical is None else self.vertical

    @cached_property
    def forward(self) -> Real:
        """The direction cosine along broadside, which is negative behind the array."""
        if self.ahead is not None:
            return self.ahead
        return np.asarray(np.sqrt(np.maximum(1 - self.u**2 - self.v**2, 0)))

    def __getitem__(self, index: Index | slice | tuple[Index | slice, int | slice]) -> "Directions":
        vertical, ahead = (None if x is None else x[index] for x in (self.vertical, self.ahead))
        return Directions(self.u[index], vertical, ahead)

    def turned(self, angle_rad: Real) -> "Directions":
        """Return the directions with the angle added to each azimuth, toward positive u."""
        cos, sin = (f(angle_rad).astype(self.u.dtype) for f in (np.cos, np.sin))
        u, forward = cos * self.u + sin * self.forward, cos * self.forward - sin * self.u
        return Directions(u, self.vertical, forward)

    def degrees(self) -> tuple[Real, Real]:
        """Return (azimuth from broadside toward positive u, elevation above level) in degrees."""
        return np.rad2deg(np.arctan2(self.u, self.forward)), np.rad2deg(np.arcsin(self.v))


def element_gain(pattern: str | ElementPattern, directions: Directions) -> Real | float:
    """The amplitude g of one pass through an element, which is 1 at broadside.

    >>> round(float(element_gain("cosine", Directions(np.sin([np.pi / 3])))[0] ** 2), 6)
    0.5
    """
    if isinstance(pattern, ElementPattern):
        return pattern.amplitude(*directions.degrees()).astype(directions.u.dtype)
    if pattern == "cosine":
        return np.asarray(np.sqrt(np.maximum(directions.forward, 0)))
    if pattern == "tr38901":
        azimuth, elevation = directions.degrees()
        loss_db = 12 * (azimuth**2 + elevation**2) / _TR38901_WIDTH_DEG**2
        return np.asarray(np.exp(np.minimum(loss_db, _TR38901_FLOOR_DB) * (-math.log(10) / 20)))
    return 1.0


def site_directions(site: Site) -> tuple[Directions, Directions]:
    return (
        Directions(site.bs_direction, site.bs_vertical, site.bs_forward),
        Directions(site.tag_direction, site.tag_vertical, site.tag_forward),
    )


def uniform_directions(
    rng: np.random.Generator, shape: tuple[int, ...], panel: Panel
) -> Directions:
    """Draw directions uniformly from the part of the array's sector inside the unit circle."""

    def draw(size: int | tuple[int, ...], sector: float) -> Real:
        return (rng.random(size, np.float32) - 0.5) * sector

    u = draw(shape, panel.sector)
    if panel.rows == 1:
        return Directions(u)
    v = draw(shape, panel.vertical_sector)
    while outside := (again := u**2 + v**2 > 1).sum():
        u[again], v[again] = draw(outside, panel.sector), draw(outside, panel.vertical_sector)
    return Directions(u, v)
