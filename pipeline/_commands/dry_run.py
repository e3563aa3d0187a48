"""`--dry-run`: the points of `bsm run` or `bsm design`, what is stored, and the time to expect."""

import argparse
import itertools
import random
import statistics
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from bsm_core import InputError
from bsm_core._for_pipeline import aligned
from pipeline._commands import run
from pipeline._commands.session import announce, request_of
from pipeline._config import Request, describe
from pipeline._designs import to_announce, typical_work
from pipeline._io import user_path
from pipeline._plan import Point
from pipeline._run import Store, TrialCounts, stored_trials, trial_seconds, usable_cores

_MOST_ROWS = 100
_TIMING_S = 5.0
"""After about this long no more points are timed, and the rest get the mean time of their kind."""


class _Row(NamedTuple):
    """A point's trials in the store, those still to simulate, and their time on one core."""

    label: str
    stored: int
    left: int
    seconds: float


def main(args: argparse.Namespace, *, is_design: bool) -> int:
    """Check the request as the real command would, print its cost, and return 0.

    A few trials are run here to time them. No cluster is started, and nothing is written.
    """
    request = request_of(args, free_widths=is_design)
    store = Store(user_path(request.output.store))
    rows = _design_rows(request) if is_design else _rows(run.checked_points(request), store)
    announce(to_announce(request) if is_design else request)
    stored, left = sum(row.stored for row in rows), sum(row.left for row in rows)
    lines = [_table(rows, with_stored=not is_design), ""] if request.plan.axes else []
    points = "1 point" if len(rows) == 1 else f"{len(rows):,} points"
    if is_design:
        lines.append(f"{points}: about {left:,} trials are to simulate.")
    else:
        lines.append(
            f"{points}: {stored:,} trials are in {store.folder}, and {left:,} are to simulate."
        )
    if left:
        lines.append(_time_estimate(request, sum(row.seconds for row in rows)))
    if left and is_design:
        lines.append(
            "That is a typical search with an empty store. This one can be several times off."
        )
    if request.study and not is_design:
        lines.append(f"The study {request.study.name} is neither stored nor counted here.")
    print("\n".join([*lines, "Nothing was run or written."]))
    return 0


def _rows(points: Sequence[Point], store: Store | None) -> list[_Row]:
    counts = stored_trials(points, store)
    columns = zip(points, counts, _core_seconds(points, counts), strict=True)
    return [_Row(point.label, *count, seconds) for point, count, seconds in columns]


def _design_rows(request: Request) -> list[_Row]:
    """Return the work of a typical search for each point of a design, whatever the store holds."""
    trials: Counter[str] = Counter()
    seconds: defaultdict[str, float] = defaultdict(float)
    for row in _rows(typical_work(request), None):
        trials[row.label] += row.left
        seconds[row.label] += row.seconds
    labels = list(trials) or [point.label for point in request.plan.points]
    return [_Row(label, 0, trials[label], seconds[label]) for label in labels]


def _table(rows: Sequence[_Row], *, with_stored: bool) -> str:
    cells = [["point", "stored", "to simulate", "on one core"]] + [
        [label, f"{stored:,}", f"{left:,}", _duration_text(seconds) if left else "-"]
        for label, stored, left, seconds in rows[:_MOST_ROWS]
    ]
    if not with_stored:
        cells = [[label, *rest] for label, _, *rest in cells]
    more = f"\n... and {len(rows) - _MOST_ROWS:,} more" if len(rows) > _MOST_ROWS else ""
    return aligned(cells) + more


def _core_seconds(points: Sequence[Point], counts: Sequence[TrialCounts]) -> list[float]:
    """Return the seconds that one core needs for each point's missing trials.

    A few trials are timed for one point of each kind, then for further ones while there is time.
    """
    kinds = defaultdict(list)
    for index, (point, count) in enumerate(zip(points, counts, strict=True)):
        if count.left:
            scenario = point.scenario
            protocol = scenario.protocol.plugin or scenario.protocol.name
            kinds[scenario.model, scenario.measure, protocol, scenario.channel.name].append(index)
    middles = [indices[len(indices) // 2] for indices in kinds.values()]
    timed = {index: _trial_seconds(points[index]) for index in middles}
    rest = [index for indices in kinds.values() for index in indices if index not in timed]
    random.Random(0).shuffle(rest)
    end = time.monotonic() + _TIMING_S
    for index in itertools.takewhile(lambda _: time.monotonic() < end, rest):
        timed[index] = _trial_seconds(points[index])
    seconds = [0.0] * len(points)
    for indices in kinds.values():
        usual = statistics.fmean(timed[index] for index in indices if index in timed)
        for index in indices:
            seconds[index] = timed.get(index, usual) * counts[index].left
    return seconds


def _trial_seconds(point: Point) -> float:
    try:
        return trial_seconds(point.scenario)
    except Exception as error:  # a plug-in's, which would fail this point in the run
        where = f" at {point.label}" if point.label else ""
        raise InputError(f"A trial failed{where}: {describe(error)}") from None


def _time_estimate(request: Request, seconds: float) -> str:
    """Return a sentence on the time on one core and, as a perfect speed-up, on the cluster."""
    cluster, cores = request.cluster, request.queue_options.get("cores")
    workers = (cluster.workers or usable_cores()) if cluster.name in ("local", "slurm") else 1
    if cluster.name == "slurm" and isinstance(cores, int):
        workers *= cores
    may_stop = any(point.sampling.rel_error for point in request.plan.points)
    text = f"{'at most' if may_stop else 'about'} {_duration_text(seconds)} on one core"
    if workers > 1:
        text += f", or {_duration_text(seconds / workers)} on {workers:,} like it"
    return f"Estimated time: {text}, plus start-up."


def _duration_text(seconds: float) -> str:
    """Return a duration as text, such as "90 s" or "2.5 h", in a unit that it holds twice."""
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.1f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.2g} s"
