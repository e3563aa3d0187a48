"""A site from a DeepMIMO 4 scenario's folder. DeepMIMO itself is never imported."""

import contextlib
import json
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core import InputError, Site
from bsm_core._for_pipeline import Real
from pipeline._io import read_text, user_path
from pipeline._readers.csv import MAX_ROWS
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
from pipeline._readers.values import Index, checked_carrier, unit_vectors, whole_number

CarrierPhase = Literal["auto", "add", "keep"]

_SUFFIXES = (".mat", ".npz", ".npy")
_INSITE_SUFFIXES = (".setup", ".txrx", ".p2m")
_POWER_FILE = re.compile(r"power(_t(\d+)_tx(\d+)_r(\d+))\.(?:mat|npz|npy)")
_CHOICES = ("tx_set", "transmitter", "rx_set")
_BROKEN_JSON = (ValueError, LookupError, TypeError, AttributeError, RecursionError)


class Tracer(NamedTuple):
    """The ray tracer that made a scenario, its carrier, and the file that says so."""

    name: str
    carrier_hz: float
    file: Path


@dataclass(frozen=True)
class Matrices:
    """The files of one transmitter and one set of receivers, such as *_t000_tx000_r001.npz."""

    folder: Path
    ending: str

    def read(self, key: str, shape: tuple[int, ...] | None = None) -> NDArray[Any]:
        """Return the real 2-D matrix `key`, such as "power", from its .mat, .npz or .npy file."""
        files = [self.folder / f"{key}{self.ending}{suffix}" for suffix in _SUFFIXES]
        file = next((file for file in files if file.is_file()), None)
        if file is None:
            raise InputError(
                f"{self.folder}: got no {key}{self.ending}.npz, .mat or .npy, expected one."
            )
        try:
            matrix = np.atleast_2d(_load_array(file, key))
        except Exception as error:  # the three decoders raise a dozen kinds on a damaged file
            raise InputError(
                f"{file}: cannot be read as the numeric array {key}. "
                "It may be damaged or incomplete."
            ) from error
        if matrix.dtype.kind not in "fiu" or matrix.ndim != 2 or shape not in (None, matrix.shape):
            raise InputError(
                f"{file}: got {matrix.dtype} of shape {matrix.shape}, "
                f"expected real numbers of shape {shape or '(receivers, paths)'}."
            )
        return matrix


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
    matrices = _choose_matrices(folder, tx_set=tx_set, transmitter=transmitter, rx_set=rx_set)
    power = matrices.read("power")
    rows = _choose_receivers(receivers, len(power))
    rays = _read_rays(matrices, power, rows, max_paths)
    tracer = _tracer_if_needed(folder, carrier_phase)
    rays = replace(rays, gain_db=rays.gain_db - tx_power_dbm)
    if tracer and rays.delay_s is not None and _lacks_carrier_phase(tracer, carrier_phase):
        phase = rays.phase_deg + carrier_phase_deg(tracer.carrier_hz, rays.delay_s)
        rays = replace(rays, phase_deg=phase)

    def toward_bs() -> Real:
        tags = matrices.read("rx_pos", (len(power), 3))
        return np.asarray(matrices.read("tx_pos", (1, 3)) - tags)

    bs, tags = array_rotations(bs_orientation, tag_orientation, len(power), toward_bs)
    shifts = {
        "bs_shift": _top_row_shift("bs_rows", bs_rows, BS_SPACING),
        "tag_shift": _top_row_shift("tag_rows", tag_rows, checked_spacing(tag_spacing)),
    }
    site = project_onto_arrays(rays, bs, tags[rows], behind=behind, max_paths=max_paths, **shifts)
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
        return np.asarray(matrices.read(key, power.shape)[rows][valid], float)

    def directions(end: str) -> Real:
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
    """Return the vector (ahead, left, up) from a panel's lowest row to its top, in wavelengths."""
    return np.array([0, 0, (whole_number(name, rows, 1, MAX_TRACED_ELEMENTS) - 1) * spacing])


def _choose_receivers(
    receivers: slice | Sequence[int] | NDArray[np.int64] | None, count: int
) -> Index:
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
    if choice not in get_args(CarrierPhase):
        raise InputError(f"carrier_phase: got {choice!r}, expected auto, add or keep.")
    try:
        return _read_tracer(folder)
    except InputError:
        if choice == "keep":
            return None
        raise


