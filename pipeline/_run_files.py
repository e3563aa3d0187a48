"""A finished run as its table and the content of its files. Nothing is written here."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import xarray as xr

from bsm_core import Scenario
from bsm_core._for_pipeline import Table, link_budget
from pipeline._config import PLUGIN_GROUPS, flatten
from pipeline._io import Content
from pipeline._plan import Plan
from pipeline._results import (
    TRIALS_FILE,
    attributes,
    csv_files,
    netcdf_bytes,
    result_table,
    save_netcdf,
    sweep_dataset,
    trials_dataset,
    warn_of_few_trials,
    with_table,
)
from pipeline._run import Job, point_results


def render(
    plan: Plan, jobs: Sequence[Job], study: Table, *, pictures: bool
) -> tuple[str, dict[str, Content]]:
    """Return the table to print and the files by name, from a run's jobs, its study, or both."""
    results = point_results(jobs)
    dataset = sweep_dataset(plan, results) if results else xr.Dataset(attrs=attributes(plan))
    dataset = with_table(dataset, study)
    drawn = picture_files(dataset) if pictures else {}
    warn_of_few_trials(dataset)
    files: dict[str, Content] = {"result.nc": netcdf_bytes(dataset), **csv_files(dataset), **drawn}
    if (trials := trials_dataset(plan, results)) is not None:
        files[TRIALS_FILE] = partial(save_netcdf, trials)
    return result_table(dataset, _label_columns(plan)), files


def picture_files(dataset: xr.Dataset) -> dict[str, bytes]:
    """Return a result's pictures as PNG files, by name. Only this loads Matplotlib."""
    from pipeline._figures import figure_bytes
    from pipeline._pictures import draw_result

    return {f"{name}.png": figure_bytes(f, ".png") for name, f in draw_result(dataset).items()}


def point_records(plan: Plan) -> list[dict[str, Any]]:
    """Return each point's label, and its swept settings with any that the shared config lacks.

    With a link budget, `budget` has the SNR of the median link and the power that is really sent.
    """
    shared, found = flatten(plan.config), list[dict[str, Any]]()
    for point, changes in zip(plan.points, plan.changes(), strict=True):
        settings = point.settings() | _plugin_settings(point.scenario)
        own = {key: value for key, value in settings.items() if key not in shared}
        found.append({"label": point.label, "settings": changes | own})
        if terms := link_budget(point.scenario):
            found[-1]["budget"] = {"link.snr_db": round(sum(terms.values()), 2)}
            if (sent := terms["Transmit power (dBm)"]) != point.scenario.link.tx_power_dbm:
                found[-1]["budget"]["link.tx_power_dbm"] = round(sent, 2)
    return found


def _plugin_settings(scenario: Scenario) -> dict[str, Any]:
    plugins = {group: scenario.get(f"{group}.plugin") for group in PLUGIN_GROUPS}
    return flatten(
        {group: {"_target_": x.target} | x.arguments_with({}) for group, x in plugins.items() if x}
    )


def _label_columns(plan: Plan) -> dict[str, list[object]] | None:
    """Return the table's label columns, with a value for each point, or None to use the axes'.

    They are needed if an axis is named after a key that only some of its cases set, as when
    `guided` stands among the models. Such an axis gets a column for each key that its cases set.
    """
    columns: dict[str, list[object]] = {}
    labels, misleads = plan.changes(), False
    for dim, axis in zip(plan.dims, plan.axes, strict=True):
        if {axis.key in case for case in axis.changes} != {True, False}:
            columns[dim] = [point[axis.key] for point in labels]
            continue
        misleads = True
        settings = [point.settings() for point in plan.points]
        for key in dict.fromkeys(key for case in axis.changes for key in case):
            columns[key] = [point.get(key, point.get(f"{key}.name")) for point in settings]
    return columns if misleads else None
