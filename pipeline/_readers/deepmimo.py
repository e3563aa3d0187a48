"""A site from a DeepMIMO 4 scenario."""

import numbers
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core import InputError, Site
from bsm_core._numerics import Index, Real
from bsm_core._settings import BS_SPACING, MAX_PATHS, TAG_SPACING
from pipeline._io import user_path
from pipeline._readers.columns import MAX_ROWS
from pipeline._readers.deepmimo_folder import Matrices, Tracer, choose_matrices, read_tracer
from pipeline._readers.orientation import (
    MAX_TRACED_ELEMENTS,
    checked_spacing,
    faces_bs,
    orientations_facing,
    rotations,
    unit_vectors,
    whole_number,
)
from pipeline._readers.rays import (
    Behind,
    Placement,
    Rays,
    carrier_phase_deg,
    project_onto_arrays,
    warn_unless_free_space,
)

CarrierPhase = Literal["auto", "add", "keep"]


def site_from_deepmimo(
    folder: str | Path,
    *,
    bs_orientation: ArrayLike,
    tag_orientation: ArrayLike,
    behind: Behind = "drop",
    carrier_phase: CarrierPhase = "auto",
    tx_set: int | None = None,
    transmitter: int | None = None,
    rx_set: int | None = None,
    receivers: slice | Sequence[int] | NDArray[np.int64] | None = None,
    max_paths: int = MAX_PATHS,
    tx_power_dbm: float = 0.0,
    bs_rows: int = 1,
    tag_rows: int = 1,
    tag_spacing: float = TAG_SPACING,
) -> Site:
    """Build a site from a DeepMIMO 4 scenario, whose transmitter is the BS and receivers tags.

    As in DeepMIMO's own channels, the first element of each array's lowest row is at the traced
    position.

    Args:
        folder: A scenario's folder, or that of one scene in a dynamic scenario.
        bs_orientation: A yaw, or (yaw, pitch, roll), in degrees: DeepMIMO's `rotation`, reversed.
        tag_orientation: The same for all tags, an array [receiver, 3] that covers the whole
            receiver set, or "facing_bs".
        behind: "drop" the paths behind an array, "fold" them onto its front, or "keep" them.
        carrier_phase: "add" exp(-j2πfτ), or "keep" the stored phases as DeepMIMO does. "auto"
            adds it to a Sionna trace, which lacks it, and not to one from Wireless InSite.
        tx_set, transmitter, rx_set: Which files to read, where the folder has a choice.
        receivers: The indices of the receivers to take. The default is all.
        max_paths: The most paths that a link keeps: its line of sight, then the strongest.
        tx_power_dbm: The power that the trace was run with, which is taken off every path.
            DeepMIMO's converter for Wireless InSite leaves it in.
        bs_rows, tag_rows: The number of rows of each panel, whose element 0 is in the top row.
        tag_spacing: The spacing of the tag's elements, in wavelengths.

    Returns:
        A site with azimuth and elevation, and one link for each receiver that keeps a path.

    Raises:
        InputError: A file is missing or damaged, a choice is needed, or no path is left.

    This writes a folder with one path, and reads it:

    >>> import tempfile
    >>> path = dict(power=-80, phase=0, delay=3e-8, inter=0,
    ...             aod_az=60, aod_el=90, aoa_az=-120, aoa_el=90)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for key, value in path.items():
    ...         np.save(f"{folder}/{key}_t000_tx000_r001.npy", [[value]])
    ...     site = site_from_deepmimo(
    ...         folder, bs_orientation=90, tag_orientation=-120, carrier_phase="keep")
    >>> site.bs_direction.round(6).tolist(), site.has_los.tolist()
    ([0.5], [True])
    """
    folder = user_path(folder)
    if not isinstance(tx_power_dbm, numbers.Real) or not abs(tx_power_dbm) <= 200:
        raise InputError(f"tx_power_dbm: got {tx_power_dbm!r}, expected a number in [-200, 200].")
    matrices = choose_matrices(folder, tx_set=tx_set, transmitter=transmitter, rx_set=rx_set)
    power = matrices.read("power")
    rows = _choose_receivers(receivers, len(power))
    rays = _read_rays(matrices, power, rows, max_paths)
    tracer = _tracer_if_needed(folder, carrier_phase)
    phase = rays.phase_deg + _missing_phase_deg(tracer, carrier_phase, rays.delay_s)
    rays = replace(rays, gain_db=rays.gain_db - tx_power_dbm, phase_deg=phase)

    if faces_bs(tag_orientation):
        tags = matrices.read("rx_pos", (len(power), 3))
        tag_orientation = orientations_facing(matrices.read("tx_pos", (1, 3)) - tags)
    bs = Placement(
        rotations("bs_orientation", bs_orientation, 1),
        _top_row_shift("bs_rows", bs_rows, BS_SPACING),
    )
    tag = Placement(
        rotations("tag_orientation", tag_orientation, len(power))[rows],
        _top_row_shift("tag_rows", tag_rows, checked_spacing(tag_spacing)),
    )
    site = project_onto_arrays(rays, bs, tag, behind=behind, max_paths=max_paths)
    if tracer is not None:
        advice = "Give the trace's transmit power as tx_power_dbm (--tx-power-dbm) to take it off."
        warn_unless_free_space(site, tracer.carrier_hz, advice)
    return site


