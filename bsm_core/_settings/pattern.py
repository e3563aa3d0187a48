"""An antenna element's measured pattern."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core._settings.fields import InputError
from bsm_core._settings.site import freeze_and_digest

_MAX_POINTS = 2_000_000
_NULL_DB = -300.0
_MAX_BROADSIDE_LOSS_DB = 30.0
_EDGE_DEG = 0.01  # a table may stop this short of a direction that it covers


@dataclass(frozen=True, eq=False)
class ElementPattern:
    """An antenna element's amplitude pattern on a grid of directions, scaled to 1 at broadside.

    Build one with `ElementPattern.from_grid` or `pipeline.read_pattern`. Between grid points the
    amplitude is bilinear, and outside the grid the nearest edge holds. Two patterns are equal
    when their shape is, whatever their `peak_dbi`.

    Attributes:
        azimuth_deg: [azimuth] Ascending angles to the right of broadside.
        elevation_deg: [elevation] Ascending angles above broadside.
        amplitudes: [elevation, azimuth] The linear amplitude, relative to broadside.
        peak_dbi: The highest gain in dBi, or None for a pattern with relative gains.
        digest: The SHA-256 of the shape, in hexadecimal. It is computed, whatever is given.
    """

    azimuth_deg: NDArray[np.float64] = field(repr=False)
    elevation_deg: NDArray[np.float64] = field(repr=False)
    amplitudes: NDArray[np.float64] = field(repr=False)
    peak_dbi: float | None
    digest: str

    @classmethod
    def from_grid(
        cls,
        *,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = (0.0,),
        gain_db: ArrayLike,
        peak_dbi: float | None = None,
    ) -> "ElementPattern":
        """Build a pattern from power gains on a grid.

        Args:
            azimuth_deg: [azimuth] Ascending angles to the right of broadside, within ±180°.
                If they go all the way round, they are joined behind the element.
            elevation_deg: [elevation] Ascending angles above broadside, within ±90°.
            gain_db: [elevation, azimuth] Power gains in dB, on any common scale. A null may be
                -inf. One horizontal cut may be given as [azimuth].
            peak_dbi: The highest gain in dBi, if it is known.

        Returns:
            The pattern, scaled to 1 at broadside.

        Raises:
            InputError: The grid is malformed, or broadside is over 30 dB below the peak.

        >>> pattern = ElementPattern.from_grid(azimuth_deg=[-60, 0, 60], gain_db=[-15, 5, -15])
        >>> pattern.amplitude([0, 30, 60, 90], 0).round(6).tolist()
        [1.0, 0.55, 0.1, 0.1]
        """
        azimuth = _checked_axis("azimuth_deg", azimuth_deg, 180)
        elevation = _checked_axis("elevation_deg", elevation_deg, 90)
        level = _checked_gains(gain_db, (elevation.size, azimuth.size))
        azimuth, level = _wrap_azimuths(azimuth, level)
        amplitudes = 10 ** (np.maximum(level - level.max(), _NULL_DB) / 20)
        broadside = float(
            _bilinear(
                amplitudes, _fractional_index(elevation, 0.0), _fractional_index(azimuth, 0.0)
            )
        )
        if (loss := -20 * math.log10(broadside)) > _MAX_BROADSIDE_LOSS_DB:
            peak = peak_direction_deg(azimuth, elevation, amplitudes)
            raise InputError(
                f"gain_db: got a broadside {loss:.0f} dB below the peak at azimuth {peak[0]:g}° "
                f"and elevation {peak[1]:g}°, expected an element that faces 0° and 0°."
            )
        # Rounding gives the same bytes to the same shape on another scale or processor.
        return cls(azimuth, elevation, np.round(amplitudes / broadside, 9), peak_dbi, digest="")

    def __post_init__(self) -> None:
        """Keep fixed copies of the arrays, and their digest."""
        names = "azimuth_deg", "elevation_deg", "amplitudes"
        arrays = {name: np.array(getattr(self, name), float) for name in names}
        for name, array in arrays.items():
            object.__setattr__(self, name, array)
        digest = freeze_and_digest(self.amplitudes.shape, arrays.values())
        object.__setattr__(self, "digest", digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ElementPattern) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    @property
    def broadside_dbi(self) -> float | None:
        """The gain at broadside in dBi, for `link.*_gain_dbi`, or None with relative gains."""
        if self.peak_dbi is None:
            return None
        return round(self.peak_dbi - 20 * math.log10(self.amplitudes.max()), 6)

    def amplitude(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> NDArray[np.float64]:
        """Interpolate the pattern.

        Args:
            azimuth_deg: Angles to the right of broadside, within ±180°.
            elevation_deg: Angles above broadside, which broadcast against the azimuths.

        Returns:
            The linear amplitude g toward each direction, in the broadcast shape.
        """
        rows = _fractional_index(self.elevation_deg, elevation_deg)
        return _bilinear(self.amplitudes, rows, _fractional_index(self.azimuth_deg, azimuth_deg))

    def covers(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> NDArray[np.bool_]:
        """Tell which directions lie within the grid.

        Args:
            azimuth_deg, elevation_deg: The directions, as for `amplitude`.

        Returns:
            True for each direction within the grid, in the broadcast shape.
        """
        return _within(self.azimuth_deg, azimuth_deg) & _within(self.elevation_deg, elevation_deg)

    def check_covers(self, key: str, sector: float, vertical_sector: float) -> None:
        """Refuse a grid that leaves out part of an array's sector.

        Args:
            key: The setting that the message names.
            sector: The sector's width Ω, in direction cosine.
            vertical_sector: Its height Ωv, in direction cosine. For a line it is 0.

        Raises:
            InputError: The grid does not reach the sector's corners.
        """
        u, v = min(sector / 2, 1), min(vertical_sector / 2, 1)
        corner = 1 if u * u + v * v >= 1 else u / math.sqrt(1 - v * v)
        for name, axis, sine, remedy in (
            ("azimuths", self.azimuth_deg, corner, "array.sector"),
            ("elevations", self.elevation_deg, v, "array.vertical_sector"),
        ):
            reach = math.degrees(math.asin(sine))
            if not _within(axis, [-reach, reach]).all():
                raise InputError(
                    f"{key}: got a pattern for {name} from {axis[0]:g}° to {axis[-1]:g}°, expected "
                    f"one that covers the sector's ±{reach:.4g}°. Extend the table, or narrow "
                    f"{remedy}."
                )


def peak_direction_deg(
    azimuth_deg: NDArray[np.float64],
    elevation_deg: NDArray[np.float64],
    amplitudes: NDArray[np.float64],
) -> tuple[float, float]:
    """Return the azimuth and elevation of a grid's peak: of several, that nearest to broadside."""
    rows, columns = np.nonzero(amplitudes == amplitudes.max())
    azimuths, elevations = azimuth_deg[columns], elevation_deg[rows]
    nearest = np.hypot(azimuths, elevations).argmin()
    return float(azimuths[nearest]), float(elevations[nearest])


