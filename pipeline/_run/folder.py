"""A run's folder: claimed before the work, so that nothing is overwritten unasked."""

import contextlib
import hashlib
import itertools
import json
import os
import platform
import re
import subprocess
import time
import uuid
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

from bsm_core import InputError, __version__
from pipeline._config import OutputSettings, Request
from pipeline._io import check_writable, has_locks, user_path, write_files, writing
from pipeline._run.versions import physics_version, processor_kind

OUTPUTS = Path("outputs")
RECORD = "run.json"
CONFIG = "config.yaml"
RUN_FILES = ("result.nc", "result.csv", "result.png", "links.csv", "links.png")
DESIGN_FILES = (
    *("design.json", "report.txt", "design.png"),
    *("beams.nc", "beams.png", "tables.nc", "tables.mat"),
    *("bs_codebook.csv", "tag_broad_codebook.csv", "tag_narrow_codebook.csv", "waveform.csv"),
)
DESIGN_SWEEP_FILES = ("result.nc", "result.csv", "designs.png", "report.txt")
_AFFECT_NUMBERS = ("bsm", "numpy", "scipy", "numba")
_LIBRARIES = ("numpy", "scipy", "numba", "xarray", "distributed", "hydra-core")


@contextlib.contextmanager
def claimed(
    settings: OutputSettings, name: str, files: Sequence[str], config: Any
) -> Iterator[Path]:
    """Lock and yield a run's folder: `settings.dir`, or a new one in outputs/ named for `name`.

    One that is locked is refused. So is one with `files` or a run's records, unless `overwrite` is
    set or points of the same `config` failed there. A new folder that stays empty is removed.
    """
    if settings.dir is None:
        folder, made = _new_folder(name), True
    else:
        folder = user_path(settings.dir)
        made = not os.path.lexists(folder)
    lock = filelock.FileLock(folder / ".lock", timeout=0)
    try:
        check_writable(folder)
        with writing(folder, "write in"):
            try:
                if has_locks(folder):
                    lock.acquire()
            except filelock.Timeout:
                raise InputError(f"output.dir: another run is writing to {folder}.") from None
        taken = [file for file in (*files, CONFIG, RECORD) if os.path.lexists(folder / file)]
        if taken and not settings.overwrite and not _is_unfinished(folder, config):
            raise InputError(
                f"output.dir: {folder} already holds {taken[0]}. "
                "Choose another folder, or add output.overwrite=true."
            )
        yield folder
    finally:
        with contextlib.suppress(OSError):  # Windows refuses, and removes it on release
            if lock.is_locked:
                Path(lock.lock_file).unlink()
        with contextlib.suppress(OSError):
            lock.release()
            if made:
                folder.rmdir()


def _new_folder(name: str) -> Path:
    check_writable(OUTPUTS)
    stem = time.strftime("%Y%m%d-%H%M%S-") + re.sub(r"[^\w.-]+", "_", name)[:60]
    candidates = (OUTPUTS / (stem + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    while True:
        with writing(OUTPUTS, "write in"), contextlib.suppress(FileExistsError):
            (folder := next(candidates)).mkdir()
            return folder


def _earlier_record(folder: Path) -> dict[str, Any]:
    """Return the folder's run.json, or nothing if that is missing or damaged."""
    try:
        return dict(json.loads((folder / RECORD).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _holds(record: Mapping[str, Any], **entries: Any) -> bool:
    """Tell whether a record that was read from JSON has these entries."""
    return all(record.get(name) == json.loads(json.dumps(x)) for name, x in entries.items())


def _is_unfinished(folder: Path, config: Any) -> bool:
    """Tell whether the folder holds a run of this same config in which points failed."""
    record = _earlier_record(folder)
    return bool(record.get("failures")) and _holds(record, config=config)


def save_run(request: Request, folder: Path, files: Mapping[str, bytes], **more: Any) -> list[str]:
    """Write `files` with config.yaml, run.json and inputs/, all or none, and return their names.

    `more` is added to run.json. MLflow knows a run by the id there, so one that replaces the very
    same result keeps that id. The result's digest is recorded, since DVC deletes the file first.
    """
    config = request.plan.config
    more |= {
        "inputs": {name: file.record() for name, file in request.inputs.items()},
        "files": [*files, CONFIG],
        "tracking": {k: v for k, v in asdict(request.tracking).items() if k != "uri"},
    }
    if "result.nc" in files:
        more["result_sha256"] = digest = hashlib.sha256(files["result.nc"]).hexdigest()
        earlier = _earlier_record(folder)
        with contextlib.suppress(KeyError, TypeError):
            is_same = _holds(earlier, result_sha256=digest, config=config, inputs=more["inputs"])
            if is_same and earlier["versions"]["physics"] == physics_version():
                more["id"] = earlier["id"]
    record = run_record(request.name, config, **more)
    files = {**files, CONFIG: request.saved(config), RECORD: record}
    copies = {file.copy: file.content for file in request.inputs.values()}
    write_files({folder / name: content for name, content in (files | copies).items()})
    return [*files, "inputs/"] if copies else list(files)


def run_record(name: str, config: dict[str, Any], **more: Any) -> bytes:
    """Return run.json as bytes: a new id, `name`, time, commit, versions, `config` and `more`."""
    record = {
        "id": uuid.uuid4().hex,
        "name": name,
        "time_ms": round(1000 * time.time()),
        "git_commit": _git_commit(),
        "versions": _versions(),
        "config": config,
    }
    return json.dumps(record | more, indent=1).encode()


def _versions() -> dict[str, str]:
    versions = {"bsm": __version__} | {library: metadata.version(library) for library in _LIBRARIES}
    return versions | {"python": platform.python_version(), "physics": physics_version()}


def changes_since(request: Request) -> list[str]:
    """Return sentences on why a repeat of a saved run's config.yaml may give other numbers now."""
    if request.file is None or request.file.name != CONFIG:
        return []
    try:
        record = json.loads(request.file.with_name(RECORD).read_bytes())
        then, now = dict(record["versions"]), _versions()
        processors = set(record.get("processors", {}).get("workers", ()))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return []
    folder, found = request.file.parent, []
    changed = [
        f"{x} {then.get(x)} (now {now[x]})" for x in _AFFECT_NUMBERS if then.get(x) != now[x]
    ]
    if then.get("physics") != now["physics"]:
        made_by = ", ".join(changed) or "other simulation code"
        found.append(f"{folder} was made with {made_by}, so its numbers may differ from these.")
    if processors and processors != {processor_kind()}:
        found.append(
            f"{folder} was simulated on {', '.join(sorted(processors))}. Another kind of "
            "processor rounds differently, which can turn a trial that is a near tie."
        )
    if "inputs" not in record and request.inputs:
        found.append(
            f"{folder} keeps no copy of {', '.join(request.inputs)}, so bsm cannot tell whether "
            "that has changed since."
        )
    return found


def _git_commit() -> str | None:
    """Return the working folder's git commit, marked if tracked files have changed, or None."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        described = subprocess.run(command, capture_output=True, text=True, timeout=5)
    except (OSError, subprocess.TimeoutExpired):
        return None
    return described.stdout.strip() or None
