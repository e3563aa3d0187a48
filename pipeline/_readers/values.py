"""What several readers share: array types, checks of arguments, and angles."""

import numbers

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core import InputError
from bsm_core._for_pipeline import Real

Index = NDArray[np.int64]
Mask = NDArray[np.bool_]

TYPED_PRECISION = 0.01  # 2π is often written as 6.29


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return the argument `name` as an int, or refuse it unless it is whole and in [low, high]."""
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}: got {value!r}, expected a whole number in [{low}, {high}].")
    return int(value)


def checked_carrier(name: str, carrier_hz: ArrayLike) -> float:
    """Return `carrier_hz` as a float, or refuse the argument `name` outside 1 MHz to 10 THz."""
    try:
        hertz = float(np.asarray(carrier_hz, float).item())
    except (TypeError, ValueError):
        hertz = np.nan
    if not 1e6 <= hertz <= 1e13:
        raise InputError(f"{name}: got {carrier_hz!r:.60}, expected hertz in [1e6, 1e13].")
    return hertz


def unit_vectors(zenith_rad: Real, azimuth_rad: Real) -> Real:
    """Return unit vectors [..., (x, y, z)]. Zenith counts from +z, azimuth from +x toward +y."""
    with np.errstate(invalid="ignore"):
        flat = np.sin(zenith_rad)
        parts = flat * np.cos(azimuth_rad), flat * np.sin(azimuth_rad), np.cos(zenith_rad)
    return np.stack(parts, axis=-1)


def azimuth_and_elevation(local: Real) -> tuple[Real, Real]:
    """Return the azimuth and elevation, in degrees, of unit vectors [path, (ahead, left, up)].

    Azimuth is positive to the right of broadside, within ±180°, and elevation is positive upward.
    """
    ahead, left, up = local.T
    return np.rad2deg(np.arctan2(-left, ahead)), np.rad2deg(np.arctan2(up, np.hypot(ahead, left)))


def exceed_radians(name: str, angles_deg: Real) -> bool:
    """Whether some angle is too large to be in radians: over π/2 for an elevation, else over 2π."""
    limit = np.pi / 2 if "el" in name.split("_") or "elevation" in name else 2 * np.pi
    return bool(np.abs(angles_deg).max() > limit + TYPED_PRECISION)


def look_like_radians(name: str, angles_deg: Real) -> bool:
    """Whether all angles fit the range of radians, and some are not whole numbers."""
    if exceed_radians(name, angles_deg):
        return False
    return bool((np.abs(angles_deg - angles_deg.round()) > TYPED_PRECISION).any())
