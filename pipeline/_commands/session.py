"""What `bsm run` and `bsm design` both do around their work."""

import argparse
import contextlib
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bsm_core import InputError
from bsm_core._receiver import budget_rows
from pipeline._config import SUFFIXES, Request, read_request
from pipeline._io import user_path
from pipeline._plan import Point
from pipeline._results import aligned
from pipeline._run import (
    DaskExecutor,
    Executor,
    Serial,
    Store,
    changes_since,
    claimed,
    processor_kind,
    save_run,
)


@dataclass(frozen=True)
class Session:
    """What a command holds while it works.

    Attributes:
        folder: The output folder, which no other run may use meanwhile.
        executor: Where shards run.
        store: Where finished shards are kept.
        started: When the work began, on `time.monotonic`.
    """

    folder: Path
    executor: Executor
    store: Store
    started: float = field(default_factory=time.monotonic)


def words_of(args: argparse.Namespace) -> tuple[list[str], list[Path]]:
    """Return a command line's overrides, and its `--config-dir` folders.

    The file that `--config-name` names is added to the overrides, or refused if it is not found.
    """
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
    return request


@contextlib.contextmanager
def session(
    request: Request, files: Sequence[str], *, with_budget: bool = True
) -> Iterator[Session]:
    """Lock the output folder, print the notes and the link budget, and yield a `Session`.

    A folder that holds one of `files` from a finished run is refused without `output.overwrite`.
    The executor is closed after the block.
    """
    with claimed(request.output, request.name, files, request.plan.config) as folder:
        announce(request)
        if with_budget and (budget := budget_table(request.plan.points)):
            print(f"{budget}\n")
        store = Store(user_path(request.output.store))
        executor: Executor = Serial()
        if request.cluster.name != "serial":
            executor = DaskExecutor(request.cluster, request.queue_options)
        with contextlib.closing(executor):
            yield Session(folder, executor, store)


def announce(request: Request) -> None:
    """Print the request's notes, such as what was overridden and what has no effect."""
    for note in *changes_since(request), *request.notes, *request.plan_notes():
        print(note, file=sys.stderr)


def budget_table(points: Sequence[Point]) -> str:
    """Return one point's link budget in dB as text, or "" if no point sets a transmit power.

    It is the first that sets the most of dynamic range, isolation and tag sensitivity.
    """

    def hardware_in(point: Point) -> int:
        """Return how many of dynamic range, isolation and tag sensitivity the point sets."""
        hardware = point.scenario.hardware
        parts = hardware.dynamic_range_db, hardware.isolation_db, hardware.tag_sensitivity_dbm
        return sum(part is not None for part in parts)

    budgeted = (point for point in points if point.scenario.link.tx_power_dbm is not None)
    if (first := max(budgeted, key=hardware_in, default=None)) is None:
        return ""
    budget = budget_rows(first.scenario)
    which = f" at {first.label}" if first.label else ""
    which += " for the median link" if first.scenario.channel.absolute_gains else ""
    rows = [["", name, f"{value + 0.0:+8.2f}"] for name, value in budget.items()]
    return f"Link budget in dB{which}:\n{aligned(rows)}"


def publish(
    request: Request, opened: Session, text: str, files: dict[str, bytes], **more: Any
) -> None:
    """Save `files` in the session's folder, and print `text`. `more` goes into run.json."""
    more["duration_s"] = round(time.monotonic() - opened.started, 3)
    more["processors"] = {"driver": processor_kind(), "workers": sorted(opened.executor.processors)}
    names = save_run(request, opened.folder, files, **more)
    print(f"{text}\n\nSaved in {opened.folder}: {', '.join(names)}".lstrip("\n"))


def track(request: Request, folder: Path) -> None:
    """Log the saved run to MLflow and print its link, unless tracking is off.

    If MLflow fails, this prints how to log the run later, and does not raise.
    """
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
