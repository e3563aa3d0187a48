"""Warnings about numbers that do not fit their column's unit, each with the likely cause."""

from collections.abc import Mapping

import numpy as np

from bsm_core._numerics import Real

_SHORTEST_DELAY_NS = 1.0  # 30 cm
_TYPED_PRECISION = 0.01  # 2π is often written as 6.29


def unit_warnings(columns: Mapping[str, Real]) -> list[str]:
    """Return messages on the gains, angles or delays of paths that seem to be in another unit.

    `columns` are named as in a path table. Each message starts with the columns that it is about.
    """
    messages = [_gain_warning(columns["gain_db"])]
    if small := _columns_in_radians(columns):
        largest = max(np.abs(columns[name]).max() for name in small)
        messages.append(
            f"{', '.join(small)}: no angle exceeds {largest:.3g}°. If these are radians, "
            "multiply them by 180/π."
        )
    if "delay_ns" in columns and 0 < (longest := columns["delay_ns"].max()) < _SHORTEST_DELAY_NS:
        messages.append(
            f"delay_ns: no delay exceeds {longest:.3g} ns. If these are seconds, multiply them "
            "by 1e9, and if microseconds by 1000."
        )
    return [message for message in messages if message]


def _columns_in_radians(columns: Mapping[str, Real]) -> list[str]:
    """Return the names of the paths' angle columns that seem to be in radians."""
    angles = [name for name in columns if name.endswith("_deg")]
    small = [name for name in angles if look_like_radians(name, columns[name])]
    if small == angles:
        return small
    # Flat ground and tags that face the BS give small angles, beside others that prove degrees.
    directions = [name for name in angles if name != "phase_deg"]
    faces_bs = "aoa_deg" in columns and abs(columns["aoa_deg"][columns["gain_db"].argmax()]) < 1e-3
    if any(_exceed_radians(name, columns[name]) for name in directions) and (
        faces_bs or "aoa_el_deg" in columns
    ):
        small = [name for name in small if name not in directions]
    return [name for name in small if np.ptp(columns[name]) > _TYPED_PRECISION]


def _exceed_radians(name: str, angles_deg: Real) -> bool:
    """Whether some angle is too large to be in radians: over π/2 for an elevation, else over 2π."""
    limit = np.pi / 2 if "el" in name.split("_") or "elevation" in name else 2 * np.pi
    return bool(np.abs(angles_deg).max() > limit + _TYPED_PRECISION)


def look_like_radians(name: str, angles_deg: Real) -> bool:
    """Whether all angles fit the range of radians, and some are over 0.01 from a whole number.

    That range is ±π/2 if the column's `name` is an elevation's, and else ±2π.
    """
    if _exceed_radians(name, angles_deg):
        return False
    return bool((np.abs(angles_deg - angles_deg.round()) > _TYPED_PRECISION).any())


def _gain_warning(gain_db: Real) -> str:
    """Return a warning if the gains look linear, like losses or relative, and otherwise ""."""
    low, high = gain_db.min(), gain_db.max()
    span = f"gain_db: the gains run from {low:.4g} to {high:.4g} dB"
    if high > 0 and max(high, -low) <= 1:
        return (
            f"{span}. If they are linear, write 10·log10 of a power, or 20·log10 of an amplitude."
        )
    if high > 0 and low >= 0:
        return (
            f"{span}, and no passive path is above 0. If they are path losses, negate them: "
            "as they are, the weakest path counts as the strongest."
        )
    if high > 0:
        return f"{span}, and no passive path is above 0. They can serve only as relative gains."
    return ""
