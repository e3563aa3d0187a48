"""From a pattern's measured points, or its two cuts, to a grid of gains."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from bsm_core import InputError
from bsm_core._numerics import Index, Real
from bsm_core._settings import MAX_PATTERN_POINTS

DIPOLE_DBI = 2.15
ANGLE_DECIMALS = 6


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
        """The gain at the angle 0, interpolated in dB."""
        return float(np.interp(0, self.angle_deg, self.gain_db))


def grid_of_points(path: Path, azimuth_deg: Real, elevation_deg: Real, gain_db: Real) -> Grid:
    """Arrange points, in any order, as a grid with azimuths in (-180°, 180°].

    Gains for one direction are averaged in dB. The points must fill the grid or be its two cuts
    through broadside, or else an InputError names a missing one.
    """
    azimuths, column = np.unique(signed_deg(azimuth_deg), return_inverse=True)
    elevations, row = np.unique(elevation_deg.round(ANGLE_DECIMALS), return_inverse=True)
    check_grid_size(path, azimuths.size, elevations.size)
    level = mean_on_grid(row, column, gain_db)
    known = ~np.isnan(level)
    if known.all():
        return Grid(azimuths, elevations, level)
    on_cuts = (azimuths[column] == 0) | (elevations[row] == 0)
    if on_cuts.all() and known[elevations == 0].all() and known[:, azimuths == 0].all():
        horizontal = Cut(azimuths, level[elevations == 0][0])
        return grid_of_cuts(path, horizontal, Cut(elevations, level[:, azimuths == 0][:, 0]))
    empty_row, empty_column = np.argwhere(~known)[0]
    raise InputError(
        f"{path}: got no gain for azimuth {azimuths[empty_column]:g}° at elevation "
        f"{elevations[empty_row]:g}°, expected every azimuth at every elevation, or only the two "
        "cuts through broadside."
    )


def mean_on_grid(row: Index, column: Index, gain_db: Real) -> Real:
    """Return the mean gain in each cell [row, column], and NaN in a cell without a point.

    A cell has several points if its direction is given as both 0° and 360°, or in both cuts.
    """
    shape = row.max() + 1, column.max() + 1
    cell = row * shape[1] + column
    count = np.bincount(cell, minlength=shape[0] * shape[1])
    mean = np.bincount(cell, gain_db, count.size) / np.where(count, count, np.nan)
    return mean.reshape(shape)


def grid_of_cuts(path: Path, horizontal: Cut, vertical: Cut) -> Grid:
    """Return the grid that is the sum of two cuts in dB, as TR 38.901 builds its element.

    The horizontal cut is first shifted to meet the vertical one at broadside. The lowest gain of
    either cut is then the grid's floor.
    """
    check_grid_size(path, horizontal.angle_deg.size, vertical.angle_deg.size)
    sideways = horizontal.gain_db - horizontal.broadside_db
    floor = min(vertical.gain_db.min(), vertical.broadside_db + sideways.min())
    level = np.maximum(np.add.outer(vertical.gain_db, sideways), floor)
    return Grid(horizontal.angle_deg, vertical.angle_deg, level)


def signed_deg(angle_deg: Real) -> Real:
    """Wrap angles into (-180°, 180°], rounded to `ANGLE_DECIMALS`."""
    return np.asarray((180 - (180 - angle_deg) % 360).round(ANGLE_DECIMALS))


def check_grid_size(path: Path, azimuths: int, elevations: int) -> None:
    """Refuse a grid with too many points, before it is allocated."""
    if azimuths * elevations > MAX_PATTERN_POINTS:
        raise InputError(
            f"{path}: got {azimuths:,} different azimuths and {elevations:,} elevations, expected "
            f"a grid of at most {MAX_PATTERN_POINTS:,} points."
        )
