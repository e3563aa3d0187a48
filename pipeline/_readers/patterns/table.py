"""An element pattern's table, as people, solvers and chambers lay it out, as a grid of gains."""

import itertools
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from bsm_core._for_pipeline import Real
from pipeline._readers.csv import (
    Column,
    Header,
    Layout,
    check_columns,
    clean_text,
    find_header,
    normalise,
    number_in,
    quoted,
    read_columns,
)
from pipeline._readers.patterns.grid import (
    DIPOLE_DBI,
    Grid,
    grid_of_points,
    grid_of_theta_phi,
    signed_deg,
)
from pipeline._readers.values import Mask, look_like_radians

# Columns with one entry for each gain in the file: "line", "gain_db", its angles, "frequency".
Points = dict[str, NDArray[Any]]

_DBI_OF_UNIT = {"dbi": 0.0, "dbd": DIPOLE_DBI, "linear": 0.0}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_FREQUENCY_HEADER = re.compile(r"(?:f|freq|frequency)(?:in)?(?:[kmgt]?hz)?")
_HFSS_VARIABLE = re.compile(r"(?<![\w$])(freq|phi|theta) ?= ?['‘’]([^'‘’]*)")
_FREQUENCY_TOLERANCE = 0.01
_NULL_DB = -300.0  # stands in for -inf, which cannot be averaged
_UNITS = ("dbi", "dbd", "db")
_GAIN = "(?:reali[sz]ed|relative|normali[sz]ed|total|element|antenna)?gain(?:total)?"
_CST_GAIN = "abs(?:grlz|(?:reali[sz]ed)?gain)"
_DIRECTIVITY = "(?:abs|total)?dir(?:ectivity)?(?:total)?"
_AMPLITUDE = f"amp(?:litude)?|mag(?:nitude)?|level|power|s21|abse|{_DIRECTIVITY}"
_ZENITH = " If it is the angle from the zenith, name the angles theta and phi."


def _angle_column(name: str, quantity: str) -> Column:
    """Describe a column of angles that is read only in a table without azimuths."""
    return Column(name, quantity, -360, 360, fallback=True)


def _gain_column(name: str, quantity: str, header: str = "") -> Column:
    low, high = (0, 1000) if name.endswith("_linear") else (-np.inf, 100)
    return Column(name, quantity, low, high, header=header, fallback=True)


def _hfss_column(name: str, start: str) -> Column:
    """Describe a column like `dB(GainTotal) [] - Phi='90deg'`, of which HFSS may write many."""
    return replace(_gain_column(name, start, f"{start}.*"), may_repeat=True)


def _cut_column(plane: str, short: str, side: str, unit: str) -> Column:
    """One of two cuts side by side. "Vertical gain" does not match: it may be a polarisation."""
    quantity = f"(?:(?:{plane}|{short})(?:plane|cut)?|{side}(?:plane|cut))(?:gain)?"
    return _gain_column(f"{plane}_gain_{unit}", quantity)


# In order of preference.
_GAINS = (
    *(Column(f"gain_{unit}", _GAIN, -np.inf, 100) for unit in _UNITS),
    _gain_column("abs_gain_dbi", _CST_GAIN, f"{_CST_GAIN}dbi?"),  # CST's dB are over isotropic
    _hfss_column("realized_gain_total_dbi", "dbrealizedgaintotal"),
    _hfss_column("gain_total_dbi", "dbgaintotal"),
    _hfss_column("dir_total_dbi", "dbdirtotal"),
    _hfss_column("realized_gain_total_linear", "(?:abs|mag)realizedgaintotal(?!db)"),
    _hfss_column("gain_total_linear", "(?:abs|mag)gaintotal(?!db)"),
    _hfss_column("dir_total_linear", "(?:abs|mag)dirtotal(?!db)"),
    _hfss_column("normalized_total_db", "db10normalize(?:realizedgain|gain|dir)total"),
    _gain_column("directivity_dbi", _DIRECTIVITY),
    _gain_column("abs_dir_dbi", "absdir", "absdirdb"),
    _gain_column("amplitude_db", _AMPLITUDE, f"(?:{_AMPLITUDE})(?:in)?db(?:m|vm)?"),
    _gain_column("normalised_db", f"(?:normali[sz]ed|relative)(?:{_AMPLITUDE})?"),
    # CST leaves the brackets of a linear gain's unit empty.
    _gain_column("gain_linear", "absgrlz", f"{_CST_GAIN}|absdir"),
)
_ANGLE_SETS = (
    ("azimuth_deg",),
    ("theta_deg", "phi_deg"),
    ("angle_deg",),
    ("theta_deg",),
    ("phi_deg",),
)

