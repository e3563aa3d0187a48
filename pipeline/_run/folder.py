"""A run's folder: claimed before the work, and holding one whole result and its record."""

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
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock

from bsm_core import InputError, __version__
from pipeline._config import OutputSettings, Request
from pipeline._io import Content, check_writable, has_locks, user_path, write_files, writing
from pipeline._run.versions import physics_version, processor_kind

OUTPUTS = Path("outputs")
RECORD = "run.json"
CONFIG = "config.yaml"
RUN_FILES = ("result.nc", "result.csv", "result.png", "links.csv", "links.png", "trials.nc")
DESIGN_FILES = (
    *("design.json", "report.txt", "design.png"),
    *("beams.nc", "beams.png", "tables.nc", "tables.mat", "firmware.json"),
    *("bs_codebook.csv", "tag_broad_codebook.csv", "tag_narrow_codebook.csv", "waveform.csv"),
)
DESIGN_SWEEP_FILES = ("result.nc", "result.csv", "designs.png", "report.txt")
_FILES_BESIDE = {"result.nc": RUN_FILES, "design.json": DESIGN_FILES}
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


def point_folder(number: int, count: int, label: str) -> str:
    """Name the folder of a swept design's point, which is `number` of `count`, from 1."""
    without_sections = re.sub(r"\w+\.(?=\w+=)", "", label)
    safe = re.sub(r"[^\w.-]+", "_", without_sections, flags=re.ASCII)[:60].rstrip("._")
    return f"{number:0{len(str(count))}}_{safe}"


def point_folders(record: Mapping[str, Any]) -> list[str]:
    """List the folders of a run.json's points. Only a sweep of designs has any."""
    if not {"result.nc", "report.txt"} <= set(record["files"]):
        return []
    labels = [point["label"] for point in record["points"]]
    return [point_folder(n, len(labels), label) for n, label in enumerate(labels, 1)]


def recorded_files(folder: Path, record: Mapping[str, Any]) -> list[str]:
    """List the files that a run.json names, and itself, but none that lies outside its folder."""
    copies = [file["copy"] for file in record.get("inputs", {}).values()]
    names, home = dict.fromkeys([*record["files"], *copies, RECORD]), folder.resolve()
    return [
        name
        for name in names
        if (home / name).parent.resolve().is_relative_to(home) and not Path(name).is_absolute()
    ]


def _earlier_files(folder: Path) -> Iterator[Path]:
    """Yield the files of the result that the folder holds. Any other is the user's."""
    record = _earlier_record(folder)
    try:
        names, points = recorded_files(folder, record), point_folders(record)
    except (KeyError, TypeError, AttributeError, ValueError):  # only the usual names tell
        kinds = [usual for main, usual in _FILES_BESIDE.items() if os.path.lexists(folder / main)]
        names, points = list(itertools.chain(*kinds)), []
    for main, usual in _FILES_BESIDE.items():
        if main in names:  # `bsm plot` may have drawn these later
            names += [name for name in usual if name.endswith(".png")]
    # `save_design` puts a plug-in's module beside the config, where it may be the user's original.
    yield from (folder / x for x in names if not x.endswith(".py") or x.startswith("inputs/"))
    for point in points:
        yield from _earlier_files(folder / point)


def save_result(folder: Path, files: Mapping[str, Content], keep: Collection[Path] = ()) -> None:
    """Replace the folder's result by these files, all or none. The resolved paths `keep` stay."""
    stale = [path for path in _earlier_files(folder) if path.resolve() not in keep]
    write_files({folder / name: content for name, content in files.items()}, remove=stale)
    inner = {parent for path in stale for parent in path.relative_to(folder).parents[:-1]}
    for name in sorted(inner, reverse=True):
        with contextlib.suppress(OSError):  # it is not empty
            (folder / name).rmdir()


def with_records(
    request: Request, folder: Path, files: Mapping[str, Content], **more: Any
) -> dict[str, Content]:
    """Return a result's `files` with its config.yaml, run.json and inputs/, to save in `folder`.

    `more` is added to run.json. MLflow knows a run by the id there, so one that replaces the very
    same result keeps that id, unless it is given another name. The result's digest is recorded,
    since DVC deletes the file first.
    """
    config = request.plan.config
    more |= {
        "command": request.command,
        "inputs": {name: file.record() for name, file in request.inputs.items()},
        "files": [*files, CONFIG],
        "tracking": {k: v for k, v in asdict(request.tracking).items() if k != "uri"},
    }
    if isinstance(result := files.get("result.nc"), bytes):
        more["result_sha256"] = digest = hashlib.sha256(result).hexdigest()
        earlier = _earlier_record(folder)
        with contextlib.suppress(KeyError, TypeError, AttributeError):
            is_same = _holds(earlier, result_sha256=digest, config=config, inputs=more["inputs"])
            is_same &= earlier["tracking"].get("run_name") == request.tracking.run_name
            if is_same and earlier["versions"]["physics"] == physics_version():
                more["id"] = earlier["id"]
    record = run_record(request.name, config, **more)
    copies = {file.copy: file.content for file in request.inputs.values()}
    return {**files, CONFIG: request.saved(config), RECORD: record, **copies}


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
