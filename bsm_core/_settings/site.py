"""A ray-traced site: the paths of each of its links, and the checks of their gains."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core._settings.fields import InputError
from bsm_core._settings.units import SPEED_OF_LIGHT

MAX_PATHS = 4096
RANGES = {
    "gain_db": (-1000.0, 100.0),
    "phase_deg": (-1e12, 1e12),
    "aod_deg": (-90.0, 90.0),
    "aoa_deg": (-90.0, 90.0),
    "aod_az_deg": (-180.0, 180.0),
    "aod_el_deg": (-90.0, 90.0),
    "aoa_az_deg": (-180.0, 180.0),
    "aoa_el_deg": (-90.0, 90.0),
    "delay_ns": (0.0, 1e12),
    "los": (0.0, 1.0),
}
_LINE_ANGLES = ("aod_deg", "aoa_deg")
_SPACE_ANGLES = ("aod_az_deg", "aod_el_deg", "aoa_az_deg", "aoa_el_deg")
_ANGLES = _LINE_ANGLES + _SPACE_ANGLES
_IN_SPACE = ("bs_vertical", "bs_forward", "tag_vertical", "tag_forward")
_ABOVE_FREE_SPACE_DB = 1.0
_BELOW_FREE_SPACE_DB = 3.0  # turned antennas lose a little to polarisation


@dataclass(frozen=True, eq=False)
class Site:
    """A ray-traced site: the paths between the BS and each tag position, which is called a link.

    Build one with `Site.from_paths`, `pipeline.read_site` or an importer. Two sites are equal when
    their content is, and `len(site)` is the number of links. Directions are in each array's own
    frame, with the azimuth az to the right of broadside and the elevation el upward.

    Attributes:
        names: The links' names.
        start: [link + 1] Link `i` has the paths `start[i]:start[i + 1]`, its reference path first.
        gain: [path] The complex one-way amplitude between element 0 of both arrays.
        bs_direction, tag_direction: [path] The direction cosine u = cos(el) sin(az).
        delay_s: [path] The one-way delay in seconds, or NaN if no delays were given.
        has_los: [link] Whether the reference path is flagged as the line of sight.
        flags_los: Whether the paths came with line-of-sight flags at all.
        digest: The SHA-256 of the content, in hexadecimal. It is computed, whatever is given.
        bs_vertical, tag_vertical: [path] v = sin(el), or None for a site without elevation.
        bs_forward, tag_forward: [path] cos(el) cos(az), negative behind the array, or None.
    """

    names: tuple[str, ...] = field(repr=False)
    start: NDArray[np.int64] = field(repr=False)
    gain: NDArray[np.complex128] = field(repr=False)
    bs_direction: NDArray[np.float64] = field(repr=False)
    tag_direction: NDArray[np.float64] = field(repr=False)
    delay_s: NDArray[np.float64] = field(repr=False)
    has_los: NDArray[np.bool_] = field(repr=False)
    flags_los: bool
    digest: str
    bs_vertical: NDArray[np.float64] | None = field(default=None, repr=False)
    tag_vertical: NDArray[np.float64] | None = field(default=None, repr=False)
    bs_forward: NDArray[np.float64] | None = field(default=None, repr=False)
    tag_forward: NDArray[np.float64] | None = field(default=None, repr=False)

    @classmethod
    def from_paths(
        cls,
        *,
        gain_db: ArrayLike,
        phase_deg: ArrayLike,
        aod_deg: ArrayLike | None = None,
        aoa_deg: ArrayLike | None = None,
        aod_az_deg: ArrayLike | None = None,
        aod_el_deg: ArrayLike | None = None,
        aoa_az_deg: ArrayLike | None = None,
        aoa_el_deg: ArrayLike | None = None,
        link: ArrayLike | None = None,
        delay_ns: ArrayLike | None = None,
        los: ArrayLike | None = None,
    ) -> "Site":
        """Build a site from columns with one entry for each path.

        Give either `aod_deg` and `aoa_deg`, or all four azimuths and elevations, which a panel
        needs. A link's reference path is the one flagged in `los`, or else its strongest.

        Args:
            gain_db: The one-way power gain in dB. A path loss of 84 dB is -84.
            phase_deg: The phase at the carrier between element 0 of both arrays.
            aod_deg, aoa_deg: The angle to the right of the BS's and the tag's broadside, to ±90°.
            aod_az_deg, aoa_az_deg: The azimuth to the right of each broadside, to ±180°.
            aod_el_deg, aoa_el_deg: The elevation above each broadside, to ±90°.
            link: The name or number of the path's link. Without it, there is one link.
            delay_ns: The one-way delay in nanoseconds.
            los: True for the line of sight, at most once a link.

        Returns:
            The site, with its links in the order in which they first appear.

        Raises:
            InputError: A column has a wrong shape or value, or a link has over 4,096 paths.

        >>> site = Site.from_paths(gain_db=[-90, -80], phase_deg=[0, 0], aod_deg=[9, 30],
        ...                        aoa_deg=[5, 0])
        >>> site.kappa.round(6).tolist(), site.bs_direction[site.first].round(6).tolist()
        ([10.0], [0.5])
        """
        angles = aod_deg, aoa_deg, aod_az_deg, aod_el_deg, aoa_az_deg, aoa_el_deg
        given = {"gain_db": gain_db, "phase_deg": phase_deg, "delay_ns": delay_ns, "los": los}
        given |= zip(_ANGLES, angles, strict=True)
        columns, names, link_index = checked_paths(given, link)
        level, phase = columns["gain_db"], columns["phase_deg"]
        cosines = _direction_cosines(columns)
        delay = columns.get("delay_ns", np.full(level.size, np.nan)) * 1e-9
        flagged = columns.get("los", np.zeros(level.size)) > 0

        paths, sights = np.bincount(link_index), np.bincount(link_index, flagged)
        for counts, limit, what in (paths, MAX_PATHS, "paths"), (sights, 1, "line-of-sight paths"):
            if counts.max() > limit:
                raise InputError(
                    f"link {names[counts.argmax()]}: got {counts.max():.0f} {what}, "
                    f"expected at most {limit}."
                )
        order = np.lexsort((-level, ~flagged, link_index))
        gain = np.asarray(10 ** (level / 20) * np.exp(1j * np.deg2rad(phase)), np.complex128)
        return cls(
            names=names,
            start=np.concatenate([[0], np.cumsum(paths)]),
            gain=gain[order],
            delay_s=delay[order],
            has_los=sights > 0,
            flags_los=los is not None,
            digest="",
            **{name: values[order] for name, values in cosines.items()},
        )

    def __post_init__(self) -> None:
        """Check the arrays, on which the kernels rely, and keep fixed copies and their digest."""
        start, links = np.asarray(self.start), len(self.names)
        is_index = links and start.shape == (links + 1,) and start.dtype.kind in "iu"
        if not is_index or start[0] or not np.isin(np.diff(start), range(1, MAX_PATHS + 1)).all():
            raise InputError(
                f"start: expected {links + 1} whole numbers for {links} names, rising from 0 in "
                f"steps of 1 to {MAX_PATHS}. Site.from_paths builds a site from columns."
            )
        rows, gain, delay = int(start[-1]), np.array(self.gain, complex), np.array(self.delay_s)
        _checked_column("The modulus of gain", np.abs(gain), rows, (1e-60, 1e6))
        _checked_column("delay_s", np.where(np.isnan(delay), 0, delay), rows, (0, 1e4))
        in_space = _IN_SPACE if any(getattr(self, x) is not None for x in _IN_SPACE) else ()

        def cosines(*names: str) -> dict[str, NDArray[np.float64]]:
            return {x: _checked_column(x, getattr(self, x), rows, (-1, 1)).copy() for x in names}

        arrays: dict[str, NDArray[Any]] = {  # the order is part of the digest
            "start": start.astype(np.int64),
            "gain": gain,
            **cosines("bs_direction", "tag_direction"),
            "delay_s": delay.astype(float),
            "has_los": _checked_column("has_los", self.has_los, links, (0, 1)) > 0,
            **cosines(*in_space),
        }
        for name, array in arrays.items():
            object.__setattr__(self, name, array)
        digest = freeze_and_digest((self.names, not self.flags_los), arrays.values())
        object.__setattr__(self, "digest", digest)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Site) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def has_elevation(self) -> bool:
        """Whether the paths have directions in space, as a panel needs."""
        return self.bs_vertical is not None

    @property
    def first(self) -> NDArray[np.int64]:
        """The index of each link's reference path among all paths, [link]."""
        return self.start[:-1]

    @cached_property
    def paths(self) -> NDArray[np.int64]:
        """The number of paths in each link, [link]."""
        return np.diff(self.start)

    @cached_property
    def power(self) -> NDArray[np.float64]:
        """The sum of each link's one-way power gains, linear, [link]."""
        return self._sum_per_link(np.abs(self.gain) ** 2)

    @cached_property
    def kappa(self) -> NDArray[np.float64]:
        """Each link's reference path's power over the others', linear and at most 1e15, [link]."""
        power = np.abs(self.gain) ** 2
        reference = power[self.first]
        power[self.first] = 0
        return np.asarray(reference / np.maximum(self._sum_per_link(power), 1e-15 * reference))

    @cached_property
    def delay_spread_s(self) -> NDArray[np.float64]:
        """Each link's one-way RMS delay spread in seconds, or NaN without delays, [link]."""
        weight = np.abs(self.gain) ** 2 / np.repeat(self.power, self.paths)
        mean = np.repeat(self._sum_per_link(weight * self.delay_s), self.paths)
        return np.sqrt(self._sum_per_link(weight * (self.delay_s - mean) ** 2))

    @property
    def range_m(self) -> NDArray[np.float64]:
        """The length of each link's reference path in metres, or NaN without delays, [link]."""
        return self.delay_s[self.first] * SPEED_OF_LIGHT

    def _sum_per_link(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.add.reduceat(values, self.first)


def checked_paths(
    given: Mapping[str, ArrayLike | None],
    link: ArrayLike | None,
    limits: Mapping[str, tuple[float, float]] | None = None,
    advice: Mapping[str, str] | None = None,
) -> tuple[dict[str, NDArray[np.float64]], tuple[str, ...], NDArray[np.int64]]:
    """Return the given columns as floats [path], the links' names, and each path's index in those.

    Links count in order of first appearance. For a column, `limits` replaces its entry in `RANGES`,
    and `advice` ends the refusal of a value outside it.
    """
    rows = np.size(np.asarray(given["gain_db"]))
    if rows == 0:
        raise InputError("gain_db: got no paths, expected at least one.")
    ranges, advice = {**RANGES, **(limits or {})}, advice or {}
    columns = {
        name: _checked_column(name, values, rows, ranges[name], advice.get(name, ""))
        for name, values in given.items()
        if values is not None or name in ("gain_db", "phase_deg")
    }
    labels = np.zeros(rows, int) if link is None else np.asarray(link)
    if labels.shape != (rows,):
        raise InputError(f"link: got shape {labels.shape}, expected ({rows},).")
    numbers: dict[Any, int] = {}
    link_index = np.array([numbers.setdefault(x, len(numbers)) for x in labels.tolist()], np.int64)
    return columns, tuple(map(str, numbers)), link_index


def _direction_cosines(columns: dict[str, NDArray[np.float64]]) -> dict[str, NDArray[np.float64]]:
    """Return the direction fields of `Site`, from the two line angles or the four in space."""
    given = {name: np.deg2rad(columns[name]) for name in _ANGLES if name in columns}
    if tuple(given) == _LINE_ANGLES:
        return {"bs_direction": np.sin(given["aod_deg"]), "tag_direction": np.sin(given["aoa_deg"])}
    if tuple(given) != _SPACE_ANGLES:
        raise InputError(
            f"angles: got {', '.join(given) or 'none'}, expected either "
            f"{' and '.join(_LINE_ANGLES)}, or all of {', '.join(_SPACE_ANGLES)}."
        )
    cosines = {}
    for end, angle in ("bs", "aod"), ("tag", "aoa"):
        azimuth, elevation = given[f"{angle}_az_deg"], given[f"{angle}_el_deg"]
        cosines[f"{end}_direction"] = np.cos(elevation) * np.sin(azimuth)
        cosines[f"{end}_vertical"] = np.sin(elevation)
        cosines[f"{end}_forward"] = np.cos(elevation) * np.cos(azimuth)
    return cosines


def _checked_column(
    name: str, values: Any, rows: int, limits: tuple[float, float], advice: str = ""
) -> NDArray[np.float64]:
    low, high = limits
    try:
        if np.iscomplexobj(values):
            raise TypeError
        column = np.asarray(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name}: expected one real number for each path.") from None
    if column.shape != (rows,):
        raise InputError(f"{name}: got shape {column.shape}, expected ({rows},).")
    bad = np.flatnonzero(~((low <= column) & (column <= high)))
    if bad.size:
        raise InputError(
            f"{name}[{bad[0]}]: got {column[bad[0]]}, expected a number in [{low:g}, {high:g}]."
            + advice
        )
    return column


def check_passive(site: Site) -> None:
    """Refuse a site on which some link's one-way power gain, summed over paths, is 0 dB or more."""
    if site.power.max() >= 1:
        raise InputError(
            f"channel.absolute_gains=true: link {site.names[site.power.argmax()]} has a gain of "
            f"{10 * np.log10(site.power.max()):+.1f} dB, expected less than 0. Is gain_db a loss, "
            "linear or relative? A path loss of 84 dB is -84."
        )


def free_space_warning(site: Site, carrier_hz: float) -> str:
    """Return a warning if the lines of sight lack the free-space gain of their delays, else ""."""
    rows = site.first[site.has_los & (site.delay_s[site.first] > 0)]
    if not rows.size:
        return ""
    excess_db = 20 * np.log10(np.abs(site.gain[rows]) * 4 * np.pi * carrier_hz * site.delay_s[rows])
    if excess_db.max() > _ABOVE_FREE_SPACE_DB:
        side = "above"
    elif excess_db.max() < -_BELOW_FREE_SPACE_DB:
        side = "below"
    else:
        return ""
    low, high = (f"{value:+.1f}" for value in (excess_db.min(), excess_db.max()))
    return (
        f"The line of sight lies {side} free space for its delay at {carrier_hz / 1e9:g} GHz, by "
        f"{low if low == high else f'{low} to {high}'} dB. The gains may include a transmit power "
        "or antenna gains, or belong to another carrier."
    )


def freeze_and_digest(header: object, arrays: Iterable[NDArray[Any]]) -> str:
    """Make the arrays read-only, and return the SHA-256 of the header's `repr` and of them."""
    digest = hashlib.sha256(repr(header).encode())
    for array in arrays:
        array.flags.writeable = False
        digest.update((array + 0).tobytes())  # adding 0 makes -0.0 and 0.0 the same bytes
    return digest.hexdigest()
