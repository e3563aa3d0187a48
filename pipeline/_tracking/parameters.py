"""A point's settings as MLflow's parameters: what was simulated, and nothing that was replaced."""

from collections.abc import Mapping
from typing import Any

from bsm_core._for_pipeline import PROTOCOLS
from pipeline._config import KEYS, PLUGIN_GROUPS, flatten, is_plugin_argument

Values = dict[str, Any]
_DEFAULTS: Values = {key: spec.default for key, spec in KEYS.items()} | {"design.search": {}}


def settings_of(record: Mapping[str, Any], point: Mapping[str, Any]) -> Values:
    """Return by key what was asked for at one of a run.json's points."""
    shared = flatten({name: part for name, part in record["config"].items() if name != "sweep"})
    return shared | dict(point.get("settings", {}))


def parameters_of(record: Mapping[str, Any], point: Mapping[str, Any]) -> Values:
    """Return a point's settings, less those that a budget, a channel or a protocol replaced."""
    found, replaced = settings_of(record, point), list[str]()
    for group in PLUGIN_GROUPS:
        if target := found.get(f"{group}._target_"):
            found[f"{group}.name"] = target
        else:
            replaced += [k for k in found if k.startswith(f"{group}.") and is_plugin_argument(k)]
    if protocol := PROTOCOLS.get(found.get("protocol.name", "")):
        replaced += protocol.ignores
    if found.get("channel.name", "rician") != "rician" and not found.get("channel._target_"):
        replaced += "channel.kappa_db", "channel.paths"
    if found.get("link.tx_power_dbm") is not None:  # earlier releases recorded no `budget`
        replaced.append("link.snr_db")
    return {k: v for k, v in found.items() if k not in replaced} | dict(point.get("budget", {}))


def in_common(one: Values, other: Values) -> Values:
    return {key: value for key, value in one.items() if key in other and other[key] == value}


def changed(settings: Values) -> Values:
    """Return the settings that are not at their defaults."""
    return {k: v for k, v in settings.items() if k != "figure" and v != _DEFAULTS.get(k)}
