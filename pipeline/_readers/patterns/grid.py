"""A grid of gains in azimuth and elevation, from points, two cuts, or a solver's theta and phi.

Theta counts from +z, and phi from +x toward +y. The file does not say how the element is mounted.
Unless the user names it, broadside is the axis around which the most power goes. Up is +z, or +y
if broadside is ±z.
"""

import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsm_core import InputError
from bsm_core._for_pipeline import Real
from pipeline._readers.csv import MAX_ROWS
from pipeline._readers.values import azimuth_and_elevation, unit_vectors

DIPOLE_DBI = 2.15

_ANGLE_DECIMALS = 6
# In order of preference, for a pattern that sends as much power along several.
AXES = {
    "+z": (0, 0, 1),
    "+x": (1, 0, 0),
    "+y": (0, 1, 0),
    "-z": (0, 0, -1),
    "-x": (-1, 0, 0),
    "-y": (0, -1, 0),
}
_AS_MUCH_POWER = 0.97
_IN_PLANE = 1e-9
_WIDEST_PHI_STEP_DEG = 90  # a wider gap between two values of phi was not measured


class Grid(NamedTuple):
    """Gains `gain_db[elevation, azimuth]`, on axes that ascend."""

    azimuth_deg: Real
    elevation_deg: Real
    gain_db: Real


class Cut(NamedTuple):
    """The gains along one plane through broadside, at angles that ascend."""

    angle_deg: Real
    gain_db: Real

    @property
    def broadside_db(self) -> float:
        return float(np.interp(0, self.angle_deg, self.gain_db))


def grid_of_points(path: Path, azimuth_deg: Real, elevation_deg: Real, gain_db: Real) -> Grid:
    """Arrange points, in any order, that fill a grid or its two cuts through broadside."""
    azimuth_deg, elevation_deg = signed_deg(azimuth_deg), elevation_deg.round(_ANGLE_DECIMALS)
    azimuths, elevations, level = _mean_on_grid(path, azimuth_deg, elevation_deg, gain_db)
    known = ~np.isnan(level)
    if known.all():
        return Grid(azimuths, elevations, level)
    on_cuts = (azimuth_deg == 0) | (elevation_deg == 0)
    if on_cuts.all() and known[elevations == 0].all() and known[:, azimuths == 0].all():
        horizontal = Cut(azimuths, level[elevations == 0][0])
        return grid_of_cuts(path, horizontal, Cut(elevations, level[:, azimuths == 0][:, 0]))
    empty_row, empty_column = np.argwhere(~known)[0]
    raise InputError(
        f"{path}: got no gain for azimuth {azimuths[empty_column]:g}° at elevation "
        f"{elevations[empty_row]:g}°, expected every azimuth at every elevation, or only the two "
        "cuts through broadside."
    )


def _mean_on_grid(path: Path, across_deg: Real, up_deg: Real, gain_db: Real) -> Grid:
    """Return the angles that occur, and the mean gain in each cell, or NaN without a point.

    A cell has several points if its direction is given as both 0° and 360°, or in both cuts.
    """
    columns, column = np.unique(across_deg, return_inverse=True)
    rows, row = np.unique(up_deg, return_inverse=True)
    _check_grid_size(path, columns.size, rows.size)
    cell = row * columns.size + column
    count = np.bincount(cell, minlength=rows.size * columns.size)
    mean = np.bincount(cell, gain_db, count.size) / np.where(count, count, np.nan)
    return Grid(columns, rows, mean.reshape(rows.size, -1))


def grid_of_cuts(path: Path, horizontal: Cut, vertical: Cut) -> Grid:
    """Return the grid that is the sum of two cuts in dB, as TR 38.901 builds its element.

    The horizontal cut is first shifted to meet the vertical one at broadside. The lowest gain of
    either cut is then the grid's floor.
    """
    _check_grid_size(path, horizontal.angle_deg.size, vertical.angle_deg.size)
    sideways = horizontal.gain_db - horizontal.broadside_db
    floor = min(vertical.gain_db.min(), vertical.broadside_db + sideways.min())
    level = np.maximum(np.add.outer(vertical.gain_db, sideways), floor)
    return Grid(horizontal.angle_deg, vertical.angle_deg, level)


def signed_deg(angle_deg: Real) -> Real:
    """Wrap angles into (-180°, 180°], rounded so that equal ones compare equal."""
    return np.asarray((180 - (180 - angle_deg) % 360).round(_ANGLE_DECIMALS))


def _check_grid_size(path: Path, azimuths: int, elevations: int) -> None:
    """Refuse a grid with more points than a table has rows, before it is allocated."""
    if azimuths * elevations > MAX_ROWS:
        raise InputError(
            f"{path}: got {azimuths:,} different azimuths and {elevations:,} elevations, expected "
            f"a grid of at most {MAX_ROWS:,} points."
        )


