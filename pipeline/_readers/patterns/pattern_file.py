"""An element's pattern from a user's file: a table, FEKO's .ffe, or the MSI Planet format."""

import warnings
from pathlib import Path

import numpy as np

from bsm_core import ElementPattern, InputError
from bsm_core._for_pipeline import peak_direction_deg
from pipeline._io import user_path
from pipeline._readers.csv import read_lines
from pipeline._readers.patterns.feko import as_table, is_feko
from pipeline._readers.patterns.grid import AXES
from pipeline._readers.patterns.msi import is_msi, read_msi
from pipeline._readers.patterns.table import read_pattern_table, refuse_axis
from pipeline._readers.values import checked_carrier

# A pattern faces elsewhere if its peak is further from broadside, and higher, than both of these.
_LARGEST_TILT_DEG = 45
_LARGEST_RIPPLE_DB = 3


def read_pattern(
    path: str | Path,
    *,
    encoding: str | None = None,
    carrier_hz: float | None = None,
    axis: str | None = None,
) -> ElementPattern:
    """Read an antenna element's pattern from a table, a FEKO far field or an MSI Planet file.

    A table gives gains over azimuth and elevation, over theta and phi as HFSS and CST export
    them, or along one or two cuts. With theta and phi, a warning names the axes that were taken.
    docs/radio.md has the formats.

    Args:
        path: The file. Its content decides the format, whatever its extension.
        encoding: A code page, such as "cp1251". UTF-8 and UTF-16 need none.
        carrier_hz: Which of a table's several frequencies to read: the nearest, within 1%.
            A file with one frequency is read whatever the carrier.
        axis: The axis that a pattern over theta and phi faces, such as "+z" or "-x". By default
            it is the one around which the most power goes.

    Returns:
        The pattern, scaled to 1 at broadside.

    Raises:
        InputError: The file cannot be read with certainty. The message names the cause.

    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     file = pathlib.Path(folder, "patch.csv")
    ...     _ = file.write_text("Angle (deg),Gain (dBi)\\n-90,-14\\n0,6\\n90,-14\\n")
    ...     pattern = read_pattern(file)
    >>> pattern.broadside_dbi, pattern.amplitude([0, 90], 0).round(6).tolist()
    (6.0, [1.0, 0.1])
    """
    path = user_path(path)
    carrier = None if carrier_hz is None else checked_carrier("carrier_hz", carrier_hz)
    if axis not in (None, *AXES):
        raise InputError(f"axis: got {axis!r:.60}, expected one of {', '.join(AXES)}.")
    lines = read_lines(path, encoding=encoding)
    if is_msi(lines):
        refuse_axis(path, axis)
        grid, peak_dbi = read_msi(path, lines)
    else:
        table = as_table(lines) if is_feko(lines) else lines
        grid, peak_dbi = read_pattern_table(path, table, carrier, axis)
    try:
        pattern = ElementPattern.from_grid(**grid._asdict(), peak_dbi=peak_dbi)
    except InputError as error:
        raise InputError(f"{path}, {error}") from None
    _warn_if_facing_elsewhere(path, pattern)
    return pattern


def _warn_if_facing_elsewhere(path: Path, pattern: ElementPattern) -> None:
    azimuth, elevation = peak_direction_deg(
        pattern.azimuth_deg, pattern.elevation_deg, pattern.amplitudes
    )
    forward = np.cos(np.deg2rad([azimuth, elevation])).prod()
    excess_db = 20 * np.log10(pattern.amplitudes.max())
    if forward < np.cos(np.deg2rad(_LARGEST_TILT_DEG)) and excess_db > _LARGEST_RIPPLE_DB:
        warnings.warn(
            f"{path} peaks at azimuth {azimuth:g}° and elevation {elevation:g}°, "
            f"{excess_db:.1f} dB above broadside, which is at 0° and 0°. If the element faces "
            "another axis, give its pattern over theta and phi, and name the axis.",
            stacklevel=3,
        )
