"""A design as plain data: the content of design.json."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from bsm_core import Assessment, Design, Estimate, InputError
from bsm_core._design import (
    Ceiling,
    ambiguity_deg,
    free_widths,
    largest_loss,
    law_applies,
    site_notes,
    trials_needed,
)
from bsm_core._radio import width_deg
from bsm_core._trials import Coverage
from pipeline._io import read_bytes
from pipeline._plan import Plan
from pipeline._results.dataset import attributes, check_format

Entry = dict[str, Any]


def design_record(design: Design, plan: Plan) -> Entry:
    """Return the content of design.json for a design, with None in place of NaN and infinity."""
    scenario = plan.points[0].scenario
    law = _assessment_entry(design.theory) | {
        "asymptotic": design.asymptotic and asdict(design.asymptotic),
        "envelope": [asdict(point) for point in design.envelope],
        "left_out": design.left_out,
        "applies": law_applies(design.left_out),
    }
    record = attributes(plan) | {
        "p_req": scenario.protocol.p_req,
        "required_snr_db": scenario.link.required_snr_db,
        "deadline_s": scenario.protocol.deadline_s,
        "settings": design.changes,
        "search": dict(design.settings.search),
        "tuned": (design.settings.tuned or "").split() if design.settings.tune else [],
        "theory": law,
    }
    if design.verified and design.delivered:
        law["delivered"] = _assessment_entry(design.delivered)
        sweeping = {
            "best_sweeping": design.best_sweeping and _assessment_entry(design.best_sweeping)
        }
        record["verified"] = (
            _assessment_entry(design.verified) | sweeping | _links_entry(design.verified)
        )
        record |= _finding_entries(design)
    return dict(json.loads(json.dumps(record, default=plain_value), parse_constant=lambda _: None))


def plain_value(value: object) -> object:
    """Return a NumPy scalar as a Python one, and anything else as text, for `json.dumps`."""
    return value.item() if isinstance(value, np.generic) else str(value)


def _assessment_entry(assessment: Assessment) -> Entry:
    """Flatten an assessment: its widths, its verdict, its losses and every estimate."""
    scenario = assessment.scenario
    protocol, codebook = scenario.protocol, scenario.codebook
    entry: Entry = {
        "feasible": assessment.feasible,
        "verdict": assessment.verdict,
        "trivial": assessment.beams == 1,
        "criterion": assessment.criterion,
        "protocol": None if protocol.plugin else protocol.name,
        "codebook": None if codebook.plugin else codebook.name,
        "beams": assessment.beams,
        "bs_width": scenario.bs_width,
        "tag_width": codebook.tag_width,
        "bs_width_deg": float(width_deg(scenario.bs_width)),
        "tag_width_deg": float(width_deg(codebook.tag_width)),
        "ambiguity_deg": ambiguity_deg(scenario),
        "time_budget_s": assessment.time_budget_s(),
        "losses": assessment.losses(),
        "limited_by": largest_loss(assessment),
        "trials": assessment.trials,
    }
    for end, panel in ("bs", scenario.array.bs), ("tag", scenario.array.tag):
        if f"codebook.{end}_width" not in free_widths(scenario):  # the protocol has its own
            entry[f"{end}_width"] = entry[f"{end}_width_deg"] = None
        if panel.rows > 1:
            width = entry[f"{end}_width"]
            entry[f"{end}_vertical_width"] = width and panel.vertical_width(width)
    if entry["bs_width"] is None:
        entry["ambiguity_deg"] = None
    if needed := trials_needed(assessment):
        entry["trials_needed"] = needed
    for name, estimate in assessment.estimates.items():
        if name not in entry:
            entry |= _with_ends(name, estimate)
    return entry


def _with_ends(name: str, estimate: Estimate) -> Entry:
    """Spread an estimate over the fields `name`, `name_low` and `name_high`."""
    return {name: estimate.value, f"{name}_low": estimate.low, f"{name}_high": estimate.high}


def _links_entry(verified: Assessment) -> Entry:
    """Return the field `links`: how many of a site's links meet the requirement. {} if no site."""
    if (by_link := verified.by_link) is None:
        return {}
    p_req = verified.scenario.protocol.p_req
    coverage = Coverage.of(by_link, p_req)
    counts = coverage._asdict() | _with_ends("share", coverage.share)
    return {"links": counts | {"notes": site_notes(verified)}}


def _finding_entries(design: Design) -> Entry:
    """Collect the fields for the costs, the other combinations, the ceiling and the limit."""
    found: Entry = {
        "imperfections": [asdict(cost) | {"name": cost.name} for cost in design.costs],
        "constraints": [asdict(cost) | {"name": cost.name} for cost in design.constraints],
        "tuning_gain": design.tuning_gain,
        "rivals": [
            {"choices": dict(rival.choices), "margin": rival.margin}
            | _assessment_entry(rival.assessment)
            for rival in design.rivals
        ],
    }
    if ceiling := design.ceiling:
        found["ceiling"] = _ceiling_entry(ceiling)
    if limit := design.limit:
        found["limit"] = {"key": limit.key, "value": limit.value}
        found["near_limit"] = {
            "fails_at": limit.fails_at,
            "curve": [{"at": at} | x._asdict() for at, x in limit.curve.items()],
            "ceiling": [{"at": at} | x._asdict() for at, x in limit.ceiling.items()],
            "flat": limit.flat,
        }
    return found


def _ceiling_entry(ceiling: Ceiling) -> Entry:
    """Flatten a ceiling, with that of the finer grid inside it."""
    return _with_ends("p_ceiling", ceiling.p_ceiling) | {
        "shortfall_db": ceiling.shortfall_db,
        "oversampling": ceiling.oversampling,
        "finer": ceiling.finer and _ceiling_entry(ceiling.finer),
    }


def open_design(path: Path) -> Entry:
    """Return the content of a design.json, of this release or an earlier one.

    It raises an InputError if the file is unreadable, is no design, or has a newer format.
    """
    content = read_bytes(path)
    try:
        record = json.loads(content)
        check_format(path, record.get("format_version"))
        record["theory"]["envelope"]
    except InputError:
        raise
    except (ValueError, AttributeError, LookupError, TypeError):
        raise InputError(f"{path}: got something else, expected a design.json of bsm.") from None
    return dict(record)
