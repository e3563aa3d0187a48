"""Runs the study that a config names, beside its sweep."""

from collections.abc import Sequence
from dataclasses import replace

from bsm_core import InputError, Sampling, Scenario
from bsm_core._for_pipeline import Table
from pipeline._config import Request
from pipeline._plan import Point, PointResult
from pipeline._run import Executor, Progress, Store, point_results, run_points


def run_study(request: Request, executor: Executor, store: Store | None) -> Table:
    """Return the arrays of the request's study, if any. One that needs no cluster closes it."""
    if not (study := request.study):
        return {}
    if not study.takes_sweep:
        executor.close()

    def simulate(scenarios: Sequence[Scenario], sampling: Sampling) -> list[PointResult]:
        points = [Point(x, sampling, f"protocol={x.protocol.name}") for x in scenarios]
        jobs = run_points(points, executor, store, Progress(after_s=2))
        if failed := next((job for job in jobs if job.error), None):
            raise InputError(f"The study {study.name} failed at {failed.label}: {failed.error}")
        return point_results(jobs)

    plan = request.plan
    sizes = {dim: len(axis.labels) for dim, axis in zip(plan.dims, plan.axes, strict=True)}
    scenarios = [point.scenario for point in plan.points]
    return study.run(sizes, scenarios, replace(plan.points[0].sampling, keep=0), simulate)
