"""Reading a radio's recording a block at a time: SigMF, `.npy`, or raw I and Q."""

import contextlib
import itertools
import json
import math
import tarfile
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._io import read_text

Samples = NDArray[np.complexfloating[Any, Any]]  # (channels, samples)

MAX_CHANNELS = 256
_RAW_TYPES = {
    name: np.dtype(part)
    for part, names in {
        "<f4": ("cf32", "fc32", "cfile", "complex", "complex64"),
        "<f8": ("cf64", "fc64", "complex128"),
        "<i4": ("sc32", "cs32", "ci32"),
        "<i2": ("sc16", "cs16", "ci16", "c16"),
        "i1": ("sc8", "cs8", "ci8", "c8"),
        "u1": ("cu8", "uc8"),
    }.items()
    for name in names
}
"""The type of I and of Q in a raw file, by its ending or `--format`."""
_SIGMF = (".sigmf", ".sigmf-meta", ".sigmf-data")
_INDICES = {"core:offset", "core:sample_start", "core:sample_count"}
_UNREADABLE = (".gz", ".xz", ".zip", ".npz", ".mat", ".wav", ".csv", ".sigmf-collection")
_LARGEST_SAMPLE = 1e15
_MAX_METADATA_BYTES = 2**26


class Block(NamedTuple):
    """Consecutive samples, and the first one's index in the recording and the radio's stream."""

    samples: Samples
    start: int
    global_index: int