_PATTERN = Layout(
    (
        Column("azimuth_deg", "az(?:i|im|imuth)?(?:angle)?", -360, 360),
        Column("elevation_deg", "el(?:ev|evation)?(?:angle)?", -90, 90, _ZENITH, "el|theta|zen"),
        _angle_column("theta_deg", "(?:theta|θ)(?:angle)?"),
        _angle_column("phi_deg", "(?:phi|φ)(?:angle)?"),
        _angle_column("angle_deg", "angle"),
        *_GAINS,
        *(_cut_column("azimuth", "az", "horizontal", unit) for unit in _UNITS),
        *(_cut_column("elevation", "el", "vertical", unit) for unit in _UNITS),
    ),
    column_sets=(
        *((*angles, gain.name) for angles, gain in itertools.product(_ANGLE_SETS, _GAINS)),
        *(("angle_deg", f"azimuth_gain_{unit}", f"elevation_gain_{unit}") for unit in _UNITS),
    ),
    advice=" The angles may also be theta_deg and phi_deg, or one angle_deg. Two cuts side by side "
    "are azimuth_gain_dbi and elevation_gain_dbi. An MSI file needs its line HORIZONTAL 360.",
)


def read_pattern_table(
    path: Path, lines: list[str], carrier_hz: float | None, axis: str | None
) -> tuple[Grid, float | None]:
    """Return the grid in the file's own dB, and its peak in dBi, or None if gains are relative."""
    header = find_header(path, lines, _PATTERN)
    gain_column = _PATTERN[header.required[-1]]
    _check_other_angle(path, header)
    header = _with_frequency_and_repeated_gains(header)
    points = _read_points(path, lines, header)
    if "frequency" in points:
        chosen = _points_at_carrier(path, header, points, carrier_hz)
        points = {name: values[chosen] for name, values in points.items()}
    angles = {name: values for name, values in points.items() if name.endswith("_deg")}
    for name, degrees in angles.items():
        if look_like_radians(name, degrees):
            raise InputError(
                f"{path}, column {name}: got no angle beyond {np.abs(degrees).max():.3g}°, "
                "expected degrees. If these are radians, multiply them by 180/π."
            )

    gain = points["gain_db"]
    if "theta_deg" in angles or "phi_deg" in angles:
        theta = angles.get("theta_deg", 90 - angles.get("elevation_deg", np.zeros(gain.size)))
        phi = angles.get("phi_deg", np.zeros(gain.size))
        _refuse_repeats(path, points, theta + 1j * phi, np.zeros(gain.size, bool))
        grid = grid_of_theta_phi(path, theta, phi, gain, axis)
    else:
        refuse_axis(path, axis)
        azimuth = angles["azimuth_deg" if "azimuth_deg" in angles else "angle_deg"]
        elevation = angles.get("elevation_deg", np.zeros(gain.size))
        two_cuts = azimuth.any() and elevation.any() and not (signed_deg(azimuth) * elevation).any()
        direction = azimuth + 1j * elevation
        _refuse_repeats(path, points, direction, two_cuts & (direction == 0))
        grid = grid_of_points(path, azimuth, elevation, gain)
    _check_gains(f"{path}, column {gain_column.name}", grid, gain)
    offset = _DBI_OF_UNIT.get(gain_column.unit)
    return grid, None if offset is None else round(float(grid.gain_db.max() + offset), 9)