def _read_rays(matrices: Matrices, power: Real, rows: Index, max_paths: int) -> Rays:
    """Read the paths of the receivers `rows`, given the matrix `power` [receiver, path]."""
    valid = power[rows] > -np.inf  # padding is NaN
    most = whole_number("max_paths", max_paths, 1, MAX_PATHS)
    if (paths := np.minimum(valid.sum(axis=1), most).sum()) > MAX_ROWS:
        raise InputError(
            f"{matrices.folder}: got {paths:,} paths, expected at most {MAX_ROWS:,}. Take fewer "
            "receivers or paths (--every or --max-paths on the command line)."
        )

    def read(key: str) -> Real:
        """Read the matrix `key`, as one number for each path."""
        return np.asarray(matrices.read(key, power.shape)[rows][valid], float)

    def directions(end: str) -> Real:
        """Read the unit vectors [path, 3] of the end "aod" or "aoa"."""
        # Despite its name, *_el is the angle from the zenith.
        return unit_vectors(np.deg2rad(read(f"{end}_el")), np.deg2rad(read(f"{end}_az")))

    return Rays(
        receivers=rows,
        receiver_index=np.nonzero(valid)[0],
        gain_db=power[rows][valid].astype(float),
        phase_deg=read("phase"),
        delay_s=read("delay"),
        los=read("inter") == 0,
        departure=directions("aod"),
        arrival=directions("aoa"),
    )


def _top_row_shift(name: str, rows: int, spacing: float) -> Real:
    """Return the vector (ahead, left, up) from a panel's lowest row to its top, in wavelengths.

    `name` is the argument that the error names if `rows` is no valid number of rows.
    """
    return np.array([0, 0, (whole_number(name, rows, 1, MAX_TRACED_ELEMENTS) - 1) * spacing])


def _choose_receivers(
    receivers: slice | Sequence[int] | NDArray[np.int64] | None, count: int
) -> Index:
    """Return the sorted, distinct indices that `receivers` picks out of `count`, or all for None.

    A choice that is empty or out of range raises an InputError.
    """
    every = np.arange(count)
    if receivers is None:
        return every
    try:
        rows = np.unique(every[receivers if isinstance(receivers, slice) else list(receivers)])
    except (IndexError, TypeError, ValueError):
        rows = every[:0]
    if not rows.size:
        raise InputError(
            f"receivers: got {receivers!r:.60}, expected a slice or indices below {count}."
        )
    return rows


def _tracer_if_needed(folder: Path, choice: CarrierPhase) -> Tracer | None:
    """Read which ray tracer made the folder. If that fails and `choice` is "keep", return None."""
    if choice not in get_args(CarrierPhase):
        raise InputError(f"carrier_phase: got {choice!r}, expected auto, add or keep.")
    try:
        return read_tracer(folder)
    except InputError:
        if choice == "keep":
            return None
        raise


def _missing_phase_deg(
    tracer: Tracer | None, choice: CarrierPhase, delay_s: Real | None
) -> Real | float:
    """Return the phase in degrees to add to each path: -360 f τ, or 0 if none is missing.

    "auto" adds it for Sionna, not for Wireless InSite, and refuses any other ray tracer. Without a
    tracer or delays it is 0.
    """
    if tracer is None or delay_s is None or choice == "keep":
        return 0.0
    if choice == "add" or "sionna" in tracer.name.lower():
        return carrier_phase_deg(tracer.carrier_hz, delay_s)
    if "insite" in tracer.name.lower():
        return 0.0
    raise InputError(
        f"{tracer.file}: got the ray tracer {tracer.name!r:.60}, whose phase convention is not "
        "known. Set carrier_phase to keep if its phases include the propagation delay, else to add."
    )
