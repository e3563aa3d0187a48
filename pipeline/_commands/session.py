"""What `bsm run` and `bsm design` both do around their work."""

import argparse
import contextlib
import posixpath
import re
import shlex
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bsm_core import InputError
from bsm_core._for_pipeline import sweep_budget
from pipeline._config import SUFFIXES, Request, read_request
from pipeline._io import Content, safe_uri, user_path, without_secrets
from pipeline._run import (
    Executor,
    Store,
    changes_since,
    claimed,
    executor_of,
    processor_kind,
    save_result,
    with_records,
)

_QUOTES = "'\" "
_MAY_HOLD_A_SECRET = re.compile(
    r"(tracking|cluster)=\{.*|cluster\.(check|jobs|options(?!\.(walltime|cores|memory|queue)=)).*",
    re.DOTALL,
)


@dataclass(frozen=True)
class Session:
    """What a command holds while it works. No other run may use `folder` meanwhile."""

    folder: Path
    executor: Executor
    store: Store
    started: float = field(default_factory=time.monotonic)


def words_of(args: argparse.Namespace) -> tuple[list[str], list[Path]]:
    """Return a command line's overrides, with the `--config-name` file, and its config folders."""
    words, folders = list(args.overrides), list(map(user_path, args.config_dir))
    if name := args.config_name:
        stems = [folder / user_path(name) for folder in (*folders, Path())]
        files = [Path(f"{stem}{suffix}") for stem in stems for suffix in ("", *SUFFIXES)]
        found = [file for file in files if file.suffix in SUFFIXES and file.is_file()]
        if not found:
            raise InputError(f"--config-name: found no {name}.yaml here or in --config-dir.")
        words.append(str(found[0]))
    return words, folders


def request_of(args: argparse.Namespace, *, free_widths: bool = False) -> Request:
    """Return a command line's checked request. With `free_widths`, a design picks the widths."""
    request = read_request(*words_of(args), multirun=args.multirun, free_widths=free_widths)
    if request.cluster.name == "remote" and not request.cluster.address:
        raise InputError("cluster.address: got nothing, but cluster=remote needs tcp://HOST:PORT.")
    return replace(request, command=shlex.join(["bsm", *map(_safe_word, args.typed)]))


def _safe_word(word: str) -> str:
    """Return a word of the command line with only what is known to be safe of a URI or a job."""
    head, _, value = word.partition("=")
    key = head.lstrip("~+ ").strip()
    if value and key in ("tracking.uri", "cluster.address"):
        return f"{head}={safe_uri(value.strip(_QUOTES))}"
    if value and _MAY_HOLD_A_SECRET.fullmatch(f"{key}={value.strip()}"):
        return f"{head}=***"
    return without_secrets(word)


@contextlib.contextmanager
def session(
    request: Request, files: Sequence[str], *, with_budget: bool = True
) -> Iterator[Session]:
    """Claim the output folder for `files`, print the notes and the link budget, and yield."""
    with claimed(request.output, request.name, files, request.plan.config) as folder:
        announce(request)
        scenarios = {point.label: point.scenario for point in request.plan.points}
        if with_budget and (budget := sweep_budget(scenarios)):
            print(f"{budget}\n")
        store = Store(user_path(request.output.store))
        with contextlib.closing(executor_of(request)) as executor:
            yield Session(folder, executor, store)


def announce(request: Request) -> None:
    """Print the request's notes, such as what was overridden and what has no effect."""
    for note in *changes_since(request), *request.notes, *request.plan_notes():
        print(note, file=sys.stderr)


def recorded(
    request: Request, opened: Session, files: Mapping[str, Content], within: str = "", **more: Any
) -> dict[str, Content]:
    """Return `files` and their records, in the subfolder `within`. `more` goes into run.json."""
    from pipeline._run_files import point_records  # loading xarray takes a second

    more["points"] = more.get("points") or point_records(request.plan)
    more["duration_s"] = round(time.monotonic() - opened.started, 3)
    more["processors"] = {"driver": processor_kind(), "workers": sorted(opened.executor.processors)}
    whole = with_records(request, opened.folder / within, files, **more)
    return {posixpath.join(within, name): content for name, content in whole.items()}


def publish(request: Request, opened: Session, text: str, files: Mapping[str, Content]) -> None:
    """Make the `recorded` files the result in the session's folder, and print `text`."""
    save_result(opened.folder, files, keep={file.source for file in request.inputs.values()})
    names = [name for name in files if "/" not in name]
    if request.inputs:
        names.append("inputs/")
    print(f"{text}\n\nSaved in {opened.folder}: {', '.join(names)}".lstrip("\n"))


def track(request: Request, folder: Path) -> None:
    """Log the saved run to MLflow and print its link or, if that fails, how to log it later."""
    if request.tracking.name == "none":
        return
    from pipeline._tracking import TrackingError, how_to_log_later, log_folder, tracking_uri

    try:
        print(log_folder(folder, tracking_uri(request.tracking.uri)))
    except TrackingError as error:
        print(f"{error}\n{how_to_log_later(folder, request.tracking.uri)}", file=sys.stderr)
    except KeyboardInterrupt:
        print(f"\n{how_to_log_later(folder, request.tracking.uri)}", file=sys.stderr)
        raise
