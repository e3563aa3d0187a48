"""`bsm run`: one point or a sweep, to a table, a picture, a netCDF file and an MLflow run."""

import argparse
import sys

from pipeline._commands.session import publish, recorded, request_of, session, track
from pipeline._commands.study import run_study
from pipeline._config import Request
from pipeline._plan import Point
from pipeline._run import RUN_FILES, Progress, run_points


def main(args: argparse.Namespace) -> int:
    """Run, save and track a request. Return 0, or 1 if a point failed; the rest is still saved."""
    request = request_of(args)
    plan, points = request.plan, checked_points(request)
    with session(request, RUN_FILES) as opened:
        jobs = run_points(points, opened.executor, opened.store, Progress())
        arrays = run_study(request, opened.executor, opened.store)
        opened.executor.close()
        from pipeline._run_files import render  # loading xarray takes a second

        table, files = render(plan, jobs, arrays, pictures=request.output.pictures)
        pairs = zip(points, jobs, strict=True)
        failures = [{"point": p.label, "error": job.error} for p, job in pairs if job.error]
        files = recorded(request, opened, files, failures=failures)
        publish(request, opened, table, files)
    track(request, opened.folder)
    if failures:
        print(f"{len(failures)} of {len(points)} points failed.", file=sys.stderr)
    return 1 if failures else 0


def checked_points(request: Request) -> list[Point]:
    """Return the points to simulate, but first refuse what could not be drawn or kept."""
    if request.output.pictures and "figure" in request.plan.config:
        from pipeline._paper import check_figure

        check_figure(request.plan.config["figure"])
    if any(point.sampling.keep for point in request.plan.points):
        from pipeline._results import check_kept

        check_kept(request.plan, request.points_to_run)
    return request.points_to_run