def refuse_axis(path: Path, axis: str | None) -> None:
    """Refuse a named axis for a file whose angles already count from broadside."""
    if axis:
        raise InputError(
            f"{path}: got the axis {axis} for angles that count from broadside, expected a "
            "pattern over theta and phi."
        )


def _read_points(path: Path, lines: list[str], header: Header) -> Points:
    line, values, _ = read_columns(path, lines, header)
    shared = {name: column for name, column in values.items() if name.endswith("_deg")}
    parts: list[Points] = []
    for name in [name for name in values if name not in shared and name != "frequency"]:
        part = {"line": line, "gain_db": values[name], **shared}
        if name.endswith("_linear"):
            part["gain_db"] = 10 * np.log10(np.maximum(values[name], 10 ** (_NULL_DB / 10)))
        if "frequency" in values:
            part["frequency"] = values["frequency"]
        part |= _hfss_variables(path, header, name, line.size)
        if name.startswith(("azimuth_gain", "elevation_gain")):
            part = _as_cut(part, vertical=name.startswith("elevation"))
        if parts and part.keys() != parts[0].keys():
            raise InputError(
                f"{path}, line {header.line}: got {quoted(header.cells[header.columns[name]])}, "
                "expected the same variables in the header of every column of gains."
            )
        parts.append(part)
    points = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return points | {"gain_db": np.maximum(points["gain_db"], _NULL_DB)}


def _check_other_angle(path: Path, header: Header) -> None:
    """Refuse a table that would be read as one cut because its other angle is not in degrees."""
    if header.required[0] == "azimuth_deg" or {"theta_deg", "phi_deg"} <= header.columns.keys():
        return
    for name in "azimuth_deg", "theta_deg", "phi_deg":
        if any(map(_PATTERN[name].is_in_any_unit, header.cells)) and name not in header.columns:
            check_columns(path, header._replace(required=(name, *header.required)))


def _with_frequency_and_repeated_gains(header: Header) -> Header:
    columns, added = dict(header.columns), []
    for index, cell in enumerate(header.cells):
        name = _PATTERN.column_named(cell)
        if name and columns.get(name, index) != index:
            added.append(replace(_PATTERN[name], name=f"number_{index + 1}_{name}"))
            columns[added[-1].name] = index
        elif _FREQUENCY_HEADER.fullmatch(normalise(cell)) and "frequency" not in columns:
            added.append(Column("frequency", "frequency"))
            columns["frequency"] = index
    layout = replace(_PATTERN, columns=(*_PATTERN.columns, *added))
    return header._replace(layout=layout, columns=columns)


def _hfss_variables(path: Path, header: Header, name: str, rows: int) -> Points:
    """Return what a header like `dB(GainTotal) [] - Freq='28GHz' Phi='0deg'` fixes, as columns."""
    fixed: Points = {}
    for variable, text in _HFSS_VARIABLE.findall(header.cells[header.columns[name]].casefold()):
        number, unit = _number_and_unit(text)
        if variable == "freq":
            fixed["frequency"] = np.full(rows, text)
        elif unit == "deg" and np.isfinite(number):
            fixed[f"{variable}_deg"] = np.full(rows, number)
        else:
            raise InputError(
                f"{path}, line {header.line}: got {variable} {quoted(text)}, expected it in deg."
            )
    return fixed


def _as_cut(points: Points, *, vertical: bool) -> Points:
    """Take `angle_deg` as azimuth, or as elevation, of which only the front half is kept."""
    angle, zero = points["angle_deg"], np.zeros(points["line"].size)
    if not vertical:
        return points | {"azimuth_deg": angle, "elevation_deg": zero}
    points = points | {"azimuth_deg": zero, "elevation_deg": signed_deg(angle)}
    used = (np.abs(signed_deg(angle)) <= 90) & (angle != 360)
    return {name: values[used] for name, values in points.items()}


