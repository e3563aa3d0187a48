"""A scenario from Python as config keys, with files for its site, patterns and plug-ins."""

import io
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from bsm_core import ElementPattern, Scenario, Site
from bsm_core._trials import warn
from pipeline._config import Plugin
from pipeline._readers import write_site


def scenario_inputs(scenario: Scenario) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return the scenario's settings by dotted key, and the files they name, by relative path.

    The files hold its site, patterns and plug-ins. A plug-in given as a Python object is saved by
    its name alone, with a warning.
    """
    settings, files = scenario.flat(), {}
    if (site := scenario.channel.site) is not None:
        name = settings["channel.file"] = "inputs/site.csv"
        files[name] = _site_csv(site)
    for end in "bs", "tag":
        if pattern := scenario.get(f"array.{end}_pattern_table"):
            name = settings[f"array.{end}_pattern"] = f"inputs/{end}_pattern.csv"
            files[name] = _pattern_csv(pattern)
    for group in "protocol", "codebook":
        plugin = scenario.get(f"{group}.plugin")
        if isinstance(plugin, Plugin):
            arguments = {"_target_": plugin.target} | json.loads(plugin.arguments)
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
    """Encode a site as a path table."""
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