def _lacks_carrier_phase(tracer: Tracer, choice: CarrierPhase) -> bool:
    if choice != "auto":
        return choice == "add"
    if "sionna" in tracer.name.lower():
        return True
    if "insite" in tracer.name.lower():
        return False
    raise InputError(
        f"{tracer.file}: got the ray tracer {tracer.name!r:.60}, whose phase convention is not "
        "known. Set carrier_phase to keep if its phases include the propagation delay, else to add."
    )


def _choose_matrices(
    folder: Path, *, tx_set: int | None, transmitter: int | None, rx_set: int | None
) -> Matrices:
    """Return the one set of files that fits the numbers, of which None fits any."""
    found, wanted = _file_endings(folder), (tx_set, transmitter, rx_set)
    fits = [key for key in found if all(w in (None, k) for w, k in zip(wanted, key, strict=True))]
    # Links between base stations count only if they are asked for, or are all there is.
    fits = [key for key in fits if key[0] != key[2]] or fits
    if len(fits) == 1:
        return Matrices(folder, found[fits[0]])
    labels, offers = _set_labels(folder), []
    for place, name in enumerate(_CHOICES):
        choices = sorted({key[place] for key in fits or found})
        shown = (f"{n}{labels.get(n, '') if name.endswith('set') else ''}" for n in choices)
        offers.append(f"{name} {', '.join(shown)}")
    problem = "several sets of paths fit" if fits else "no set of paths fits"
    raise InputError(f"{folder}: {problem}, expected one. Choose from {'; '.join(offers)}.")


def _read_tracer(folder: Path) -> Tracer:
    file, text = _read_params(folder)
    try:
        settings = json.loads(text)["rt_params"]
        name, frequency = str(settings["raytracer_name"]), settings["frequency"]
    except _BROKEN_JSON:
        raise InputError(
            f"{file}: expected JSON with raytracer_name and frequency under rt_params."
        ) from None
    return Tracer(name, checked_carrier(f"{file}, frequency", frequency), file)


def _file_endings(folder: Path) -> dict[tuple[int, ...], str]:
    """Map each (tx_set, transmitter, rx_set) to its files' ending, such as "_t000_tx000_r001"."""
    try:
        files = list(folder.iterdir())
    except OSError as error:
        raise InputError(f"{folder}: expected a scenario's folder ({error.strerror}).") from None
    matches = (_POWER_FILE.fullmatch(file.name) for file in files)
    if found := {tuple(map(int, match.groups()[1:])): match[1] for match in matches if match}:
        return found
    if any(file.suffix.lower() in _INSITE_SUFFIXES for file in files):
        raise InputError(
            f"{folder}: got Wireless InSite's own files, expected a DeepMIMO 4 scenario. Convert "
            "them first: pip install deepmimo, then deepmimo.convert(FOLDER) in Python, and import "
            "the folder that it writes under deepmimo_scenarios."
        )
    raise InputError(
        f"{folder}: got no file like power_t000_tx000_r001.npz, expected a DeepMIMO 4 "
        "scenario. For a dynamic scenario, give the folder of one scene."
    )


def _set_labels(folder: Path) -> dict[int, str]:
    """Map each set's number to its name and size, as far as params.json gives them."""
    labels = {}
    with contextlib.suppress(InputError, *_BROKEN_JSON):
        for entry in json.loads(_read_params(folder)[1])["txrx_sets"].values():
            points = int(entry["num_points"])
            size = "1 point" if points == 1 else f"{points:,} points"
            labels[entry["id"]] = f" ({entry['name']!r:.60}, {size})"
    return labels


def _read_params(folder: Path) -> tuple[Path, str]:
    file = folder / "params.json"
    if not file.exists() and (shared := folder.resolve().parent / file.name).exists():
        file = shared  # the scenes of a dynamic scenario share one
    return file, read_text(file, limit_bytes=64 * 2**20)


def _load_array(file: Path, key: str) -> Any:
    with file.open("rb") as stream:
        if file.suffix == ".mat":
            from scipy.io import loadmat

            return loadmat(stream, variable_names=[key])[key]
        stored = np.load(stream, allow_pickle=False)
        return stored[key] if file.suffix == ".npz" else stored