def _number_and_unit(text: str) -> tuple[float, str]:
    """Split text like "27.5 GHz" into 27.5 and "ghz". A number that is none gives NaN."""
    text = clean_text(text)
    end = max((i + 1 for i, character in enumerate(text) if not character.isalpha()), default=0)
    return number_in(text[:end]), normalise(text[end:])


def _points_at_carrier(
    path: Path, header: Header, points: Points, carrier_hz: float | None
) -> Mask:
    """Mark the points at the frequency nearest to the carrier, or all if there is only one."""
    texts, index = np.unique(points["frequency"], return_inverse=True)
    if sum(bool(text.strip()) for text in texts) <= 1:
        return np.ones(index.size, bool)
    cell = header.cells[header.columns["frequency"]] if "frequency" in header.columns else ""
    column_unit = "".join(re.findall("[kmgt]?hz$", normalise(cell)))
    parsed = map(_number_and_unit, texts)
    hertz = np.array([number * _HERTZ.get(unit or column_unit, np.nan) for number, unit in parsed])
    for point in np.flatnonzero(~np.isfinite(hertz[index]))[:1]:
        line, text = points["line"][point], str(texts[index[point]])
        raise InputError(
            f"{path}, line {line}: got {quoted(text)}, expected a frequency, with its unit in the "
            "cell or the header, as in Frequency (GHz)."
        )
    choices = np.unique(hertz)
    if choices.size == 1:
        return np.ones(index.size, bool)
    nearest = choices[np.abs(choices - (carrier_hz or 0)).argmin()]
    if carrier_hz is None or abs(nearest / carrier_hz - 1) > _FREQUENCY_TOLERANCE:
        listed = ", ".join(f"{choice / 1e9:g}" for choice in choices)
        if choices.size > 12:
            listed = f"{choices[0] / 1e9:g} to {choices[-1] / 1e9:g}"
        remedy = "Name the one to read as carrier_hz."
        if carrier_hz is not None:
            remedy = f"None is within 1% of array.carrier_hz, which is {carrier_hz / 1e9:g} GHz."
        if nearest < 1e9 and any(re.search(r"[.,]\d{3}\b", text) for text in texts):
            remedy += " Write frequencies without thousands separators."
        raise InputError(f"{path}: got gains at {listed} GHz. {remedy}")
    if not np.isclose(nearest, carrier_hz):
        warnings.warn(
            f"{path}: the gains at {nearest / 1e9:g} GHz are read, as the nearest to the carrier "
            f"of {carrier_hz / 1e9:g} GHz.",
            stacklevel=4,
        )
    return np.asarray(hertz[index] == nearest)


def _refuse_repeats(path: Path, points: Points, angles: NDArray[Any], allowed: Mask) -> None:
    """Refuse two gains for one direction. `angles` holds both angles as one complex number."""
    gain, line = points["gain_db"], points["line"]
    _, first, group = np.unique(angles, return_index=True, return_inverse=True)
    for point in np.flatnonzero((gain != gain[first[group]]) & ~allowed)[:1]:
        other = line[first[group[point]]]
        where = "in another column" if other == line[point] else f"than line {other}"
        raise InputError(
            f"{path}, line {line[point]}: got another gain {where} for the same direction, "
            "expected one. Keep one frequency and one polarisation."
        )


def _check_gains(where: str, grid: Grid, gain_db: Real) -> None:
    """Refuse gains that look like losses, and warn of gains that look linear."""
    low, high = gain_db.min(), gain_db.max()
    if low < 0 or low == high:
        return
    ahead = grid.gain_db[np.abs(grid.elevation_deg).argmin(), np.abs(grid.azimuth_deg).argmin()]
    if ahead - low < 0.1 * (high - low):
        raise InputError(
            f"{where}: got {ahead:g} at broadside and up to {high:g} elsewhere, expected gains "
            "that are high at broadside. If these are losses, negate them."
        )
    if low < 0.25 * high:
        warnings.warn(
            f"{where}: the gains run from {low:.3g} to {high:.3g} dB. If they are linear, write "
            "10·log10 of a power, or 20·log10 of an amplitude.",
            stacklevel=4,
        )
