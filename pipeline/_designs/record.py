"""A design's record as design.json and as MLflow's metrics, and a sweep's as a dataset."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bsm_core import Design, InputError
from bsm_core._for_pipeline import QUANTITIES, aligned, design_record
from pipeline._config import KEYS, flatten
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
    with_table,
)

Entry = dict[str, Any]
_NOT_SHOWN = (REQUIRED, "feasible", "trials", "failed", "capped")
_MOST_ROWS = 60


def record_of(design: Design) -> Entry:
    """Return the design's record as design.json holds it, with None for NaN and infinity."""
    return as_json_data(design_record(design))


def as_json_data(data: Entry) -> Entry:
    def convert(value: object) -> object:
        return value.item() if isinstance(value, np.generic) else str(value)

    return dict(json.loads(json.dumps(data, default=convert), parse_constant=lambda _: None))


def design_metrics(record: Entry) -> Entry:
    parts = "theory", "verified", "limit", "ceiling"
    return flatten({name: record[name] for name in parts if record.get(name)})


def open_design(path: Path) -> Entry:
    """Return the content of a design.json, of this release or an earlier one."""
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


def designs_dataset(plan: Plan, records: Sequence[Entry], folders: Sequence[str]) -> xr.Dataset:
    """Gather each point's verified design, or else the law's, in the plan's order."""
    entries: list[Entry] = [record.get("verified") or record["theory"] for record in records]
    shape, columns = [len(axis.labels) for axis in plan.axes], dict[str, Any]()

    def add(
        name: str, values: Sequence[Any], words: str, unit: str = "1", kind: type = float
    ) -> None:
        columns[name] = plan.dims, np.array(values, kind).reshape(shape), words, unit

    add("feasible", [e["feasible"] for e in entries], "Meets the requirement", kind=bool)
    add("verdict", [e["verdict"] or "not covered" for e in entries], "Verdict", kind=object)
    if limit := records[0].get("limit"):
        limits = [record["limit"]["value"] for record in records]
        add("limit", limits, f"Limit of {limit['key']}", KEYS[limit["key"]].unit)
    for key in *records[0]["search"], *records[0]["tuned"]:
        values = [spelled(record["settings"].get(key, "as set")) for record in records]
        add(f"chosen_{key.replace('.', '_')}", values, f"The chosen {key}", kind=object)
    add("beams", [e["beams"] for e in entries], *QUANTITIES["beams"], kind=int)
    add("bs_width", [e["bs_width"] for e in entries], "BS beamwidth")
    add("tag_width", [e["tag_width"] for e in entries], "Tag beamwidth")
    for name in dict.fromkeys(e["criterion"] for e in entries):
        for end in ENDS:
            add(name + end, [e.get(name + end) for e in entries], *QUANTITIES[name])
    for name in "locked_snr_db", "time_to_lock_s":
        add(name, [e.get(name) for e in entries], *QUANTITIES[name])
    if any("ceiling" in record for record in records):
        ceilings = [record.get("ceiling", {}).get("p_ceiling") for record in records]
        add("p_ceiling", ceilings, *QUANTITIES["p_ceiling"])
    if any("links" in e for e in entries):
        shares = [e.get("links", {}).get("share") for e in entries]
        add("links_met", shares, "Share of links that meet the requirement")
    add("folder", folders, "The design's folder", kind=object)
    add(REQUIRED, [record["p_req"] for record in records], "Required probability")
    add("trials", [e["trials"] for e in entries], "Trials that confirm it", kind=int)
    add("capped", [False] * len(entries), "Reached sampling.trials early", kind=bool)
    add("failed", [False] * len(entries), "The point failed", kind=bool)
    return with_table(xr.Dataset(coords=sweep_coordinates(plan), attrs=attributes(plan)), columns)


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
