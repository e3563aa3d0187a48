"""A site from plain arrays of paths in world coordinates, whichever ray tracer made them."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from bsm_core import InputError, Site
from bsm_core._for_pipeline import RANGES, Real, checked_paths
from pipeline._readers.sites.path_table import MAX_PATHS, unit_warnings
from pipeline._readers.sites.rays import (
    Behind,
    Rays,
    array_rotations,
    carrier_phase_deg,
    project_onto_arrays,
    warn_unless_free_space,
)
from pipeline._readers.values import Mask, checked_carrier, unit_vectors

# Where the arguments may exceed the ranges of a site.
_LIMITS = {
    "gain_db": (-np.inf, RANGES["gain_db"][1]),
    "aod_az_deg": (-360.0, 360.0),
    "aoa_az_deg": (-360.0, 360.0),
}
_ADVICE = dict.fromkeys(
    ("aod_el_deg", "aoa_el_deg"), " For an angle from the zenith, give 90 minus it."
)


def site_from_rays(
    *,
    gain_db: ArrayLike,
    phase_deg: ArrayLike,
    aod_az_deg: ArrayLike,
    aod_el_deg: ArrayLike,
    aoa_az_deg: ArrayLike,
    aoa_el_deg: ArrayLike,
    bs_orientation: ArrayLike,
    tag_orientation: ArrayLike,
    delay_ns: ArrayLike | None = None,
    link: ArrayLike | None = None,
    los: ArrayLike | None = None,
    carrier_hz: float | None = None,
    add_carrier_phase: bool = False,
    behind: Behind = "drop",
    max_paths: int = MAX_PATHS,
) -> Site:
    """Build a site from any ray tracer's paths, given as arrays [path] in world coordinates.

    Trace between isotropic antennas. Element 0 of each array is at the traced position.

    Args:
        gain_db: The one-way power gain in dB. A path loss of 84 dB is -84. Paths below
            -1000 dB are dropped.
        phase_deg: The phase at the carrier, propagation included unless `add_carrier_phase`.
        aod_az_deg, aoa_az_deg: The azimuth in the world, from +x toward +y, within ±360°. Both
            directions point away from their array, so the arrival points back along the path.
        aod_el_deg, aoa_el_deg: The elevation in the world, upward from the horizon.
        bs_orientation: A yaw, or (yaw, pitch, roll), in degrees. At 0 the array faces +x.
        tag_orientation: The same for all tags, an array [link, 3] in the order in which links
            first appear, or "facing_bs": upright and toward the line of sight, else the
            strongest path.
        delay_ns: The one-way delay in nanoseconds.
        link: The name or number of the path's tag position. Without it, there is one link.
        los: True for the line of sight, at most once a link.
        carrier_hz: With it and the delays, the line of sight is checked against free space.
        add_carrier_phase: Add exp(-j2πfτ), for a tracer whose phases leave it out.
        behind: "drop" the paths behind an array, "fold" them onto its front, or "keep" them.
        max_paths: The most paths that a link keeps: its line of sight, then the strongest.

    Returns:
        A site with azimuth and elevation, and one link for each tag position that keeps a path.

    Raises:
        InputError: An argument has a wrong shape or value, or no path is left.

    >>> site = site_from_rays(gain_db=[-80], phase_deg=[0], aod_az_deg=[60], aod_el_deg=[0],
    ...     aoa_az_deg=[240], aoa_el_deg=[0], bs_orientation=90, tag_orientation="facing_bs")
    >>> site.bs_direction.round(6).tolist(), site.tag_forward.round(6).tolist()
    ([0.5], [1.0])
    """
    given = {"gain_db": gain_db, "phase_deg": phase_deg, "delay_ns": delay_ns, "los": los}
    given |= {"aod_az_deg": aod_az_deg, "aod_el_deg": aod_el_deg}
    given |= {"aoa_az_deg": aoa_az_deg, "aoa_el_deg": aoa_el_deg}
    columns, names, receiver_index = checked_paths(given, link, _LIMITS, _ADVICE)
    for message in unit_warnings(columns):
        warnings.warn(message, stacklevel=2)

    carrier = None if carrier_hz is None else checked_carrier("carrier_hz", carrier_hz)
    phase, delay_s = columns["phase_deg"], None if delay_ns is None else columns["delay_ns"] * 1e-9
    if add_carrier_phase:
        if carrier is None or delay_s is None:
            raise InputError("add_carrier_phase: expected carrier_hz and delay_ns with it.")
        phase = phase + carrier_phase_deg(carrier, delay_s)
    departure, arrival = (
        unit_vectors(
            np.deg2rad(90 - columns[f"{end}_el_deg"]), np.deg2rad(columns[f"{end}_az_deg"])
        )
        for end in ("aod", "aoa")
    )
    sight = None if los is None else columns["los"] > 0
    _check_lines_of_sight(departure, arrival, sight)
    receivers, level = np.array(names, object), columns["gain_db"]
    rays = Rays(receivers, receiver_index, level, phase, delay_s, sight, departure, arrival)

    def toward_bs() -> Real:
        """Each link's arrival along its line of sight, or else its strongest path."""
        order = rays.ranking(np.ones(phase.size, bool))
        return arrival[order[np.unique(receiver_index[order], return_index=True)[1]]]

    bs, tags = array_rotations(bs_orientation, tag_orientation, len(names), toward_bs)
    site = project_onto_arrays(rays, bs, tags, behind=behind, max_paths=max_paths)
    if carrier is not None:
        warn_unless_free_space(site, carrier, "Absolute gains need the path's gain alone.")
    return site


def _check_lines_of_sight(departure: Real, arrival: Real, sight: Mask | None) -> None:
    """Warn if a line of sight's two directions are over 2° from opposite, as in a wrong frame."""
    if sight is None or not sight.any():
        return
    alignment = np.einsum("pi,pi->p", departure[sight], -arrival[sight]).min()
    if (miss_deg := np.rad2deg(np.arccos(np.clip(alignment, -1, 1)))) > 2:
        warnings.warn(
            f"A line of sight's arrival misses the reverse of its departure by {miss_deg:.0f}°. "
            "Both must be in the world's frame, and point away from their own array.",
            stacklevel=3,
        )
