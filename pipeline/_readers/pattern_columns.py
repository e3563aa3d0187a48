"""The columns of an element pattern's table, as people, solvers and chambers name them."""

import itertools
from dataclasses import replace

import numpy as np

from pipeline._readers.layout import Column, Layout

_UNITS = ("dbi", "dbd", "db")
_GAIN = (
    "(?:reali[sz]ed|relative|normali[sz]ed|total|element|antenna)?gain(?:total)?"
    "|abs(?:grlz|(?:reali[sz]ed)?gain)"
)
_DIRECTIVITY = "(?:abs|total)?dir(?:ectivity)?(?:total)?"
_AMPLITUDE = f"amp(?:litude)?|mag(?:nitude)?|level|power|s21|abse|{_DIRECTIVITY}"
_ZENITH = " If it is the angle from the zenith, name the angles theta and phi."


def _angle_column(name: str, quantity: str) -> Column:
    """Describe a column of angles that is read only in a table without azimuths."""
    return Column(name, quantity, -360, 360, fallback=True)


def _gain_column(name: str, quantity: str, header: str = "") -> Column:
    """Describe a column of gains in dB that is read only if no better one is there.

    `quantity` and `header` are regular expressions for its header cell, as in `Column`.
    """
    return Column(name, quantity, -np.inf, 100, header=header, fallback=True)


def _hfss_column(name: str, start: str) -> Column:
    """Describe a column like `dB(GainTotal) [] - Phi='90deg'`, of which HFSS may write many."""
    return replace(_gain_column(name, start, f"{start}.*"), may_repeat=True)


def _cut_column(plane: str, short: str, side: str, unit: str) -> Column:
    """Describe the column `{plane}_gain_{unit}`, one of two cuts that stand side by side.

    The words are like "azimuth", "az" and "horizontal". A header with only `side`, such as
    "Vertical gain", does not match: it may be a polarisation.
    """
    quantity = f"(?:(?:{plane}|{short})(?:plane|cut)?|{side}(?:plane|cut))(?:gain)?"
    return _gain_column(f"{plane}_gain_{unit}", quantity)


# In order of preference.
_GAINS = (
    *(Column(f"gain_{unit}", _GAIN, -np.inf, 100) for unit in _UNITS),
    _hfss_column("realized_gain_total_dbi", "dbrealizedgaintotal"),
    _hfss_column("gain_total_dbi", "dbgaintotal"),
    _hfss_column("dir_total_dbi", "dbdirtotal"),
    _hfss_column("normalized_total_db", "db10normalize(?:realizedgain|gain|dir)total"),
    _gain_column("directivity_dbi", _DIRECTIVITY),
    _gain_column("amplitude_db", _AMPLITUDE, f"(?:{_AMPLITUDE})(?:in)?db(?:m|vm)?"),
    _gain_column("normalised_db", f"(?:normali[sz]ed|relative)(?:{_AMPLITUDE})?"),
    # CST leaves the brackets of a linear gain's unit empty.
    Column("gain_linear", "absgrlz", 0, 1000, header="abs(?:grlz|gain|dir)", fallback=True),
)
_ANGLE_SETS = (
    ("azimuth_deg",),
    ("theta_deg", "phi_deg"),
    ("angle_deg",),
    ("theta_deg",),
    ("phi_deg",),
)

PATTERN = Layout(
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
