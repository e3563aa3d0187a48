"""From gains over a solver's theta and phi to a grid of azimuth and elevation.

Theta counts from +z, and phi from +x toward +y. The file does not say how the element is mounted.
Broadside is taken to be the axis nearest to the peak. Up is +z, or +y if broadside is ±z.
"""

import warnings
from pathlib import Path

import numpy as np

from bsm_core import InputError
from bsm_core._numerics import Real
from pipeline._readers.orientation import azimuth_and_elevation, unit_vectors
from pipeline._readers.pattern_grid import (
    ANGLE_DECIMALS,
    Grid,
    check_grid_size,
    grid_of_points,
    mean_on_grid,
    signed_deg,
)

# In order of preference, for a pattern that peaks equally near several.
_AXES = {
    "+z": (0, 0, 1),
    "+x": (1, 0, 0),
    "+y": (0, 1, 0),
    "-z": (0, 0, -1),
    "-x": (-1, 0, 0),
    "-y": (0, -1, 0),
}
_IN_PLANE = 1e-9
_WIDEST_PHI_STEP_DEG = 90  # a wider gap between two values of phi was not measured


def grid_of_theta_phi(path: Path, theta_deg: Real, phi_deg: Real, gain_db: Real) -> Grid:
    """Turn gains on a grid in theta and phi, or on cuts, into a grid of azimuth and elevation.

    Broadside is the axis nearest to the peak, and a warning names the axes. A single cut is the
    horizontal one. Gains that do not lie on both sides of broadside are refused.
    """
    directions = unit_vectors(np.deg2rad(theta_deg), np.deg2rad(phi_deg))
    broadside, up = _broadside_and_up(directions, gain_db)
    left = np.cross(_AXES[up], _AXES[broadside])
    frame = np.array([_AXES[broadside], left, _AXES[up]], float)
    local = directions @ frame.T
    local[np.abs(local) < _IN_PLANE] = 0

    horizontal, vertical = local[:, 2] == 0, local[:, 1] == 0
    if (horizontal | vertical).all():
        used = horizontal | (local[:, 0] >= 0)  # of the vertical cut, only the half in front
        grid = grid_of_points(path, *azimuth_and_elevation(local[used]), gain_db[used])
    else:
        grid = _resample(frame, *_sphere_grid(path, theta_deg, phi_deg, gain_db))
    in_front = grid.azimuth_deg[np.abs(grid.azimuth_deg) <= 90]
    if not ((in_front < 0).any() and (in_front > 0).any()):
        raise InputError(
            f"{path}: got gains that do not surround {broadside}, the axis nearest to the peak, "
            "expected them on both sides of it. Export the whole sphere, or whole cuts."
        )
    right = next(name for name, axis in _AXES.items() if np.array_equal(axis, -left))
    warnings.warn(
        f"{path}: broadside is taken as {broadside}, the axis nearest to the peak, with {up} up "
        f"and {right} to the right.",
        stacklevel=4,
    )
    return grid


def _broadside_and_up(directions: Real, gain_db: Real) -> tuple[str, str]:
    """Return the names, like "+x", of the axis nearest to the peak and of the axis that points up.

    Up is the normal of a single cut. Otherwise it is +z, or +y if broadside is ±z.
    """
    peaks = directions[gain_db == gain_db.max()]
    broadside = max(_AXES, key=lambda name: (peaks @ _AXES[name]).max().round(9))
    across = [name for name in ("+z", "+y", "+x") if name[1] != broadside[1]]
    cut_normals = [name for name in across if np.abs(directions @ _AXES[name]).max() < _IN_PLANE]
    return broadside, (cut_normals or across)[0]


def _sphere_grid(
    path: Path, theta_deg: Real, phi_deg: Real, gain_db: Real
) -> tuple[Real, Real, Real]:
    """Return ascending theta in [0°, 180°], ascending phi, and `gain_db[theta, phi]`.

    Phi starts after its widest gap. If it goes all the way round, it ends 360° after its start.
    """
    theta = signed_deg(theta_deg)
    phi = ((phi_deg + 180 * (theta < 0)) % 360).round(ANGLE_DECIMALS) % 360
    thetas, row = np.unique(np.abs(theta), return_inverse=True)
    phis, column = np.unique(phi, return_inverse=True)
    check_grid_size(path, phis.size, thetas.size)
    level = mean_on_grid(row, column, gain_db)
    for pole in np.flatnonzero(thetas % 180 == 0):  # every phi is the same direction there
        level[pole] = np.nanmean(level[pole])
    holes = np.argwhere(np.isnan(level))
    if holes.size or min(level.shape) < 3:
        found = f"{thetas.size} values of theta and {phis.size} of phi"
        if holes.size:
            found = f"no gain for theta {thetas[holes[0, 0]]:g}° at phi {phis[holes[0, 1]]:g}°"
        raise InputError(
            f"{path}: got {found}, expected a grid with every theta at every phi, or cuts through "
            "the peak in the planes xy, xz or yz."
        )
    gaps = np.diff(phis, append=phis[0] + 360)
    closed = gaps.max() <= _WIDEST_PHI_STEP_DEG
    turns, order = np.divmod(gaps.argmax() + 1 + np.arange(phis.size + closed), phis.size)
    return thetas, phis[order] + 360 * turns, level[:, order]


def _resample(frame: Real, thetas: Real, phis: Real, gain_db: Real) -> Grid:
    """Interpolate the amplitude onto whole degrees of azimuth and elevation, as far as it is known.

    The rows of `frame` are the element's broadside, left and up, in the solver's coordinates.
    """
    from scipy.interpolate import RegularGridInterpolator

    azimuth, elevation = np.meshgrid(np.arange(-179.0, 181), np.arange(-90.0, 91))
    world = unit_vectors(np.deg2rad(90 - elevation), np.deg2rad(-azimuth)) @ frame
    x, y, z = np.moveaxis(world, -1, 0)
    theta = np.rad2deg(np.arctan2(np.hypot(x, y), z)).round(ANGLE_DECIMALS)
    turn = (np.rad2deg(np.arctan2(y, x)) - phis[0]).round(ANGLE_DECIMALS) % 360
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
