"""A finished design as its report, its pictures and the files of its folder."""

import io
import json
import tempfile
from collections.abc import Sequence
from dataclasses import asdict
from os import PathLike
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from bsm_core import Design, ElementPattern, InputError, Scenario, Site
from bsm_core._for_pipeline import WIDTHS, Tables, as_given, check_types, warn
from pipeline._config import KEYS, PLUGIN_GROUPS, Plugin, nest
from pipeline._designs.record import Entry, as_json_data, designs_dataset, designs_table, record_of
from pipeline._designs.tables import beam_patterns, table_files
from pipeline._io import user_path
from pipeline._plan import Plan, Point
from pipeline._readers import write_site
from pipeline._results import attributes, csv_files, netcdf_bytes
from pipeline._run import CONFIG, RECORD, run_record, save_result

Rendered = tuple[str, dict[str, bytes]]


def save_design(design: Design, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
    """Write the folder that `bsm design` would: the report, the tables, the pictures, the config.

    A site, an element pattern or a plug-in from `load_scenario` is saved beside the config. Nothing
    is sent to MLflow; `bsm log FOLDER` does that.

    Args:
        design: What `bsm_core.design` returned.
        folder: Where to write. It is made if it is missing.
        overwrite: Whether to replace an earlier design or run in that folder.

    Returns:
        The folder.

    Raises:
        InputError: The folder cannot be written, or holds a result and `overwrite` is false.

    >>> import tempfile
    >>> from bsm_core import DesignSettings, Scenario, design
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = save_design(design(Scenario(), DesignSettings(verify=False)), folder)
    ...     (saved / "bs_codebook.csv").is_file()
    True
    """
    check_types(design=(design, Design))
    target = user_path(Path(folder))
    settings, inputs = _scenario_inputs(design.scenario)
    asked = {"sampling": asdict(design.sampling), "design": as_given(design.settings)}
    plan = Plan([], [Point(design.scenario, design.sampling)], as_json_data(nest(settings) | asked))
    _, files = _render_one(design, plan, record_of(design), pictures=True)
    files |= inputs | {CONFIG: attributes(plan)["config"].encode()}
    tracking = {name: KEYS[f"tracking.{name}"].default for name in ("experiment", "point_runs")}
    files[RECORD] = run_record(
        "design", plan.config, files=list(files), tracking=tracking, failures=[], points=[]
    )
    if not overwrite and (taken := [name for name in files if (target / name).exists()]):
        raise InputError(
            f"{target} already holds {taken[0]}. Choose another folder, or give overwrite=True."
        )
    save_result(target, files)
    return target


def render(
    plans: Sequence[Plan],
    designs: Sequence[Design],
    sweep: Plan | None,
    folders: Sequence[str],
    *,
    pictures: bool,
) -> list[Rendered]:
    """Return each design's report and its files by name, and last those of a `sweep`, if any."""
    records = list(map(record_of, designs))
    rendered = [_render_one(*x, pictures) for x in zip(designs, plans, records, strict=True)]
    if sweep is None:
        return rendered
    dataset = designs_dataset(sweep, records, folders)
    table = designs_table(dataset)
    files = {"result.nc": netcdf_bytes(dataset), **csv_files(dataset)}
    if pictures:
        from pipeline._designs.pictures import draw_designs
        from pipeline._figures import figure_bytes

        files["designs.png"] = figure_bytes(draw_designs(dataset), ".png")
    return [*rendered, (table, files | {"report.txt": f"{table}\n".encode()})]


def _render_one(design: Design, plan: Plan, record: Entry, pictures: bool) -> Rendered:
    report, tables, labels = str(design), Tables(design.scenario), attributes(plan)
    widths = {key: design.changes[key] for key in WIDTHS if key in design.changes}
    patterns = beam_patterns(tables).assign_attrs(labels)
    files = {
        "design.json": json.dumps(labels | record, indent=1).encode(),
        "report.txt": f"{report}\n".encode(),
        **table_files(tables, labels | widths),
        "beams.nc": netcdf_bytes(patterns),
    }
    if pictures and design.verified:  # an unverified one is quicker made than Matplotlib loaded
        from pipeline._designs.pictures import draw_beams, draw_design
        from pipeline._figures import figure_bytes

        files["design.png"] = figure_bytes(draw_design(record), ".png")
        files["beams.png"] = figure_bytes(draw_beams(patterns), ".png")
    return report, files


def _scenario_inputs(scenario: Scenario) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the settings by dotted key, and files for their site, patterns and plug-ins."""
    settings, files = scenario.flat(), {}
    if (site := scenario.channel.site) is not None:
        name = settings["channel.file"] = "inputs/site.csv"
        files[name] = _site_csv(site)
    for end in "bs", "tag":
        if pattern := scenario.get(f"array.{end}_pattern_table"):
            name = settings[f"array.{end}_pattern"] = f"inputs/{end}_pattern.csv"
            files[name] = _pattern_csv(pattern)
    for group in PLUGIN_GROUPS:
        plugin = scenario.get(f"{group}.plugin")
        if isinstance(plugin, Plugin):
            copies = {
                name: f"inputs/{group}_{number}/{PureWindowsPath(name).name}"
                for number, (name, _) in enumerate(plugin.files, 1)
            }
            files |= {copies[name]: content for name, content in plugin.files}
            arguments = {"_target_": plugin.target} | plugin.arguments_with(copies)
            settings |= {f"{group}.{name}": value for name, value in arguments.items()}
            files |= {module.file: module.source for module in plugin.modules}
        elif plugin:
            named = plugin if hasattr(plugin, "__qualname__") else type(plugin)
            target = settings[f"{group}._target_"] = f"{named.__module__}.{named.__qualname__}"
            warn(
                f"The {group} plug-in is saved by its name alone, so config.yaml runs only where "
                f"{target} can be imported and needs no arguments.",
                stacklevel=3,
            )
    return settings, files


def _site_csv(site: Site) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        write_site(site, path := Path(folder, "site.csv"))
        return path.read_bytes()


def _pattern_csv(pattern: ElementPattern) -> bytes:
    """Encode an element pattern as a CSV table of gains in dB relative to broadside."""
    azimuth, elevation = np.meshgrid(pattern.azimuth_deg, pattern.elevation_deg)
    rows = np.stack([azimuth, elevation, 20 * np.log10(pattern.amplitudes)], axis=-1)
    header, buffer = "azimuth_deg,elevation_deg,gain_db", io.BytesIO()
    np.savetxt(buffer, rows[np.abs(azimuth) <= 180], "%.17g", ",", header=header, comments="")
    return buffer.getvalue()
