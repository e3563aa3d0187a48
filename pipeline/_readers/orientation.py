"""Arrays placed in a ray tracer's world.

An orientation is (yaw, pitch, roll) in degrees, the rotation Rz(yaw) Ry(pitch) Rx(roll) of
3GPP TR 38.901. Before it, an array faces +x, its columns count along +y and its rows along -z.
A path along the unit vector k reaches an element with the phase +2π d (column k·y - row k·z).
Our steering vectors have -2π d (column u + row v), so u = -k·y and v = k·z: azimuth is positive
to the right of broadside, and elevation upward.
"""

import numbers

import numpy as np
from numpy.typing import ArrayLike

from bsm_core import InputError
from bsm_core._numerics import Real

FACING_BS = "facing_bs"
MAX_TRACED_ELEMENTS = 65536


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


def rotations(name: str, orientation: ArrayLike, count: int) -> Real:
    """Return matrices [count, 3, 3] with columns broadside, left and up, in world coordinates.

    `orientation` is a yaw, a (yaw, pitch, roll) or `count` such triples, in degrees. Anything else
    raises an InputError that names the argument `name`.
    """
    expected = "a yaw or (yaw, pitch, roll) in degrees"
    if count > 1:
        expected += f", or one such triple for each of {count} receivers"
    try:
        angles = np.asarray(orientation, float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: got {orientation!r:.60}, expected {expected}.") from None
    if angles.shape not in ((), (3,), (1, 3), (count, 3)):
        raise InputError(f"{name}: got shape {angles.shape}, expected {expected}.")
    if not np.isfinite(angles).all():
        raise InputError(f"{name}: got an angle that is not finite, expected {expected}.")
    if angles.ndim == 0:
        angles = angles * np.array([1.0, 0.0, 0.0])
    angles = np.deg2rad(angles.reshape(-1, 3))
    matrix = (
        _plane_rotations(angles[:, 0], 0, 1)
        @ _plane_rotations(angles[:, 1], 2, 0)
        @ _plane_rotations(angles[:, 2], 1, 2)
    )
    return np.broadcast_to(matrix, (count, 3, 3))


def faces_bs(tag_orientation: object) -> bool:
    """Whether the user asks for tags that are turned toward the base station."""
    return isinstance(tag_orientation, str) and tag_orientation == FACING_BS


def orientations_facing(toward: Real) -> Real:
    """Return (yaw, 0, 0) in degrees for each world vector of `toward` [receiver, 3].

    An array so turned faces the vector's azimuth and stays upright, whatever its elevation.
    """
    return np.outer(np.rad2deg(np.arctan2(toward[:, 1], toward[:, 0])), [1.0, 0.0, 0.0])


def corner_from_centre(end: str, elements: int, rows: int, spacing: float) -> Real:
    """Return the vector (ahead, left, up) from a panel's centre to element 0, in wavelengths.

    Element 0 is at the top right, looking ahead. `end` is "bs" or "tag", for the error raised if
    `rows` does not divide `elements`.
    """
    elements = whole_number(f"{end}_elements", elements, 1, MAX_TRACED_ELEMENTS)
    columns, left_over = divmod(elements, whole_number(f"{end}_rows", rows, 1, elements))
    if left_over:
        raise InputError(f"{end}_rows: got {rows}, expected a divisor of {elements} elements.")
    return np.asarray(np.array([0, 1 - columns, rows - 1]) * checked_spacing(spacing) / 2)


def checked_spacing(tag_spacing: object) -> float:
    """Return `tag_spacing` as a float, or refuse it unless it is 0.01 to 10 wavelengths."""
    if not isinstance(tag_spacing, numbers.Real) or not 0.01 <= float(tag_spacing) <= 10:
        raise InputError(f"tag_spacing: got {tag_spacing!r}, expected wavelengths in [0.01, 10].")
    return float(tag_spacing)


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """Return the argument `name` as an int, or refuse it unless it is whole and in [low, high]."""
    if not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name}: got {value!r}, expected a whole number in [{low}, {high}].")
    return int(value)


def _plane_rotations(angle: Real, start: int, toward: int) -> Real:
    """Return rotations [len(angle), 3, 3] that turn the axis `start` toward the axis `toward`."""
    matrix = np.tile(np.eye(3), (angle.size, 1, 1))
    matrix[:, start, start] = matrix[:, toward, toward] = np.cos(angle)
    matrix[:, toward, start] = np.sin(angle)
    matrix[:, start, toward] = -np.sin(angle)
    return matrix
