"""`bsm run`: one point or a sweep, to a table, a picture, a netCDF file and an MLflow run."""

import argparse
import sys
from typing import Any

from bsm_core._studies import SWEEP_STUDIES
from pipeline._commands.session import publish, request_of, session, track
from pipeline._commands.study import run_study
from pipeline._config import Request, flatten
from pipeline._plan import Plan, Point
from pipeline._run import RUN_FILES, Progress, run_points


def main(args: argparse.Namespace) -> int:
    """Run, save and track a request. Return 0, or 1 if a point failed; the rest is still saved."""
    request = request_of(args)
    plan, points = request.plan, planned_points(request)
    with session(request, RUN_FILES) as opened:
        jobs = run_points(points, opened.executor, opened.store, Progress())
        arrays = run_study(request, opened.executor, opened.store)
        opened.executor.close()
        from pipeline._run_files import render  # loading xarray takes a second

        table, files = render(plan, jobs, arrays, pictures=request.output.pictures)
        pairs = zip(points, jobs, strict=True)
        failures = [{"point": p.label, "error": job.error} for p, job in pairs if job.error]
        publish(request, opened, table, files, failures=failures, points=_point_records(plan))
        for name in set(RUN_FILES) - files.keys():
            (opened.folder / name).unlink(missing_ok=True)  # an overwritten run's
    track(request, opened.folder)
    if failures:
        print(f"{len(failures)} of {len(points)} points failed.", file=sys.stderr)
    return 1 if failures else 0


def planned_points(request: Request) -> list[Point]:
    """Return the plan's points to simulate, and refuse an unknown `figure`.

    The list is empty for a study without a sweep, unless that study is one of `SWEEP_STUDIES`.
    """
    plan = request.plan
    if request.output.pictures and "figure" in plan.config:
        from pipeline._paper import check_figure

        check_figure(plan.config["figure"])
    stands_alone = request.study and request.study["name"] not in SWEEP_STUDIES
    return [] if stands_alone and not plan.axes else plan.points


def _point_records(plan: Plan) -> list[dict[str, Any]]:
    """Return a dict for each point, with its `label` and its `settings` by dotted key.

    The settings are its swept values, and any others that the shared config does not give.
    """
    shared, found = flatten(plan.config), []
    for point, changes in zip(plan.points, plan.changes(), strict=True):
        own = {key: value for key, value in point.settings().items() if key not in shared}
        found.append({"label": point.label, "settings": changes | own})
    return found
