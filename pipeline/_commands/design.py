"""`bsm design`: beamwidths, codebooks and waveform for one point, or for each of a sweep."""

import argparse
import contextlib
import itertools
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bsm_core import Design, InputError, Sampling, Scenario
from bsm_core._design import (
    WIDTHS,
    Combination,
    combinations_of,
    design_among,
    without_widths,
)
from bsm_core._report import notes
from bsm_core._settings import SPECS, as_given
from bsm_core._trials import Summary, summarise
from pipeline._commands.session import Session, publish, request_of, session, track
from pipeline._config import Request
from pipeline._plan import Plan, Point
from pipeline._run import DESIGN_FILES, DESIGN_SWEEP_FILES, Progress, run_points

_CASES = "designed"
"""The axis of a saved sweep: each point's own settings, with those that its design chose."""
_FULL_RUNS, _FULL_RUNS_OF_A_SOLVE = 8, 16
"""About what a design simulates, in runs of `sampling.trials`; each combination adds one."""
_PROGRESS_EVERY_S = 5.0


class _DesignPoint(NamedTuple):
    """One point to design for, and the `changes` that make it that point."""

    label: str
    folder: str
    changes: dict[str, Any]
    sampling: Sampling
    combinations: list[Combination]


def main(args: argparse.Namespace) -> int:
    """Design each point, then save, print and track the results, and return 0.

    An unverified design is not tracked: loading MLflow would take longer than making it.
    """
    request = replace(request_of(args, free_widths=True), name="design")
    tasks, is_sweep = _design_points(request, args.overrides), bool(request.plan.axes)
    names = [*DESIGN_SWEEP_FILES, *(task.folder for task in tasks)] if is_sweep else DESIGN_FILES
    announced = to_announce(request)
    with session(announced, names, with_budget=False) as opened:
        _announce(request, tasks)
        designs = [_design(announced, task, opened) for task in tasks]
        opened.executor.close()
        plans = [_plan(request, task, found) for task, found in zip(tasks, designs, strict=True)]
        whole = _whole_plan(request, tasks, designs) if is_sweep else None
        from pipeline._designs import render  # loading xarray takes a second

        rendered = render(plans, designs, whole, [task.folder for task in tasks])
        for task, plan, (report, files) in zip(tasks, plans, rendered, strict=False):
            text = "" if is_sweep else report
            _save(
                replace(request, plan=plan),
                replace(opened, folder=opened.folder / task.folder),
                text,
                files,
            )
        if whole:
            pairs = zip(tasks, designs, strict=True)
            points = [{"label": t.label, "settings": t.changes | d.changes} for t, d in pairs]
            saved = replace(request, plan=whole)
            publish(saved, opened, *rendered[-1], failures=[], points=points)
    if request.design.verify:
        track(request, opened.folder)
    return 0


def to_announce(request: Request) -> Request:
    """Return the request without its points if it tunes: their notes may not hold once tuned."""
    if not request.design.tune:
        return request
    return replace(request, plan=replace(request.plan, axes=[], points=[]))


def planned_points(request: Request) -> list[Point]:
    """List points that are about as much work as the design, to estimate its time.

    Labels repeat, since a design takes several runs. They are not the points that it simulates.
    """
    runs = (_FULL_RUNS_OF_A_SOLVE if request.design.solve else _FULL_RUNS) * request.design.verify
    return [
        Point(combination.scenario, replace(task.sampling, seed=seed, rel_error=None), task.label)
        for task in _design_points(request)
        for combination in task.combinations
        for seed in range(runs if combination is task.combinations[0] else 1)
    ]


def _design_points(request: Request, words: Sequence[str] = ()) -> list[_DesignPoint]:
    """Return each point to design for, with its checked combinations of `design.search` values.

    `words` are the command line's overrides. A swept key that the design chooses is refused.
    """
    plan, settings, tasks = request.plan, request.design, []
    chosen = {*WIDTHS, *settings.search, settings.solve}
    if twice := [axis.key for axis in plan.axes if axis.key in chosen]:
        raise InputError(f"{twice[0]}: is swept, but a design chooses it. Give it once.")
    kept = _kept_from_tuning(request, words)
    places = zip(plan.points, itertools.product(*(a.changes for a in plan.axes)), strict=True)
    for number, (point, place) in enumerate(places, 1):
        changes = {key: x for step in place for key, x in step.items() if key not in WIDTHS}
        label = point.label.removeprefix(f"{_CASES}=")
        try:
            combinations = combinations_of(
                partial(_build, request, point, changes), settings, point.sampling, kept
            )
        except InputError as error:
            raise InputError(f"{error}\nAt the point {label}" if label else error) from None
        folder = _folder_name(number, len(plan.points), label) if plan.axes else ""
        tasks.append(_DesignPoint(label, folder, changes, point.sampling, combinations))
    return tasks


def _kept_from_tuning(request: Request, words: Sequence[str]) -> set[str]:
    """Return the keys that `design.tune` must leave alone: those that the user set.

    With `design.tuned` or a saved config, only swept keys and those typed in `words` count.
    """
    is_saved_config = len(request.user_keys) > len(SPECS) / 2
    if request.design.tuned is None and not is_saved_config:
        return request.user_keys
    typed = {word.partition("=")[0].lstrip("+") for word in words}
    return typed | {axis.key for axis in request.plan.axes}


