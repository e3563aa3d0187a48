"""The files of a DeepMIMO 4 scenario folder. DeepMIMO itself is never imported."""

import contextlib
import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._io import read_text
from pipeline._readers.rays import checked_carrier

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
        """Return the real 2-D matrix `key`, such as "power", from its .mat, .npz or .npy file.

        It raises an InputError if the file is missing or damaged, or differs from a given `shape`.
        """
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


def choose_matrices(
    folder: Path, *, tx_set: int | None, transmitter: int | None, rx_set: int | None
) -> Matrices:
    """Return the one set of files that fits the given numbers, or list the choices in an error.

    None fits any number. Paths from a set to itself count only if nothing else fits.
    """
    found, wanted = _file_endings(folder), (tx_set, transmitter, rx_set)
    fits = [key for key in found if all(w in (None, k) for w, k in zip(wanted, key, strict=True))]
    # Links between base stations count only if they are asked for, or are all there is.
    fits = [key for key in fits if key[0] != key[2]] or fits
    if len(fits) == 1:
        return Matrices(folder, found[fits[0]])
    labels, offers = _set_labels(folder), []
    for place, name in enumerate(_CHOICES):
        numbers = sorted({key[place] for key in fits or found})
        shown = (f"{n}{labels.get(n, '') if name.endswith('set') else ''}" for n in numbers)
        offers.append(f"{name} {', '.join(shown)}")
    problem = "several sets of paths fit" if fits else "no set of paths fits"
    raise InputError(f"{folder}: {problem}, expected one. Choose from {'; '.join(offers)}.")


def read_tracer(folder: Path) -> Tracer:
    """Read the ray tracer's name and carrier from params.json."""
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
            labels[entry["id"]] = f" ({entry['name']!r:.60}, {points:,} point{'s' * (points != 1)})"
    return labels


def _read_params(folder: Path) -> tuple[Path, str]:
    """Return the path and the text of params.json, from the folder or else from its parent."""
    file = folder / "params.json"
    if not file.exists() and (shared := folder.resolve().parent / file.name).exists():
        file = shared  # the scenes of a dynamic scenario share one
    return file, read_text(file, limit_bytes=64 * 2**20)


def _load_array(file: Path, key: str) -> Any:
    """Load the array `key` from a .mat, .npz or .npy file."""
    with file.open("rb") as stream:
        if file.suffix == ".mat":
            from scipy.io import loadmat

            return loadmat(stream, variable_names=[key])[key]
        stored = np.load(stream, allow_pickle=False)
        return stored[key] if file.suffix == ".npz" else stored
