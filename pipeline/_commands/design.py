"""`bsm design`: beamwidths, codebooks and waveform for one point, or for each of a sweep."""

import argparse
import sys
from dataclasses import replace
from functools import partial

from pipeline._commands.session import publish, recorded, request_of, session, track
from pipeline._designs import (
    design_notes,
    design_points,
    find_design,
    plan_of_design,
    plan_of_sweep,
    to_announce,
)
from pipeline._io import Content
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
        publish(request, opened, text, saved)
    if request.design.verify:  # else loading MLflow would take longer than the design did
        track(request, opened.folder)
    return 0


def _say(label: str, text: str) -> None:
    print(f"{label}: {text}" if label else text, file=sys.stderr)