@dataclass(frozen=True)
class Recording:
    """A file of `samples` on each of its `channels`. `read` takes a first sample and a count.

    `first_index` is SigMF's `core:offset`. `stretches` says where in the file each run of samples
    without a gap begins, and gives its `core:global_index`.
    """

    path: Path
    channels: int
    samples: int
    sample_rate_hz: float | None
    read: Callable[[int, int], Samples]
    first_index: int = 0
    stretches: Mapping[int, int] = field(default_factory=lambda: {0: 0})

    def blocks(self, window: int, at_once: int = 2**18) -> Iterator[Block]:
        """Yield all whole windows of this length, in blocks of about `at_once` values."""
        spans = list(itertools.pairwise([*self.stretches, self.samples]))
        if (longest := max(stop - first for first, stop in spans)) < window:
            raise InputError(
                f"{self.path}: got {longest} samples in a row, expected a window of {window} or "
                "more. Is it truncated?"
            )
        step = window * max(1, at_once // (window * self.channels))
        for first, stop in spans:
            end = stop - (stop - first) % window
            for start in range(first, end, step):
                samples = self._checked(start, self.read(start, min(step, end - start)))
                yield Block(
                    samples, self.first_index + start, self.stretches[first] + start - first
                )

    def _checked(self, start: int, samples: Samples) -> Samples:
        """Refuse what no radio records. Integers that are read as floats look like that."""
        with np.errstate(all="ignore"):
            size = np.abs(samples).max(axis=0)
        is_odd = ~(size < _LARGEST_SAMPLE) | (size > 0) & (size.max() < 1 / _LARGEST_SAMPLE)
        if is_odd.any():
            raise InputError(
                f"{self.path}: sample {self.first_index + start + is_odd.argmax()} is not finite, "
                "or is huge or tiny. Is the file damaged, or in another format? A raw file of "
                "integers needs its ending, or a --format such as sc16."
            )
        return samples


def open_recording(
    path: Path, channels: int | None = None, raw_format: str | None = None
) -> Recording:
    """Open a recording by its ending, without loading its samples.

    `channels` is how many a raw file interleaves, or 1 if None. Other files must agree with it.
    `raw_format` is the ending that a raw file should have had, without the dot.
    """
    suffix, metadata = path.suffix.lower(), Path(f"{path}.sigmf-meta")
    if not path.exists() and metadata.is_file():
        path, suffix = metadata, metadata.suffix
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    if suffix in _UNREADABLE:
        raise InputError(
            f"{path}: got a {suffix} file, expected one uncompressed recording: SigMF, .npy or "
            "raw I and Q."
        )
    if suffix not in (*_SIGMF, ".npy"):
        recording = _open_raw(path, channels or 1, _raw_type(path, raw_format))
    elif raw_format is not None:
        raise InputError(f"--format: it is for a raw file, and {path} gives its own.")
    else:
        recording = _open_npy(path) if suffix == ".npy" else _open_sigmf(path)
    if channels not in (None, recording.channels) or not 1 <= recording.channels <= MAX_CHANNELS:
        expected = channels or f"1 to {MAX_CHANNELS}"
        raise InputError(f"{path}: got {recording.channels} channels, expected {expected}.")
    return recording


def _raw_type(path: Path, raw_format: str | None) -> np.dtype[Any]:
    name = (path.suffix if raw_format is None else raw_format).lower().removeprefix(".")
    if name in _RAW_TYPES:
        return _RAW_TYPES[name]
    if raw_format is not None:
        raise InputError(
            f"--format: got {raw_format:.40}, expected one of {', '.join(_RAW_TYPES)}."
        )
    warnings.warn(
        f"The ending of {path} names no format, so complex64 is assumed. Give --format: cf32 for "
        "that, sc16 for UHD's short, sc8 for a HackRF, or cu8 for an RTL-SDR.",
        stacklevel=1,
    )
    return _RAW_TYPES["cf32"]


def _sample_count(path: Path, size: int, sample_bytes: int) -> int:
    """Return how many samples lie in `size` bytes, and refuse a file that ends inside one."""
    samples, extra = divmod(size, sample_bytes)
    if extra or not samples:
        raise InputError(
            f"{path}: got {size} bytes, expected whole samples of {sample_bytes} bytes. It is "
            "truncated, or has another format or number of channels."
        )
    return samples


def _open_raw(path: Path, channels: int, part: np.dtype[Any]) -> Recording:
    """Open a file without a header, of I and Q in turn, whose channels are interleaved."""
    sample_bytes = 2 * channels * part.itemsize
    zero = np.iinfo(part).max / 2 if part.kind == "u" else 0

    def read(start: int, count: int) -> Samples:
        parts = np.fromfile(path, part, 2 * count * channels, offset=start * sample_bytes)
        with np.errstate(invalid="ignore"):
            return np.asarray(parts.astype(float) - zero).view(complex).reshape(count, channels).T

    samples = _sample_count(path, path.stat().st_size, sample_bytes)
    return Recording(path, channels, samples, None, read)


def _open_npy(path: Path) -> Recording:
    """Open a NumPy array of one or two axes, of which the longer is time."""
    header = np.lib.format
    with path.open("rb") as file:
        try:
            is_v1 = header.read_magic(file) == (1, 0)
            read_header = header.read_array_header_1_0 if is_v1 else header.read_array_header_2_0
            shape, _, dtype = read_header(file)
        except ValueError:
            raise InputError(f"{path}: it is no .npy file, or its header is truncated.") from None
        missing = file.tell() + math.prod(shape) * dtype.itemsize - path.stat().st_size
    if dtype.kind != "c" or len(shape) not in (1, 2):
        raise InputError(
            f"{path}: got {dtype} of shape {shape}, expected complex samples with one or two axes."
        )
    if missing > 0:
        raise InputError(f"{path}: it is truncated: {missing} bytes of shape {shape} are missing.")

    def read(start: int, count: int) -> Samples:
        # Mapped anew for each block, so that the pages already read leave the process's memory.
        values = np.atleast_2d(np.load(path, mmap_mode="r"))
        by_channel = values if len(values) <= values.shape[1] else values.T
        return np.array(by_channel[:, start : start + count])

    return Recording(path, min(shape) if len(shape) == 2 else 1, max(shape), None, read)


def _open_sigmf(path: Path) -> Recording:
    """Open a SigMF pair or archive, and verify its checksum if it has one."""
    try:
        import sigmf  # noqa: F401
    except ImportError:
        raise InputError(
            f"{path}: SigMF needs the package sigmf. Install bsm's extra `recordings`, or run "
            "pip install sigmf."
        ) from None

    with _sigmf_errors_as_messages(path):
        is_archive = path.suffix.lower() == ".sigmf"
        file, digest = _load_sigmf_archive(path) if is_archive else _load_sigmf_pair(path)
        fields, captures = file.get_global_info(), file.get_captures()
        offset = _index(fields, "core:offset")
        stretches = _stretches(captures, offset)
        ends = [
            part["core:sample_start"] + part.get("core:sample_count", 0) - offset
            for part in (*captures, *file.get_annotations())
        ]
        last = max([*ends, *stretches])
        has_gaps = any(capture.get("core:header_bytes") for capture in captures[1:])
        bands = sorted({float(x["core:frequency"]) for x in captures if "core:frequency" in x})
        checksum = fields.get("core:sha512", "").lower()
    if not file.is_complex_data:
        raise InputError(f"{path}: core:datatype is {fields['core:datatype']}, expected complex.")
    if has_gaps:
        raise InputError(f"{path}: got headers between its captures, expected samples alone.")
    if len(bands) > 1:
        raise InputError(
            f"{path}: got captures at {len(bands)} frequencies, from {bands[0] / 1e6:.12g} to "
            f"{bands[-1] / 1e6:.12g} MHz, expected one. Record each band in a file of its own."
        )
    if last > file.sample_count:
        raise InputError(
            f"{path}: it is truncated: got {file.sample_count} samples, but its metadata "
            f"describes {last}."
        )
    if checksum and checksum != digest():
        raise InputError(
            f"{path}: its samples do not match core:sha512, so they are truncated or changed."
        )

    def read(start: int, count: int) -> Samples:
        return np.asarray(file.read_samples(start, count).reshape(count, -1).T)

    rate = fields.get("core:sample_rate")
    if rate is not None and (type(rate) not in (int, float) or not 0 < rate < math.inf):
        raise InputError(f"{path}: core:sample_rate is {rate!r}, expected a positive number.")
    channels = fields["core:num_channels"]
    return Recording(path, channels, file.sample_count, rate, read, offset, stretches)


def _index(fields: dict[str, Any], key: str) -> int:
    if type(value := fields[key]) not in (int, float) or not value >= 0 or value % 1:
        raise ValueError(f"{key} is {value!r}, expected a whole number")
    return int(value)


def _stretches(captures: list[dict[str, Any]], offset: int) -> dict[int, int]:
    """Return the `stretches` of a `Recording`. A capture that follows without a gap adds none."""
    starts = {_index(capture, "core:sample_start"): capture for capture in captures}
    # SigMF's indices should include the offset, but some writers count from the file's start.
    first_start = offset if all(start >= offset for start in starts) else 0
    stretches, lead = {0: offset}, offset
    for start, capture in sorted(starts.items()):
        place, key = start - first_start, "core:global_index"
        index = _index(capture, key) if key in capture else offset + place
        if index - place != lead:
            stretches[place], lead = index, index - place
    return stretches


def _load_sigmf_archive(path: Path) -> tuple[Any, Callable[[], str]]:
    """Return the `SigMFFile` in an archive of one recording, and a function for its SHA-512."""
    import sigmf

    with tarfile.open(path, "r:") as archive:
        members = [member for member in archive if member.isfile()]
    # `sigmf` would pair one recording's samples with another's metadata.
    if len(names := [x.name for x in members if x.name.endswith(".sigmf-meta")]) > 1:
        raise InputError(
            f"{path}: got {len(names)} recordings, expected one. Unpack it with tar -xf, and "
            f"name one, such as {names[-1]!r}."
        )
    file = sigmf.fromarchive(path, skip_checksum=True)
    data = [member for member in members if member.offset_data <= file.data_offset][-1]
    return file, partial(sigmf.hashing.calculate_sha512, path, None, data.offset_data, data.size)


def _load_sigmf_pair(path: Path) -> tuple[Any, Callable[[], str]]:
    """As `_load_sigmf_archive`, for a metadata file in any encoding and the samples beside it."""
    from sigmf import hashing, sigmffile

    metadata_path = path.with_suffix(".sigmf-meta")
    metadata = json.loads(read_text(metadata_path, limit_bytes=_MAX_METADATA_BYTES))
    data_path = sigmffile.get_dataset_filename_from_metadata(metadata_path, metadata)
    if data_path is None:
        raise InputError(f"{path.with_suffix('.sigmf-data')}: no such file.")
    fields = metadata["global"]
    for part in fields, *metadata.get("captures", ()), *metadata.get("annotations", ()):
        for key in sorted(_INDICES & part.keys()):  # `sigmf` would fail on one without naming it
            _index(part, key)
    if (channels := fields.get("core:num_channels", 1)) not in range(1, MAX_CHANNELS + 1):
        raise InputError(
            f"{path}: core:num_channels is {channels!r}, expected 1 to {MAX_CHANNELS}."
        )
    fields["core:num_channels"] = int(channels)
    if "core:dataset" not in fields:
        sample_bytes = sigmffile.dtype_info(fields["core:datatype"])["sample_size"] * int(channels)
        _sample_count(data_path, data_path.stat().st_size, sample_bytes)
    file = sigmffile.SigMFFile(metadata, data_path, skip_checksum=True)
    return file, partial(hashing.calculate_sha512, data_path)


@contextlib.contextmanager
def _sigmf_errors_as_messages(path: Path) -> Iterator[None]:
    """Turn whatever `sigmf` raises on a bad file into a message, and drop its own warnings."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="sigmf")
            yield
    except (InputError, OSError):
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}: its metadata is truncated or not JSON: {error.msg}."
        ) from None
    except tarfile.TarError:
        raise InputError(f"{path}: it is truncated, or no SigMF archive.") from None
    except KeyError as error:
        raise InputError(f"{path}: its metadata lacks {error}.") from None
    except Exception as error:  # sigmf lets through the errors of all that it calls
        reason = str(error).partition("\n")[0].rstrip(".")
        raise InputError(f"{path}: it is not valid SigMF: {reason}.") from None
