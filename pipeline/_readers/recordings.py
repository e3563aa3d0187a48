"""Reading a radio's recording a block at a time: SigMF, `.npy`, or raw complex64."""

import contextlib
import json
import math
import tarfile
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsm_core import InputError
from pipeline._io import read_text

Samples = NDArray[np.complexfloating[Any, Any]]  # (channels, samples)

MAX_CHANNELS = 256
_RAW = np.dtype("<c8")
_SIGMF = (".sigmf", ".sigmf-meta", ".sigmf-data")
_UNREADABLE = (".gz", ".xz", ".zip", ".npz", ".mat", ".wav", ".csv", ".sigmf-collection")
_LARGEST_SAMPLE = 1e15
_MAX_METADATA_BYTES = 2**26


@dataclass(frozen=True)
class Recording:
    """A file of `samples` on each of its `channels`. `read` takes a first sample and a count."""

    path: Path
    channels: int
    samples: int
    sample_rate_hz: float | None
    read: Callable[[int, int], Samples]

    def blocks(self, window: int, at_once: int = 2**18) -> Iterator[Samples]:
        """Yield all whole windows of this length, in blocks of about `at_once` values."""
        end = self.samples - self.samples % window
        if not end:
            raise InputError(
                f"{self.path}: got {self.samples} samples, expected a window of {window} or more. "
                "Is it truncated?"
            )
        step = window * max(1, at_once // (window * self.channels))
        for start in range(0, end, step):
            block = self.read(start, min(step, end - start))
            with np.errstate(all="ignore"):
                is_sane = (np.abs(block) < _LARGEST_SAMPLE).all(axis=0)
            if not is_sane.all():
                raise InputError(
                    f"{self.path}: sample {start + is_sane.argmin()} is not finite, or is huge. "
                    "Is the file damaged, or in another format? A raw file must be complex64."
                )
            yield block


def open_recording(path: Path, channels: int | None = None) -> Recording:
    """Open a recording by its ending, without loading its samples.

    `channels` is how many a raw file interleaves, or 1 if None. Other files must agree with it.
    """
    suffix, metadata = path.suffix.lower(), Path(f"{path}.sigmf-meta")
    if not path.exists() and metadata.is_file():
        path, suffix = metadata, metadata.suffix
    if not path.is_file():
        raise InputError(f"{path}: no such file.")
    if suffix in _UNREADABLE:
        raise InputError(
            f"{path}: got a {suffix} file, expected one uncompressed recording: SigMF, .npy or "
            "raw complex64."
        )
    if suffix in _SIGMF:
        recording = _open_sigmf(path)
    else:
        recording = _open_npy(path) if suffix == ".npy" else _open_raw(path, channels or 1)
    if channels not in (None, recording.channels) or not 1 <= recording.channels <= MAX_CHANNELS:
        expected = channels or f"1 to {MAX_CHANNELS}"
        raise InputError(f"{path}: got {recording.channels} channels, expected {expected}.")
    return recording


def _sample_count(path: Path, size: int, sample_bytes: int) -> int:
    """Return how many samples lie in `size` bytes, and refuse a file that ends inside one."""
    samples, extra = divmod(size, sample_bytes)
    if extra or not samples:
        raise InputError(
            f"{path}: got {size} bytes, expected whole samples of {sample_bytes} bytes. It is "
            "truncated, or has another format or number of channels."
        )
    return samples


def _open_raw(path: Path, channels: int) -> Recording:
    """Open a file of little-endian complex64 without a header, whose channels are interleaved."""
    sample_bytes = channels * _RAW.itemsize

    def read(start: int, count: int) -> Samples:
        values = np.fromfile(path, _RAW, count * channels, offset=start * sample_bytes)
        return values.reshape(count, channels).T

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
        import sigmf
    except ImportError:
        raise InputError(
            f"{path}: SigMF needs the package sigmf. Install bsm's extra `recordings`, or run "
            "pip install sigmf."
        ) from None

    with _sigmf_errors_as_messages(path):
        if path.suffix.lower() == ".sigmf":
            file = sigmf.fromarchive(path, skip_checksum=True)
        else:
            file = _load_sigmf_pair(path)
        fields, captures = file.get_global_info(), file.get_captures()
        last = max(
            (
                part["core:sample_start"] + part.get("core:sample_count", 0)
                for part in (*captures, *file.get_annotations())
            ),
            default=0,
        )
        last -= fields["core:offset"]
        has_gaps = any(capture.get("core:header_bytes") for capture in captures[1:])
    if not file.is_complex_data:
        raise InputError(f"{path}: core:datatype is {fields['core:datatype']}, expected complex.")
    if has_gaps:
        raise InputError(f"{path}: got headers between its captures, expected samples alone.")
    if last > file.sample_count:
        raise InputError(
            f"{path}: it is truncated: got {file.sample_count} samples, but its metadata "
            f"describes {last}."
        )
    if "core:sha512" in fields:
        try:
            if path.suffix.lower() == ".sigmf":
                sigmf.fromarchive(path)
            else:
                file.calculate_hash()
        except sigmf.error.SigMFError:
            raise InputError(
                f"{path}: its samples do not match core:sha512, so they are truncated or changed."
            ) from None

    def read(start: int, count: int) -> Samples:
        return np.asarray(file.read_samples(start, count).reshape(count, -1).T)

    rate = fields.get("core:sample_rate")
    if rate is not None and (type(rate) not in (int, float) or not 0 < rate < math.inf):
        raise InputError(f"{path}: core:sample_rate is {rate!r}, expected a positive number.")
    return Recording(path, fields["core:num_channels"], file.sample_count, rate, read)


def _load_sigmf_pair(path: Path) -> Any:
    """Return the `SigMFFile` of a metadata file, in any encoding, and the samples beside it."""
    from sigmf import sigmffile

    metadata_path = path.with_suffix(".sigmf-meta")
    metadata = json.loads(read_text(metadata_path, limit_bytes=_MAX_METADATA_BYTES))
    data_path = sigmffile.get_dataset_filename_from_metadata(metadata_path, metadata)
    if data_path is None:
        raise InputError(f"{path.with_suffix('.sigmf-data')}: no such file.")
    fields = metadata["global"]
    if (channels := fields.get("core:num_channels", 1)) not in range(1, MAX_CHANNELS + 1):
        raise InputError(
            f"{path}: core:num_channels is {channels!r}, expected 1 to {MAX_CHANNELS}."
        )
    fields["core:num_channels"] = int(channels)
    if "core:dataset" not in fields:
        sample_bytes = sigmffile.dtype_info(fields["core:datatype"])["sample_size"] * int(channels)
        _sample_count(data_path, data_path.stat().st_size, sample_bytes)
    return sigmffile.SigMFFile(metadata, data_path, skip_checksum=True)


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
