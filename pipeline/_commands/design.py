"""`bsm design`: beamwidths, codebooks and waveform for a scenario."""

import argparse
import json
import sys
from collections.abc import Sequence
from dataclasses import asdict, replace

from bsm_core._design import check_design, design
from bsm_core._fields import InputError
from bsm_core._scenario import Scenario
from bsm_core._settings import Sampling
from bsm_core._summary import summarise
from bsm_core._tally import Estimate
from pipeline._commands.session import record, request_of, session, track
from pipeline._files.safely import write_bytes
from pipeline._plan import Point
from pipeline._results.dataset import attributes
from pipeline._results.design_files import TABLE_FILES, design_record, export_tables
from pipeline._results.design_report import design_report
from pipeline._run.engine import run_points
from pipeline._run.progress import Progress

_FILES = ("design.json", "report.txt", *TABLE_FILES)


def main(args: argparse.Namespace) -> int:
    """The tables are those of the verified design, or of the paper's without verification."""
    request = request_of(args)
    if request.plan.axes:
        raise InputError(
            f"Got a sweep over {request.plan.axes[0].key}, but a design is for one point."
        )
    scenario, sampling = request.plan.points[0].scenario, request.plan.points[0].sampling
    check_design(scenario, request.design)
    config = request.plan.config | {"design": asdict(request.design)}
    request = replace(request, name="design", plan=replace(request.plan, config=config))

    with session(request, _FILES) as opened:
        tried: set[float] = set()

        def evaluate(
            scenarios: Sequence[Scenario], sampling: Sampling
        ) -> list[dict[str, Estimate]]:
            if new := {s.bs_width for s in scenarios} - tried:
                tried.update(new)
                print(f"Trying BS widths up to {max(new):.4g} ...", file=sys.stderr)
            points = [Point(candidate, sampling) for candidate in scenarios]
            jobs = run_points(points, opened.executor, opened.store, Progress(quiet=True))
            if any(job.error for job in jobs):
                raise InputError("The design stops, since a candidate failed.")
            return [summarise(job.scenario, job.tally).estimates for job in jobs]

        found = design(scenario, request.design, sampling, evaluate=evaluate)
        opened.executor.close()
        content = design_record(found, attributes(request.plan))
        report = design_report(
            content, [key.removesuffix(".name") for key in scenario.beyond_paper()]
        )
        print(report)
        write_bytes(opened.folder / "design.json", json.dumps(content, indent=1).encode())
        write_bytes(opened.folder / "report.txt", f"{report}\n".encode())
        chosen = (found.verified or found.theory).scenario
        widths = {key: chosen.get(key) for key in ("codebook.bs_width", "codebook.tag_width")}
        export_tables(scenario.replace(widths), opened.folder, attributes(request.plan) | widths)
        record(request, opened.folder, _FILES, failures=[], points=[])
        which = "verified" if found.verified else "paper's"
        print(
            f"The tables are for the {which} widths: "
            + " ".join(f"{k}={v!r}" for k, v in widths.items())
        )
    track(request, opened.folder)
    return 0
