"""Paths on the user's disk, and writing so that a failure is plain and damages nothing."""

import contextlib
import os
import sys
import tempfile
import uuid
from collections.abc import Iterator, Mapping
from pathlib import Path

from bsm_core import InputError


@contextlib.contextmanager
def writing(path: Path, verb: str = "write") -> Iterator[None]:
    """Turn an `OSError` in the block into an `InputError` that says "Cannot `verb` `path`"."""
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot {verb} {path}: {error.strerror or error}.") from None


def read_bytes(path: Path) -> bytes:
    with writing(path, "read"):
        return path.read_bytes()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write to, which replaces `path` if the block ends without error.

    Close both files within the block. The draft never stays behind, and an `OSError` becomes an
    `InputError`.
    """
    draft = path.parent / f".{uuid.uuid4().hex}.tmp"
    with writing(path):
        try:
            yield draft
            draft.replace(path)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()


def write_files(files: Mapping[Path, bytes]) -> None:
    """Write all of these files whole, or leave all the old ones. Missing folders are made."""
    for folder in dict.fromkeys(path.parent for path in files):
        check_writable(folder)
    with contextlib.ExitStack() as stack:
        for path, content in files.items():
            stack.enter_context(replacing(path)).write_bytes(content)


def check_writable(folder: Path) -> None:
    """Make the folder, and raise an `InputError` unless a file can be written in it."""
    with writing(folder, "write in"):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"x")


def has_locks(folder: Path) -> bool:
    """Return whether files in this folder can be locked. Some shared file systems cannot."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.TemporaryFile(dir=folder) as probe:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        return False
    return True


def user_path(path: str | os.PathLike[str]) -> Path:
    """Return a path that the user typed, with ~ expanded. An unknown ~name stays as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path.expanduser raises on ~unknown)
