"""From a ray tracer's paths in world coordinates to a site, as the two arrays see them.

An orientation is (yaw, pitch, roll) in degrees, the rotation Rz(yaw) Ry(pitch) Rx(roll) of
3GPP TR 38.901. Before it, an array faces +x, its columns count along +y and its rows along -z.
A path along the unit vector k reaches an element with the phase +2π d (column k·y - row k·z).
Our steering vectors have -2π d (column u + row v), so u = -k·y and v = k·z: azimuth is positive
to the right of broadside, and elevation upward.
"""

import numbers
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core import InputError, Scenario, Site
from bsm_core._for_pipeline import SPECS, Real, free_space_warning
from pipeline._readers.sites.path_table import DECIMALS, MAX_PATHS, NEGLIGIBLE_DB
from pipeline._readers.values import Index, Mask, azimuth_and_elevation, whole_number

Behind = Literal["drop", "fold", "keep"]

FACING_BS = "facing_bs"
MAX_TRACED_ELEMENTS = 65536
BS_SPACING = Scenario().array.bs.spacing
TAG_SPACING: float = SPECS["array.tag_spacing"].default

# Tracers work in single precision, so a path in an array's plane may come out just behind it.
_GRAZING = 1e-6
_STACK_LEVEL = 4  # points a warning at the line which called the importer


@dataclass(frozen=True)
class Rays:
    """One transmitter's paths in world coordinates. Arrays have one entry for each path.

    Attributes:
        receivers: The receivers' names, which become the links' names.
        receiver_index: The index in `receivers` of the path's receiver.
        departure, arrival: Unit vectors [path, 3]. Both point away from their array.
    """

    receivers: NDArray[Any]
    receiver_index: Index
    gain_db: Real
    phase_deg: Real
    delay_s: Real | None
    los: Mask | None
    departure: Real
    arrival: Real

    def without_negligible_paths(self) -> "Rays":
        """Return these rays without those below `NEGLIGIBLE_DB`, as deep in a wall's shadow."""
        keep = ~(self.gain_db < NEGLIGIBLE_DB)
        per_path = {k: v for k, v in vars(self).items() if k != "receivers" and v is not None}
        return replace(self, **{name: values[keep] for name, values in per_path.items()})

    def ranking(self, keep: Mask) -> Index:
        """Index the paths in `keep` by receiver: its line of sight, then by falling gain."""
        scattered = np.ones(keep.size, bool) if self.los is None else ~self.los
        order = np.lexsort((-self.gain_db, scattered, self.receiver_index))
        return order[keep[order]]


def carrier_phase_deg(carrier_hz: float, delay_s: Real) -> Real:
    """Return the phase -2π f τ of each delay, in degrees within (-360, 0]."""
    with np.errstate(invalid="ignore"):
        return np.asarray(-360 * (carrier_hz * delay_s % 1))


def array_rotations(
    bs_orientation: ArrayLike, tag_orientation: ArrayLike, tags: int, toward_bs: Callable[[], Real]
) -> tuple[Real, Real]:
    """Return the rotations of the BS [3, 3], and of the tags [tags, 3, 3].

    `toward_bs` gives a vector [tags, 3] from each tag. It is called only for "facing_bs".
    """
    if isinstance(tag_orientation, str) and tag_orientation == FACING_BS:
        x, y, _ = toward_bs().T
        tag_orientation = np.outer(np.rad2deg(np.arctan2(y, x)), [1.0, 0.0, 0.0])  # still upright
    bs = _rotations("bs_orientation", bs_orientation, 1)[0]
    return bs, _rotations("tag_orientation", tag_orientation, tags)


def project_onto_arrays(
    rays: Rays,
    bs: Real,
    tags: Real,
    *,
    behind: Behind,
    max_paths: int,
    bs_shift: Real | tuple[float, ...] = (0.0, 0.0, 0.0),
    tag_shift: Real | tuple[float, ...] = (0.0, 0.0, 0.0),
) -> Site:
    """Build the site that arrays with the rotations `bs` [3, 3] and `tags` [receiver, 3, 3] see.

    A shift leads from the traced point to element 0, in wavelengths and in the array's own frame.
    """
    if behind not in get_args(Behind):
        raise InputError(f"behind: got {behind!r}, expected drop, fold or keep.")
    max_paths = whole_number("max_paths", max_paths, 1, MAX_PATHS)
    rays = rays.without_negligible_paths()
    _check_finite(rays)
    departure = rays.departure @ bs
    arrival = np.einsum("pi,pij->pj", rays.arrival, tags[rays.receiver_index])
    phase = rays.phase_deg + 360 * (departure @ bs_shift + arrival @ tag_shift)

    keep = np.ones(rays.receiver_index.size, bool)
    if behind == "drop":
        keep = _paths_in_front(rays, departure, arrival)
    _warn_of_empty_links(rays, keep)
    keep = _strongest_paths(rays, keep, max_paths)

    columns = {"gain_db": rays.gain_db[keep], "phase_deg": (phase[keep] + 180) % 360 - 180}
    for end, local in ("aod", departure[keep]), ("aoa", arrival[keep]):
        if behind == "fold":
            local[:, 0] = np.abs(local[:, 0])
        columns[f"{end}_az_deg"], columns[f"{end}_el_deg"] = azimuth_and_elevation(local)
    if rays.delay_s is not None:
        columns["delay_ns"] = rays.delay_s[keep] * 1e9
    # The rounding is far below a tracer's precision, and lets the site survive a file exactly.
    return Site.from_paths(
        link=rays.receivers[rays.receiver_index[keep]],
        los=None if rays.los is None else rays.los[keep],
        **{name: values.round(DECIMALS) for name, values in columns.items()},
    )


