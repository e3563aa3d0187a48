"""Paths on the user's disk, and writing so that a failure is plain and damages nothing."""

import contextlib
import os
import sys
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from bsm_core import InputError

Content = bytes | Callable[[Path], None]
"""A file's bytes or, for one too large to hold twice, a function that writes it to a path."""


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
    draft = _hidden_beside(path, "tmp")
    with writing(path):
        try:
            yield draft
            draft.replace(path)
        finally:
            _discard(draft)


def write_files(files: Mapping[Path, Content], remove: Iterable[Path] = ()) -> None:
    """Write these files and remove those: all of it, or else nothing. Missing folders are made.

    Every old file steps aside before a new one comes, so even a crash leaves no mix of the two.
    """
    drafts = {path: _hidden_beside(path, "tmp") for path in files}
    old = [x for x in dict.fromkeys([*files, *remove]) if os.path.lexists(x) and not x.is_dir()]
    is_one_rename = len({*files, *old}) == 1 and files
    aside = {} if is_one_rename else {path: _hidden_beside(path, "old") for path in old}
    with contextlib.ExitStack() as undo:
        for folder in dict.fromkeys(path.parent for path in files):
            for missing in (x for x in (*folder.parents[::-1], folder) if not os.path.lexists(x)):
                undo.callback(_discard, missing, Path.rmdir)
            check_writable(folder)
        for path, draft in drafts.items():
            undo.callback(_discard, draft)
            with writing(path):
                if callable(content := files[path]):
                    content(draft)
                else:
                    draft.write_bytes(content)
        for path, place in aside.items():
            with writing(path, "replace"):
                path.replace(place)
            undo.callback(_put_back, place, path)
        for path, draft in drafts.items():
            with writing(path):
                draft.replace(path)
            if not is_one_rename:
                undo.callback(_discard, path)
        undo.pop_all()
    for place in aside.values():
        _discard(place)


def _hidden_beside(path: Path, ending: str) -> Path:
    return path.parent / f".{uuid.uuid4().hex}.{ending}"


def _discard(path: Path, remove: Callable[[Path], None] = Path.unlink) -> None:
    with contextlib.suppress(OSError):
        remove(path)


def _put_back(place: Path, path: Path) -> None:
    try:
        place.replace(path)
    except OSError:
        warnings.warn(f"The earlier {path} is now {place}: rename it back.", stacklevel=1)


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