def grid_of_theta_phi(
    path: Path, theta_deg: Real, phi_deg: Real, gain_db: Real, named_axis: str | None
) -> Grid:
    """Take a grid in theta and phi, or cuts. A single cut is the horizontal one."""
    directions = unit_vectors(np.deg2rad(theta_deg), np.deg2rad(phi_deg))
    broadside = named_axis or _axis_of_most_power(directions, gain_db)
    why = "as named" if named_axis else "where the most power goes"
    up = _up(directions, broadside)
    left = np.cross(AXES[up], AXES[broadside])
    frame = np.array([AXES[broadside], left, AXES[up]], float)
    local = directions @ frame.T
    local[np.abs(local) < _IN_PLANE] = 0

    horizontal, vertical = local[:, 2] == 0, local[:, 1] == 0
    if not local[:, 0].any():
        raise InputError(f"{path}: got a cut across {broadside}, expected one through it.")
    if (horizontal | vertical).all():
        used = horizontal | (local[:, 0] >= 0)  # of the vertical cut, only the half in front
        grid = grid_of_points(path, *azimuth_and_elevation(local[used]), gain_db[used])
    else:
        grid = _resample(frame, *_sphere_grid(path, theta_deg, phi_deg, gain_db))
    in_front = grid.azimuth_deg[np.abs(grid.azimuth_deg) <= 90]
    if not ((in_front < 0).any() and (in_front > 0).any()):
        raise InputError(
            f"{path}: got gains that do not surround {broadside}, {why}, expected them on both "
            "sides of it. Export the whole sphere, or whole cuts."
        )
    right = next(name for name, axis in AXES.items() if np.array_equal(axis, -left))
    warnings.warn(
        f"{path}: broadside is taken as {broadside}, {why}, with {up} up and {right} to the right.",
        stacklevel=4,
    )
    return grid


def _axis_of_most_power(directions: Real, gain_db: Real) -> str:
    """Return the name, like "+x", of the axis on whose side the most power leaves.

    The power is summed over an even spiral of directions, so that the file's steps do not weigh.
    Each takes the gain of the file's nearest point, or none if that is over 30° away.
    """
    from scipy.spatial import KDTree

    height = np.linspace(-1, 1, 8001)
    even = unit_vectors(np.arccos(height), np.pi * (3 - 5**0.5) * np.arange(height.size))
    _, nearest = KDTree(directions).query(even, distance_upper_bound=2 * np.sin(np.pi / 12))
    power = np.append(10 ** ((gain_db - gain_db.max()) / 10), 0)[nearest]
    along = {name: power @ np.maximum(even @ axis, 0) ** 2 for name, axis in AXES.items()}
    return next(name for name in AXES if along[name] >= _AS_MUCH_POWER * max(along.values()))


def _up(directions: Real, broadside: str) -> str:
    """Return the normal of a single cut. Otherwise up is +z, or +y if broadside is ±z."""
    across = [name for name in ("+z", "+y", "+x") if name[1] != broadside[1]]
    cut_normals = [name for name in across if np.abs(directions @ AXES[name]).max() < _IN_PLANE]
    return (cut_normals or across)[0]


def _sphere_grid(
    path: Path, theta_deg: Real, phi_deg: Real, gain_db: Real
) -> tuple[Real, Real, Real]:
    """Return ascending theta in [0°, 180°], ascending phi, and `gain_db[theta, phi]`.

    Phi starts after its widest gap. If it goes all the way round, it ends 360° after its start.
    """
    theta = signed_deg(theta_deg)
    phi = ((phi_deg + 180 * (theta < 0)) % 360).round(_ANGLE_DECIMALS) % 360
    phis, thetas, level = _mean_on_grid(path, phi, np.abs(theta), gain_db)
    for pole in np.flatnonzero(thetas % 180 == 0):  # every phi is the same direction there
        level[pole] = np.nanmean(level[pole])
    holes = np.argwhere(np.isnan(level))
    if holes.size or min(level.shape) < 3:
        found = f"{thetas.size} values of theta and {phis.size} of phi"
        if holes.size:
            found = f"no gain for theta {thetas[holes[0, 0]]:g}° at phi {phis[holes[0, 1]]:g}°"
        raise InputError(
            f"{path}: got {found}, expected a grid with every theta at every phi, or cuts through "
            "broadside in the planes xy, xz or yz."
        )
    gaps = np.diff(phis, append=phis[0] + 360)
    closed = gaps.max() <= _WIDEST_PHI_STEP_DEG
    turns, order = np.divmod(gaps.argmax() + 1 + np.arange(phis.size + int(closed)), phis.size)
    return thetas, phis[order] + 360 * turns, level[:, order]


def _resample(frame: Real, thetas: Real, phis: Real, gain_db: Real) -> Grid:
    """Interpolate the amplitude onto whole degrees of azimuth and elevation, as far as it is known.

    The rows of `frame` are the element's broadside, left and up, in the solver's coordinates.
    """
    from scipy.interpolate import RegularGridInterpolator

    azimuth, elevation = np.meshgrid(np.arange(-179.0, 181), np.arange(-90.0, 91))
    world = unit_vectors(np.deg2rad(90 - elevation), np.deg2rad(-azimuth)) @ frame
    x, y, z = np.moveaxis(world, -1, 0)
    theta = np.rad2deg(np.arctan2(np.hypot(x, y), z)).round(_ANGLE_DECIMALS)
    turn = (np.rad2deg(np.arctan2(y, x)) - phis[0]).round(_ANGLE_DECIMALS) % 360
    phi = phis[0] + np.where(theta % 180 == 0, 0, turn)
    amplitude = RegularGridInterpolator((thetas, phis), 10 ** (gain_db / 20), bounds_error=False)
    level = 20 * np.log10(amplitude((theta, phi)))

    # Keep what the two cuts through broadside span, and shrink that until its corners are known.
    unknown = np.isnan(level)
    rows, columns = ~unknown[azimuth == 0], ~unknown[elevation == 0]
    distance = np.maximum(np.abs(azimuth), np.abs(elevation))
    reach = distance[unknown & np.outer(rows, columns)].min(initial=np.inf)
    rows &= np.abs(elevation[:, 0]) < reach
    columns &= np.abs(azimuth[0]) < reach
    return Grid(azimuth[0, columns], elevation[rows, 0], level[np.ix_(rows, columns)])
