"""A design as plain data: the content of design.json."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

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
from bsm_core._numerics import QUANTITIES, Quantity
from bsm_core._radio import width_deg
from bsm_core._report import Coverage, aligned
from pipeline._config import KEYS
from pipeline._io import read_bytes
from pipeline._plan import Plan, spelled
from pipeline._results import (
    ENDS,
    REQUIRED,
    attributes,
    check_format,
    quantities,
    sheet_of,
    sweep_coordinates,
)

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
    del counts["vague"]  # the notes say it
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


_CHOSEN = {
    "beams": QUANTITIES["beams"],
    "bs_width": Quantity("BS beamwidth"),
    "tag_width": Quantity("Tag beamwidth"),
}
_NOT_SHOWN = (REQUIRED, "feasible", "trials", "failed", "capped")
_MOST_ROWS = 60


def designs_dataset(plan: Plan, records: Sequence[Entry], folders: Sequence[str]) -> xr.Dataset:
    """Gather each point's verified design, or the law's without verification, in a dataset.

    `records` are the points' design.json contents and `folders` their folders, in the plan's order.
    """
    dataset = xr.Dataset(coords=sweep_coordinates(plan), attrs=attributes(plan))
    entries: list[Entry] = [record.get("verified") or record["theory"] for record in records]

    def add(name: str, values: Sequence[Any], label: Quantity, kind: type = float) -> None:
        shape = [len(axis.labels) for axis in plan.axes]
        dataset[name] = plan.dims, np.array(values, kind).reshape(shape), label._asdict()

    def add_interval(name: str) -> None:
        for end in ENDS:
            add(name + end, [entry.get(name + end) for entry in entries], QUANTITIES[name])

    add("feasible", [e["feasible"] for e in entries], Quantity("Meets the requirement"), bool)
    add("verdict", [e["verdict"] for e in entries], Quantity("Verdict"), object)
    if limit := records[0].get("limit"):
        label = Quantity(f"Limit of {limit['key']}", KEYS[limit["key"]].unit)
        add("limit", [record["limit"]["value"] for record in records], label)
    for key in *records[0]["search"], *records[0]["tuned"]:
        values = [spelled(record["settings"].get(key, "as set")) for record in records]
        add(f"chosen_{key.replace('.', '_')}", values, Quantity(f"The chosen {key}"), object)
    for name, label in _CHOSEN.items():
        add(name, [entry[name] for entry in entries], label, int if name == "beams" else float)
    for name in dict.fromkeys(entry["criterion"] for entry in entries):
        add_interval(name)
    for name in "locked_snr_db", "time_to_lock_s":
        add(name, [entry.get(name) for entry in entries], QUANTITIES[name])
    if any("ceiling" in record for record in records):
        ceilings = [record.get("ceiling", {}).get("p_ceiling") for record in records]
        add("p_ceiling", ceilings, QUANTITIES["p_ceiling"])
    if any("links" in entry for entry in entries):
        shares = [entry.get("links", {}).get("share") for entry in entries]
        add("links_met", shares, Quantity("Share of links that meet the requirement"))
    add("folder", folders, Quantity("The design's folder"), object)
    add(REQUIRED, [record["p_req"] for record in records], Quantity("Required probability"))
    add("trials", [entry["trials"] for entry in entries], Quantity("Trials that confirm it"), int)
    add("capped", [False] * len(entries), Quantity("Reached sampling.trials early"), bool)
    add("failed", [False] * len(entries), Quantity("The point failed"), bool)
    return dataset


def designs_table(dataset: xr.Dataset) -> str:
    """Format a sweep of designs: a count of the feasible ones, and rows for the first 60."""
    names = [name for name in quantities(dataset) if name not in _NOT_SHOWN]
    count, feasible = dataset["feasible"].size, int(dataset["feasible"].sum())
    how = "on fresh draws" if dataset["trials"].any() else "by the paper's law, unverified"
    lines = [
        f"{feasible:,} of {count:,} points have a feasible design, {how}. "
        "Each folder holds its report and tables.",
        aligned(sheet_of(dataset, names).rows(most=_MOST_ROWS)),
    ]
    if count > _MOST_ROWS:
        lines.append(f"... and {count - _MOST_ROWS:,} more points in result.csv")
    return "\n".join(lines)
