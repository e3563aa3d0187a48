"""A site from the `Paths` of Sionna RT 1 or 2, which is never imported here."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core import InputError, Site
from bsm_core._for_pipeline import Real
from pipeline._readers.sites.path_table import MAX_PATHS
from pipeline._readers.sites.rays import (
    BS_SPACING,
    MAX_TRACED_ELEMENTS,
    TAG_SPACING,
    Behind,
    Rays,
    array_rotations,
    carrier_phase_deg,
    checked_spacing,
    project_onto_arrays,
    warn_unless_free_space,
)
from pipeline._readers.values import checked_carrier, unit_vectors, whole_number

_ATTRIBUTES = ("a", "tau", "valid", "theta_t", "phi_t", "theta_r", "phi_r", "interactions")


def site_from_sionna(
    paths: Any,
    *,
    carrier_hz: ArrayLike,
    bs_orientation: ArrayLike,
    tag_orientation: ArrayLike,
    behind: Behind = "drop",
    bs_elements: int | None = None,
    tag_elements: int | None = None,
    transmitter: int | None = None,
    bs_rows: int = 1,
    tag_rows: int = 1,
    tag_spacing: float = TAG_SPACING,
    max_paths: int = MAX_PATHS,
) -> Site:
    """Build a site from a Sionna RT trace, whose transmitter is the BS and receivers are tags.

    Args:
        paths: What Sionna's `PathSolver` returns. The first antenna of each array is read,
            with its pattern and polarisation.
        carrier_hz: `scene.frequency`. `paths.a` lacks the phase exp(-j2πfτ), which is added.
        bs_orientation: A yaw, or (yaw, pitch, roll), in degrees: Sionna's `orientation`,
            converted from radians.
        tag_orientation: The same for all tags, an array [receiver, 3], or "facing_bs".
        behind: "drop" the paths behind an array, "fold" them onto its front, or "keep" them.
        bs_elements, tag_elements: The size of an array centred on its device, as Sionna centres
            its own. Without it, element 0 is where the trace has its first antenna, which is
            already right if the scene was traced with the real array.
        transmitter: The index of the BS, if the scene has several transmitters.
        bs_rows, tag_rows: The number of rows of each centred array.
        tag_spacing: The spacing of the centred tag's elements, in wavelengths.
        max_paths: The most paths that a link keeps: its line of sight, then the strongest.

    Returns:
        A site with azimuth and elevation, and one link for each receiver that keeps a path.

    Raises:
        InputError: An argument does not fit the trace, or no path is left.

    >>> paths = sionna.rt.PathSolver()(scene, max_depth=3)  # doctest: +SKIP
    >>> site = site_from_sionna(  # doctest: +SKIP
    ...     paths, carrier_hz=scene.frequency, bs_orientation=(-15, 12, 0),
    ...     tag_orientation="facing_bs", bs_elements=32, tag_elements=32)
    """
    gain = _complex_gains(paths)
    receivers, _, transmitters, _, _ = gain.shape
    if transmitter is None and transmitters > 1:
        raise InputError(f"transmitter: the trace has {transmitters}, expected the index of one.")
    index = whole_number("transmitter", transmitter or 0, 0, transmitters - 1)
    carrier = checked_carrier("carrier_hz", carrier_hz)
    _check_carrier(paths, carrier)

    def toward_bs() -> Real:
        sources = _to_numpy(paths.sources).reshape(3, transmitters, -1).mean(axis=2)
        targets = _to_numpy(paths.targets).reshape(3, receivers, -1).mean(axis=2)
        return np.asarray(sources[:, index] - targets.T)

    bs, tags = array_rotations(bs_orientation, tag_orientation, receivers, toward_bs)
    shifts = {}
    if bs_elements is not None:
        corner = _corner_from_centre("bs", bs_elements, bs_rows, BS_SPACING)
        shifts["bs_shift"] = corner - _first_antenna_position(paths.tx_array)
    elif bs_rows != 1:
        raise InputError("bs_elements: got none, expected it with the rows.")
    if tag_elements is not None:
        corner = _corner_from_centre("tag", tag_elements, tag_rows, tag_spacing)
        shifts["tag_shift"] = corner - _first_antenna_position(paths.rx_array)
    elif (tag_rows, tag_spacing) != (1, TAG_SPACING):
        raise InputError("tag_elements: got none, expected it with the rows or the spacing.")

    rays = _read_rays(paths, gain, index, carrier)
    site = project_onto_arrays(rays, bs, tags, behind=behind, max_paths=max_paths, **shifts)
    advice = 'Trace with pattern="iso", and set the patterns and gains in the scenario.'
    warn_unless_free_space(site, carrier, advice)
    return site


def _corner_from_centre(end: str, elements: int, rows: int, spacing: float) -> Real:
    """Return (ahead, left, up) from a panel's centre to its top right element 0, in wavelengths."""
    elements = whole_number(f"{end}_elements", elements, 1, MAX_TRACED_ELEMENTS)
    columns, left_over = divmod(elements, whole_number(f"{end}_rows", rows, 1, elements))
    if left_over:
        raise InputError(f"{end}_rows: got {rows}, expected a divisor of {elements} elements.")
    return np.asarray(np.array([0, 1 - columns, rows - 1]) * checked_spacing(spacing) / 2)