def _build(
    request: Request, point: Point, changes: dict[str, Any], choices: Mapping[str, object]
) -> Scenario:
    """Return the point's scenario with these `choices` of `design.search` on top of `changes`."""
    return (request.at({**changes, **choices}).points[0] if choices else point).scenario


def _folder_name(number: int, count: int, label: str) -> str:
    """Name a point's folder by its number and its label, in characters that are safe in paths."""
    short = re.sub(r"\w+\.(?=\w+=)", "", label)
    plain = re.sub(r"[^\w.-]+", "_", short, flags=re.ASCII)[:60].rstrip("._")
    return f"{number:0{len(str(count))}}_{plain}"


def _announce(request: Request, tasks: list[_DesignPoint]) -> None:
    """Print on stderr the notes that only `design.search` raises, and on keys without effect."""
    said = {note for point in request.plan.points for note in notes(point.scenario)}
    scenarios = [
        combination.scenario
        for task in tasks
        for combination in task.combinations
        if combination.choices
    ]
    for note in dict.fromkeys(n for s in scenarios for n in notes(s, request.design.search)):
        if note not in said:
            print(f"In design.search: {note}", file=sys.stderr)
    if request.design.tuned and not request.design.tune:
        print("design.tuned has no effect without design.tune=true.", file=sys.stderr)
    if request.design.tune and not any(each.tunable for t in tasks for each in t.combinations):
        print("design.tune has only the widths to choose: its keys are all set.", file=sys.stderr)
    if any(task.sampling.rel_error for task in tasks):
        print(
            "sampling.rel_error has no effect on a design, which takes fixed trials.",
            file=sys.stderr,
        )


def _design(request: Request, task: _DesignPoint, opened: Session) -> Design:
    """Search for one point's design and return it. Progress and new notes go to stderr."""

    def say(text: str) -> None:
        print(f"{task.label}: {text}" if task.label else text, file=sys.stderr)

    simulate = _Simulator(opened, say)
    found = design_among(task.combinations, request.design, task.sampling, simulate, say)
    if simulate.trials:
        say(f"The search took {simulate.summary()}.")
    said = {note for point in request.plan.points for note in notes(point.scenario)}
    for note in notes(found.scenario) if found.limit or request.design.tune else ():
        if note not in said:  # such as one on the near field, which depends on the answer
            say(note)
    return found


class _Simulator:
    """Simulates a search's candidates on the session's cluster and store, and shows progress."""

    def __init__(self, opened: Session, say: Callable[[str], None]) -> None:
        self.opened, self.say, self.trials = opened, say, 0
        self._started = self._last_line = time.monotonic()

    def __call__(self, scenarios: Sequence[Scenario], sampling: Sampling) -> list[Summary]:
        """Return each scenario's summary, in order. Raises `InputError` if any of them fails."""
        points = [Point(candidate, sampling) for candidate in scenarios]
        jobs = run_points(points, self.opened.executor, self.opened.store, Progress(quiet=True))
        if any(job.error for job in jobs):
            raise InputError("The design stops, since a candidate failed.")
        self.trials += len(points) * sampling.trials
        if time.monotonic() - self._last_line >= _PROGRESS_EVERY_S:
            self._last_line = time.monotonic()
            self.say(f"  {self.summary()} so far")
        return [summarise(job.scenario, job.tally) for job in jobs]

    def summary(self) -> str:
        """Spell the trials so far, stored ones included, and the time that they took."""
        return f"{self.trials:,} trials in {time.monotonic() - self._started:.0f} s"


def _plan(request: Request, task: _DesignPoint, found: Design) -> Plan:
    """Make the plan of the chosen design. Its config runs that design, and repeats the search."""
    plan = request.at(task.changes | found.changes)
    widths = {key: found.changes[key] for key in WIDTHS if key in found.changes}
    point = replace(
        plan.points[0], scenario=without_widths(plan.points[0].scenario).replace(widths)
    )
    return replace(plan, points=[point], config=plan.config | {"design": as_given(found.settings)})


def _whole_plan(request: Request, tasks: list[_DesignPoint], designs: list[Design]) -> Plan:
    """Make the sweep's plan, with a config in which each point is a case that holds its design."""
    cases = {t.label: t.changes | found.changes for t, found in zip(tasks, designs, strict=True)}
    more = {"sweep": {_CASES: cases}, "design": as_given(designs[0].settings)}
    return replace(request.plan, config=request.plan.config | more)


def _save(request: Request, opened: Session, text: str, files: dict[str, bytes]) -> None:
    """Write a design's files, and delete the tables and pictures left by one that it overwrites.

    It prints `text` and the files' names, or nothing if `text` is empty.
    """
    from pipeline._designs import without_stale_files

    shown = contextlib.redirect_stdout(sys.stdout if text else None)
    with without_stale_files(opened.folder, files), shown:
        publish(request, opened, text, files, failures=[], points=[])
