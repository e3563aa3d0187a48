"""The design that a request asks for at each of its points, and its search on a cluster."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from bsm_core import Design, InputError, Sampling, Scenario
from bsm_core._for_pipeline import WIDTHS, DesignSearch, as_given, design_record
from pipeline._config import Request
from pipeline._plan import Plan, Point, PointResult
from pipeline._run import point_folder

_CASES = "designed"
"""The axis of a saved sweep: each point's own settings, with those that its design chose."""
_FULL_RUNS, _FULL_RUNS_OF_A_SOLVE = 8, 16
"""About what a design simulates, in runs of `sampling.trials`; each combination adds one."""


class DesignPoint(NamedTuple):
    """One point to design for, and the `changes` that make it that point."""

    label: str
    folder: str
    changes: dict[str, Any]
    search: DesignSearch


def design_points(request: Request, words: Sequence[str] = ()) -> list[DesignPoint]:
    """Return each point to design for, checked. `words` are the command line's overrides."""
    plan, settings, found = request.plan, request.design, []
    chosen = {*WIDTHS, *settings.search, settings.solve}
    if twice := [axis.key for axis in plan.axes if axis.key in chosen]:
        raise InputError(f"{twice[0]}: is swept, but a design chooses it. Give it once.")
    kept = _kept_from_tuning(request, words)
    places = zip(plan.points, itertools.product(*(a.changes for a in plan.axes)), strict=True)
    for number, (point, place) in enumerate(places, 1):
        changes = {key: x for step in place for key, x in step.items() if key not in WIDTHS}
        label = point.label.removeprefix(f"{_CASES}=")
        build = partial(_build, request, point, changes)
        try:
            search = DesignSearch(build, settings, point.sampling, kept)
        except InputError as error:
            raise InputError(f"{error}\nAt the point {label}" if label else error) from None
        folder = point_folder(number, len(plan.points), label) if plan.axes else ""
        found.append(DesignPoint(label, folder, changes, search))
    return found


def _kept_from_tuning(request: Request, words: Sequence[str]) -> set[str]:
    """Return the keys that the user set. Over a saved config, only typed and swept ones count."""
    if request.design.tuned is None and not request.is_saved_config:
        return request.user_keys
    typed = {word.partition("=")[0].lstrip("+") for word in words}
    return typed | {axis.key for axis in request.plan.axes}


def _build(
    request: Request, point: Point, changes: dict[str, Any], choices: Mapping[str, object]
) -> Scenario:
    return (request.at({**changes, **choices}).points[0] if choices else point).scenario


def typical_work(request: Request) -> list[Point]:
    """List points that are about as much work as the design. They are not those it simulates."""
    runs = _FULL_RUNS_OF_A_SOLVE if request.design.solve else _FULL_RUNS
    if not request.design.verify:
        runs = 0
    return [
        Point(combination.scenario, replace(search.sampling, seed=seed, rel_error=None), label)
        for label, _, _, search in design_points(request)
        for combination in search.combinations
        for seed in range(runs if combination is search.combinations[0] else 1)
    ]


def to_announce(request: Request) -> Request:
    """Return the request without its points if it tunes: their notes may not hold once tuned."""
    if not request.design.tune:
        return request
    return replace(request, plan=replace(request.plan, axes=[], points=[]))


def design_notes(request: Request, points: Sequence[DesignPoint]) -> Iterator[str]:
    """Yield the notes that only `design.search` raises, and those on keys without effect."""
    settings, announced = request.design, [point.scenario for point in request.plan.points]
    searched = (note for point in points for note in point.search.notes_on_search(announced))
    yield from (f"In design.search: {note}" for note in dict.fromkeys(searched))
    if settings.tuned and not settings.tune:
        yield "design.tuned has no effect without design.tune=true."
    if settings.tune and not any(each.tunable for p in points for each in p.search.combinations):
        yield "design.tune has only the widths to choose: its keys are all set."
    if any(point.search.sampling.rel_error for point in points):
        yield "sampling.rel_error has no effect on a design, which takes fixed trials."
    if any(point.search.sampling.keep for point in points):
        yield "sampling.keep has no effect on a design. Run its config.yaml to keep trials."


def find_design(
    request: Request,
    point: DesignPoint,
    run: Callable[[list[Point]], list[PointResult]],
    on_stage: Callable[[str], None],
    on_verdict: Callable[[list[str], dict[str, Any]], None],
) -> Design:
    """Search for one point's design. `on_verdict` gets its new notes and its summary, early."""

    def simulate(scenarios: Sequence[Scenario], sampling: Sampling) -> list[PointResult]:
        return run([Point(scenario, replace(sampling, keep=0)) for scenario in scenarios])

    def tell(found: Design) -> None:
        announced = [each.scenario for each in to_announce(request).plan.points]
        notes = point.search.notes_on_answer(found, announced)
        on_verdict(notes, design_record(found)["summary"])

    return point.search.run(simulate, on_stage, tell)


def plan_of_design(request: Request, point: DesignPoint, found: Design) -> Plan:
    """Make the plan of the chosen design. Its config runs that design, and repeats the search."""
    plan = request.at(point.changes | found.changes)
    return replace(plan, config=plan.config | {"design": as_given(found.settings)})


def plan_of_sweep(
    request: Request, points: Sequence[DesignPoint], designs: Sequence[Design]
) -> Plan:
    """Make the sweep's plan, with a config in which each point is a case that holds its design."""
    cases = {p.label: p.changes | found.changes for p, found in zip(points, designs, strict=True)}
    more = {"sweep": {_CASES: cases}, "design": as_given(designs[0].settings)}
    return replace(request.plan, config=request.plan.config | more)