def _complex_gains(paths: Any) -> NDArray[np.complex128]:
    """Return `paths.a` of the first antennas, as complex [receiver, 1, transmitter, 1, path]."""
    if missing := [name for name in _ATTRIBUTES if not hasattr(paths, name)]:
        raise InputError(
            f"paths: got a {type(paths).__name__} without {missing[0]}, "
            "expected the Paths of Sionna RT 1 or 2."
        )
    parts = [_to_numpy(part) for part in paths.a]
    if len(parts) != 2 or parts[0].ndim != 5:
        raise InputError("paths.a: expected a (real, imaginary) pair, each with five axes.")
    if not parts[0].size:
        raise InputError("The trace has no path to any receiver.")
    real, imaginary = (part[:, :1, :, :1].astype(float) for part in parts)
    return np.asarray(real + 1j * imaginary)


def _read_rays(
    paths: Any, gains: NDArray[np.complex128], transmitter: int, carrier_hz: float
) -> Rays:
    """Read the paths from one transmitter's first antenna to each receiver's."""

    def first_antenna(values: NDArray[Any]) -> NDArray[Any]:
        """Reduce a tensor to [receiver, path]. A synthetic array's has no antenna axes."""
        return values[:, 0, transmitter, 0] if values.ndim == 5 else values[:, transmitter]

    def read(name: str) -> Real:
        return np.asarray(first_antenna(_to_numpy(getattr(paths, name)))[valid], float)

    valid = (first_antenna(_to_numpy(paths.valid)) > 0) & (first_antenna(gains) != 0)
    gain, delay = first_antenna(gains)[valid], read("tau")
    return Rays(
        receivers=np.arange(len(valid)),
        receiver_index=np.nonzero(valid)[0],
        gain_db=20 * np.log10(np.abs(gain)),
        phase_deg=np.angle(gain, deg=True) + carrier_phase_deg(carrier_hz, delay),
        delay_s=delay,
        los=first_antenna(_to_numpy(paths.interactions).sum(axis=0))[valid] == 0,
        departure=unit_vectors(read("theta_t"), read("phi_t")),
        arrival=unit_vectors(read("theta_r"), read("phi_r")),
    )


def _to_numpy(tensor: Any) -> NDArray[Any]:
    return np.asarray(tensor.numpy() if hasattr(tensor, "numpy") else tensor)


def _first_antenna_position(traced_array: Any) -> Real:
    """Return the vector (ahead, left, up) from a device's centre to antenna 0, in wavelengths."""
    return np.asarray(_to_numpy(traced_array.normalized_positions).reshape(3, -1)[:, 0], float)


def _check_carrier(paths: Any, given: float) -> None:
    if hasattr(paths, "_frequency"):
        traced = _to_numpy(paths._frequency).item()
        if abs(given - traced) > 1e-6 * traced:
            raise InputError(f"carrier_hz: got {given:g}, expected the trace's {traced:g}.")
    else:
        message = "carrier_hz cannot be checked: this Sionna does not give the trace's frequency."
        warnings.warn(message, stacklevel=3)
