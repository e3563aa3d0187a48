"""`bsm design`: beamwidths, codebooks and waveform for one point, or for each of a sweep."""

import argparse
import contextlib
import sys
from dataclasses import replace
from functools import partial

from pipeline._commands.session import publish, request_of, session, track
from pipeline._designs import (
    design_notes,
    design_points,
    find_design,
    plan_of_design,
    plan_of_sweep,
    to_announce,
)
from pipeline._run import DESIGN_FILES, DESIGN_SWEEP_FILES


def main(args: argparse.Namespace) -> int:
    """Design each point, then save, print and track the results, and return 0."""
    request = replace(request_of(args, free_widths=True), name="design")
    points, is_sweep = design_points(request, args.overrides), bool(request.plan.axes)
    folders = [point.folder for point in points]
    names = [*DESIGN_SWEEP_FILES, *folders] if is_sweep else DESIGN_FILES
    with session(to_announce(request), names, with_budget=False) as opened:
        for note in design_notes(request, points):
            print(note, file=sys.stderr)
        designs = [
            find_design(request, point, opened.executor, opened.store, partial(_say, point.label))
            for point in points
        ]
        opened.executor.close()
        from pipeline._designs import render, without_stale_files  # loading xarray takes a second

        pairs = list(zip(points, designs, strict=True))
        plans = [plan_of_design(request, point, found) for point, found in pairs]
        whole = plan_of_sweep(request, points, designs) if is_sweep else None
        rendered = render(plans, designs, whole, folders, pictures=request.output.pictures)
        for folder, plan, (report, files) in zip(folders, plans, rendered, strict=False):
            own = replace(opened, folder=opened.folder / folder)
            shown = contextlib.redirect_stdout(None if is_sweep else sys.stdout)
            with without_stale_files(own.folder, files), shown:
                publish(replace(request, plan=plan), own, report, files, failures=[], points=[])
        if whole:
            listed = [{"label": p.label, "settings": p.changes | d.changes} for p, d in pairs]
            saved, (table, files) = replace(request, plan=whole), rendered[-1]
            with without_stale_files(opened.folder, files):
                publish(saved, opened, table, files, failures=[], points=listed)
    if request.design.verify:  # else loading MLflow would take longer than the design did
        track(request, opened.folder)
    return 0


def _say(label: str, text: str) -> None:
    print(f"{label}: {text}" if label else text, file=sys.stderr)
