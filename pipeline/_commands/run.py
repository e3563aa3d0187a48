"""`bsm run`: one point or a sweep, to a table, a picture, a netCDF file and an MLflow run."""

import argparse
import sys
from typing import Any

import xarray as xr

from bsm_core._studies import STUDIES
from pipeline._commands.session import Session, record, request_of, session, track
from pipeline._config.keys import flatten
from pipeline._config.request import Request
from pipeline._figures.draw import check_figure, draw_result, save_figure
from pipeline._plan import Plan
from pipeline._results.dataset import attributes, save, sweep_dataset, with_table
from pipeline._results.table import result_table
from pipeline._run.engine import run_points
from pipeline._run.progress import Progress

_FILES = ("result.nc", "result.png", "links.png")


def main(args: argparse.Namespace) -> int:
    """Exit status 1 if a point failed; the others are saved all the same."""
    request = request_of(args)
    check_figure(request.plan.config.get("figure"))
    with session(request, _FILES) as opened:
        dataset, failures = _compute(request, opened)
        opened.executor.close()
        save(dataset, opened.folder / "result.nc")
        print(result_table(dataset))
        pictures = {f"{name}.png": figure for name, figure in draw_result(dataset).items()}
        for file, figure in pictures.items():
            save_figure(figure, opened.folder / file)
        if "links.png" not in pictures:
            (opened.folder / "links.png").unlink(missing_ok=True)  # an overwritten run's
        files, points = ["result.nc", *pictures], _distinctions(request.plan)
        record(request, opened.folder, files, failures=failures, points=points)
    track(request, opened.folder)
    if failures:
        total = len(request.plan.points)
        print(
            f"{len(failures)} of {total} points failed. A rerun does only those.", file=sys.stderr
        )
    return 1 if failures else 0


def _compute(request: Request, opened: Session) -> tuple[xr.Dataset, list[dict[str, str]]]:
    plan, study = request.plan, dict(request.study)
    dataset, failures = xr.Dataset(attrs=attributes(plan)), []
    if plan.axes or not study:
        jobs = run_points(plan.points, opened.executor, opened.store, Progress())
        dataset = sweep_dataset(plan, jobs)
        pairs = zip(plan.points, jobs, strict=True)
        failures = [{"point": point.label, "error": job.error} for point, job in pairs if job.error]
    if study:
        first = plan.points[0]
        dataset = with_table(
            dataset, STUDIES[study.pop("name")](first.scenario, first.sampling, **study)
        )
    return dataset, failures


def _distinctions(plan: Plan) -> list[dict[str, Any]]:
    """Each point's label, and the settings that the shared config does not give."""
    shared, found = flatten(plan.config), []
    for point, changes in zip(plan.points, plan.changes(), strict=True):
        settings = point.scenario.flat() | {
            f"sampling.{k}": v for k, v in vars(point.sampling).items()
        }
        own = {key: value for key, value in settings.items() if key not in shared}
        found.append({"label": point.label, "settings": changes | own})
    return found