def _checked_axis(name: str, values: ArrayLike, limit: float) -> NDArray[np.float64]:
    axis = np.array(values, float)
    if axis.ndim != 1 or not axis.size or not (np.abs(axis) <= limit).all():
        raise InputError(f"{name}: expected a list of angles within ±{limit}°.")
    if (np.diff(axis) <= 0).any():
        raise InputError(f"{name}: expected angles that ascend.")
    return axis


def _checked_gains(gain_db: ArrayLike, shape: tuple[int, int]) -> NDArray[np.float64]:
    level = np.atleast_2d(np.asarray(gain_db, float))
    if level.shape != shape:
        raise InputError(f"gain_db: got shape {level.shape}, expected {shape}: elevation, azimuth.")
    if level.size > _MAX_POINTS:
        raise InputError(f"gain_db: got {level.size:,} points, expected at most {_MAX_POINTS:,}.")
    if not np.isfinite(level.max()):
        raise InputError(f"gain_db: got {level.max()}, expected numbers, or -inf in a null.")
    return level


def _wrap_azimuths(
    azimuth: NDArray[np.float64], level: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """If the grid goes all the way round, repeat each end's column 360° away, at the other."""
    gap = azimuth[0] + 360 - azimuth[-1]
    if azimuth.size < 3 or not 0 < gap <= np.diff(azimuth).max() + _EDGE_DEG:
        return azimuth, level
    joined = np.concatenate([azimuth[-1:] - 360, azimuth, azimuth[:1] + 360])
    return joined, np.hstack([level[:, -1:], level, level[:, :1]])


def _within(axis: NDArray[np.float64], angles: ArrayLike) -> NDArray[np.bool_]:
    angles = np.asarray(angles, float)
    return np.asarray((axis[0] - _EDGE_DEG <= angles) & (angles <= axis[-1] + _EDGE_DEG))


def _fractional_index(axis: NDArray[np.float64], angles: ArrayLike) -> NDArray[np.float64]:
    """Return each angle's fractional index on the axis, clipped to its ends."""
    angles, steps = np.asarray(angles, float), np.diff(axis)
    if steps.size and np.ptp(steps) < 1e-9:  # an even grid needs no search
        return np.asarray(np.clip((angles - axis[0]) / steps.mean(), 0, steps.size))
    return np.asarray(np.interp(angles, axis, np.arange(axis.size)))


def _bilinear(
    grid: NDArray[np.float64], row: NDArray[np.float64], column: NDArray[np.float64]
) -> NDArray[np.float64]:
    top, left = row.astype(np.intp), column.astype(np.intp)
    corner, width = top * grid.shape[1] + left, grid.shape[1]

    def along_row(start: NDArray[np.intp]) -> NDArray[np.float64]:
        # At an edge the neighbour has no weight, so any value will do.
        here, beside = grid.take(start, mode="clip"), grid.take(start + 1, mode="clip")
        return np.asarray(here + (column - left) * (beside - here))

    first = along_row(corner)
    return np.asarray(first + (row - top) * (along_row(corner + width) - first))
