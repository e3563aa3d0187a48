"""Builds the plan of a sweep that Python asks for, as `_config` does for the command."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from bsm_core import ElementPattern, InputError, Sampling, Scenario
from bsm_core._for_pipeline import nearest
from pipeline._config import PLUGIN_GROUPS, Plugin, is_plugin_argument, nest, takes_argument
from pipeline._plan import Axis, Plan, expand

_SAMPLING = Sampling.specs_by_key()
_SWEEPABLE = Scenario.specs_by_key() | _SAMPLING


def sweep_plan(base: Scenario, sampling: Sampling, sweep: Mapping[str, Iterable[Any]]) -> Plan:
    """Return the checked points of every combination of the swept values."""
    axes = [_axis(key, values) for key, values in sweep.items()]
    for key in filter(is_plugin_argument, sweep):
        group, _, name = key.partition(".")
        cases = [case for axis in axes if axis.key == group for case in axis.changes]
        plugins = [case.get(f"{group}.plugin") for case in cases] or [base.get(f"{group}.plugin")]
        if not any(plugin and takes_argument(group, plugin, name) for plugin in plugins):
            raise InputError(f"{key}: not a setting to sweep.{nearest(key, _SWEEPABLE)}")

    def build(changes: Mapping[str, Any]) -> tuple[Scenario, Sampling]:
        physics = {k: v for k, v in changes.items() if k not in _SAMPLING}
        for key in filter(is_plugin_argument, sweep):
            value, (group, _, name) = physics.pop(key), key.partition(".")
            plugin = physics.get(f"{group}.plugin", base.get(f"{group}.plugin"))
            if plugin and takes_argument(group, plugin, name):
                physics[f"{group}.plugin"] = partial(plugin, **{name: value})
        draws = {k.removeprefix("sampling."): v for k, v in changes.items() if k in _SAMPLING}
        return base.replace(physics), replace(sampling, **draws)

    return Plan(axes, expand(axes, build), _recorded_config(base, sampling, axes))


def _axis(key: str, values: Iterable[Any]) -> Axis:
    """Return a swept key's checked axis. An `ElementPattern` is labelled "table N", from 1."""
    spec = _SWEEPABLE.get(key) or _SWEEPABLE.get(f"{key}.name")
    if spec is None and key not in PLUGIN_GROUPS and not is_plugin_argument(key):
        raise InputError(f"{key}: not a setting to sweep.{nearest(key, _SWEEPABLE)}")
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise InputError(f"{key}: got {values!r}, expected a list of values to sweep.")
    given, labels = list(values), list[Any]()
    for number, value in enumerate(given, 1):
        if isinstance(value, ElementPattern) and key.endswith("_pattern"):
            labels.append(f"table {number}")
        elif callable(value) and key in PLUGIN_GROUPS:
            labels.append(_plugin_name(value))
        elif spec:
            labels.append(spec.clean(key, value))
        elif value is None or (isinstance(value, int | float | str) and key not in PLUGIN_GROUPS):
            labels.append(value)
        elif hasattr(value, "item") and not value.shape:  # one of NumPy's numbers
            labels.append(value.item())
        else:
            expected = "a function or None" if key in PLUGIN_GROUPS else "a number or a text"
            raise InputError(f"{key}: got {value!r:.40}, expected {expected}.")
    axis = Axis.over(key, labels)
    for changes, value in zip(axis.changes, given, strict=True):
        if isinstance(value, ElementPattern):
            changes[key] = value
        elif key in PLUGIN_GROUPS:
            changes[f"{key}.plugin"] = value if callable(value) else None
            if not spec:
                del changes[key]
            elif callable(value):
                changes[key] = spec.default
    return axis


def _plugin_name(plugin: Callable[..., object]) -> str:
    """Return a plug-in's name, with the arguments that `functools.partial` has bound."""
    if isinstance(plugin, partial):
        bound = [*map(repr, plugin.args), *(f"{k}={v!r}" for k, v in plugin.keywords.items())]
        return f"{_plugin_name(plugin.func)}({', '.join(bound):.60})"
    if isinstance(plugin, Plugin):
        return plugin.target
    return getattr(plugin, "__name__", type(plugin).__name__)


def _recorded_config(scenario: Scenario, sampling: Sampling, axes: list[Axis]) -> dict[str, Any]:
    """Return the nested config that the result records, with plug-ins by their names."""
    settings = scenario.flat()
    for group in PLUGIN_GROUPS:
        if plugin := scenario.get(f"{group}.plugin"):
            settings[f"{group}._target_"] = _plugin_name(plugin)
    return nest(settings) | {"sampling": asdict(sampling), "sweep": {a.key: a.labels for a in axes}}
