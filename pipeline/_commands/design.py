"""`bsm design`: beamwidths, codebooks and waveform for one point, or for each of a sweep."""

import argparse
import shutil
import sys
import time
from dataclasses import replace
from functools import partial
from typing import Any

from bsm_core import InputError
from pipeline._commands.session import Session, publish, recorded, request_of, session, track
from pipeline._config import Request
from pipeline._designs import (
    design_notes,
    design_points,
    find_design,
    plan_of_design,
    plan_of_sweep,
    to_announce,
    typical_work,
)
from pipeline._io import Content
from pipeline._plan import Point, PointResult
from pipeline._run import (
    DESIGN_FILES,
    DESIGN_SWEEP_FILES,
    Progress,
    Serial,
    point_results,
    run_points,
)

_WORTH_A_CLUSTER_S, _WORTH_A_CLUSTER_TRIALS = 15.0, 4_000_000
_TIMED_S = 2.0
_FIRST_LINE_S = 30.0


def main(args: argparse.Namespace) -> int:
    """Design each point, then save, print and track the results, and return 0."""
    request = replace(request_of(args, free_widths=True), name="design")
    points, is_sweep = design_points(request, args.overrides), bool(request.plan.axes)
    folders = [point.folder for point in points]
    names = [*DESIGN_SWEEP_FILES, *folders] if is_sweep else DESIGN_FILES
    with session(to_announce(request), names, with_budget=False) as opened:
        for note in design_notes(request, points):
            print(note, file=sys.stderr)
        work, designs = _Work(request, opened), []
        try:
            for point in points:
                on_stage, tell = partial(work.begin, point.label), partial(_tell, work, point.label)
                designs.append(find_design(request, point, work.run, on_stage, tell))
        finally:
            work.show("")
        opened.executor.close()
        from pipeline._designs import render  # loading xarray takes a second

        pairs = list(zip(points, designs, strict=True))
        plans = [plan_of_design(request, point, found) for point, found in pairs]
        whole = plan_of_sweep(request, points, designs) if is_sweep else None
        rendered = render(plans, designs, whole, folders, pictures=request.output.pictures)
        saved: dict[str, Content] = {}
        for folder, plan, (_, files) in zip(folders, plans, rendered, strict=False):
            own = replace(request, plan=plan)
            saved |= recorded(own, opened, files, folder, failures=[], points=[])
        text, files = rendered[-1]
        if whole:
            listed = [{"label": p.label, "settings": p.changes | d.changes} for p, d in pairs]
            own = replace(request, plan=whole)
            saved |= recorded(own, opened, files, failures=[], points=listed)
        else:  # the answer is out already
            text = repr(designs[0]).partition("\n\n")[2]
        publish(request, opened, text, saved)
    if request.design.verify:  # else loading MLflow would take longer than the design did
        track(request, opened.folder)
    return 0


class _Work:
    """Simulates a search's candidates, and shows its progress.

    The local cluster takes seconds to start, so the work moves there only once it proves long.
    """

    def __init__(self, request: Request, opened: Session) -> None:
        self._opened, self._stage, self._trials, self._shown = opened, "", 0, 0
        self._started, self._next_line_s = time.monotonic(), _FIRST_LINE_S
        self._expected = sum(point.sampling.trials for point in typical_work(request))
        is_small = request.cluster.name == "local" and self._expected < _WORTH_A_CLUSTER_TRIALS
        self._executor = Serial() if is_small else opened.executor

    def begin(self, label: str, stage: str) -> None:
        self._stage = f"{label}: {stage}" if label else stage
        self.show(self._stage)

    def run(self, points: list[Point]) -> list[PointResult]:
        jobs = run_points(points, self._executor, self._opened.store, Progress(quiet=True))
        self._opened.executor.processors |= self._executor.processors
        if any(job.error for job in jobs):
            raise InputError("The design stops, since a candidate failed.")
        self._trials += sum(point.sampling.trials for point in points)
        spent_s = time.monotonic() - self._started
        in_all_s = spent_s * max(self._expected / self._trials, 2)
        if spent_s > _TIMED_S and in_all_s > _WORTH_A_CLUSTER_S:
            self._executor = self._opened.executor
        self.show(f"{self._stage} {self._trials:,} trials in {spent_s:.0f} s so far")
        return point_results(jobs)

    def show(self, progress: str) -> None:
        """Write over a terminal's line of progress. A pipe gets a line at ever longer intervals."""
        if sys.stderr.isatty():
            line = progress[: shutil.get_terminal_size().columns - 1]
            print(f"\r{'':{self._shown}}\r{line}", end="", file=sys.stderr, flush=True)
            self._shown = len(line)
        elif progress and time.monotonic() - self._started >= self._next_line_s:
            self._next_line_s *= 4
            print(progress, file=sys.stderr, flush=True)


def _tell(work: _Work, label: str, notes: list[str], summary: dict[str, Any]) -> None:
    """Print a design's new notes and its answer. A sweep's point gets a line of progress."""
    work.show("")
    if label:
        notes = [f"{label}: {note}" for note in [*notes, summary["title"]]]
    for note in notes:
        print(note, file=sys.stderr, flush=True)
    if not label:
        print(summary["answer"], end="\n\n", flush=True)