def warn_unless_free_space(site: Site, carrier_hz: float, advice: str) -> None:
    if message := free_space_warning(site, carrier_hz):
        warnings.warn(f"{message} {advice}", stacklevel=_STACK_LEVEL - 1)


def _check_finite(rays: Rays) -> None:
    if not rays.receiver_index.size:
        raise InputError("The trace has no path to any receiver.")
    delay = 0 if rays.delay_s is None else rays.delay_s
    total = rays.phase_deg + delay + rays.departure[:, 0] + rays.arrival[:, 0]
    for path in np.flatnonzero(~np.isfinite(total))[:1]:
        receiver = rays.receiver_index[path]
        place = (rays.receiver_index[:path] == receiver).sum()
        raise InputError(
            f"receiver {rays.receivers[receiver]}, path {place}: got a path with a power, "
            "expected a finite phase, delay and angles too."
        )


def _paths_in_front(rays: Rays, departure: Real, arrival: Real) -> Mask:
    """`departure` and `arrival` are unit vectors [path, (ahead, left, up)] in arrays' frames."""
    behind_bs, behind_tag = departure[:, 0] < -_GRAZING, arrival[:, 0] < -_GRAZING
    dropped = behind_bs | behind_tag
    counts = f"{behind_bs.sum()} behind the BS, {behind_tag.sum()} behind a tag"
    if dropped.all():
        raise InputError(
            f"Every path lies behind an array ({counts}). "
            "Check the orientations, or set behind to fold."
        )
    if dropped.any():
        sights = "" if rays.los is None else f", {rays.los[dropped].sum()} of them in line of sight"
        warnings.warn(
            f"Dropped {dropped.sum()} of {dropped.size} paths ({counts}){sights}.",
            stacklevel=_STACK_LEVEL,
        )
    return ~dropped


def _warn_of_empty_links(rays: Rays, keep: Mask) -> None:
    receivers = len(rays.receivers)
    untraced, empty = (
        receivers - np.unique(x).size for x in (rays.receiver_index, rays.receiver_index[keep])
    )
    if empty:
        reasons = f"{untraced} with no path"
        if empty > untraced:
            reasons += f", {empty - untraced} with paths only behind an array"
        warnings.warn(
            f"Left out {empty} of {receivers} receivers: {reasons}.", stacklevel=_STACK_LEVEL
        )


def _strongest_paths(rays: Rays, keep: Mask, max_paths: int) -> Mask:
    """Narrow `keep` to `max_paths` a link, line of sight first, and warn of the power lost."""
    if np.bincount(rays.receiver_index[keep]).max() <= max_paths:
        return keep
    order = rays.ranking(keep)
    receiver_index = rays.receiver_index[order]
    surplus = np.zeros(keep.size, bool)
    rank_in_link = np.arange(order.size) - np.searchsorted(receiver_index, receiver_index)
    surplus[order] = rank_in_link >= max_paths

    power = 10 ** ((rays.gain_db - rays.gain_db.max()) / 10)
    lost, total = (np.bincount(rays.receiver_index, power * paths) for paths in (surplus, keep))
    warnings.warn(
        f"Kept the strongest {max_paths} paths of each link. The other {surplus.sum()} carry at "
        f"most {100 * (lost / np.maximum(total, np.finfo(float).tiny)).max():.3g}% of a link's "
        "power.",
        stacklevel=_STACK_LEVEL,
    )
    return keep & ~surplus


def _rotations(name: str, orientation: ArrayLike, count: int) -> Real:
    """Return matrices [count, 3, 3] with columns broadside, left and up, in world coordinates."""
    from scipy.spatial.transform import Rotation

    expected = "a yaw or (yaw, pitch, roll) in degrees"
    if count > 1:
        expected += f", or one such triple for each of {count} receivers"
    try:
        angles = np.asarray(orientation, float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: got {orientation!r:.60}, expected {expected}.") from None
    if angles.shape not in ((), (3,), (1, 3), (count, 3)):
        raise InputError(f"{name}: got shape {angles.shape}, expected {expected}.")
    if not np.isfinite(angles).all():
        raise InputError(f"{name}: got an angle that is not finite, expected {expected}.")
    if angles.ndim == 0:
        angles = angles * np.array([1.0, 0.0, 0.0])
    matrix = Rotation.from_euler("ZYX", angles.reshape(-1, 3), degrees=True).as_matrix()
    return np.broadcast_to(matrix, (count, 3, 3))


def checked_spacing(tag_spacing: object) -> float:
    if not isinstance(tag_spacing, numbers.Real) or not 0.01 <= float(tag_spacing) <= 10:
        raise InputError(f"tag_spacing: got {tag_spacing!r}, expected wavelengths in [0.01, 10].")
    return float(tag_spacing)
