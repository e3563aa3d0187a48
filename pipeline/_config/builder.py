"""Builds the axes that a command asks for, and the settings and scenario of each point on them."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

from bsm_core import DesignSettings, InputError, Sampling, Scenario
from bsm_core._for_pipeline import WIDTHS, Settings, stand_in
from pipeline._config import keys, values
from pipeline._config.composer import Composer
from pipeline._config.inputs import Inputs, SavedInput, beside_config
from pipeline._config.overrides import CommandLine
from pipeline._config.plugins import Plugin, map_texts, own_parameters, takes_argument
from pipeline._config.precedence import COMMAND_LINE, MergedConfig
from pipeline._plan import Axis, spelled

_Group = TypeVar("_Group", bound=Settings)
_REFERENCE = Scenario()
_READ_BY = {
    "cluster.address": ("remote",),
    "cluster.workers": ("local", "slurm"),
    "cluster.wait_s": ("local", "slurm", "remote"),
} | {f"cluster.{name}": ("slurm",) for name in ("options", "queue", "check", "jobs", "host")}


def settings_of(kind: type[_Group], settings: Mapping[str, Any], **more: Any) -> _Group:
    """Return a group of settings, filled from the dotted keys that belong to it, and `more`."""
    given = keys.in_section(kind.prefix.rstrip("."), settings)
    return kind(**{name: value for name, value in given.items() if name in kind.specs()}, **more)


@dataclass(frozen=True)
class PointConfig:
    """One point's sweep `changes`, its `merged` files and overrides, and its checked `settings`."""

    changes: dict[str, Any]
    merged: MergedConfig
    settings: dict[str, Any]


class Builder:
    """Builds the points of one command line. With `free_widths`, a design chooses the widths."""

    def __init__(self, command_line: CommandLine, *, free_widths: bool = False) -> None:
        self.command_line, self.free_widths = command_line, free_widths
        self.folders = command_line.folders
        self.inputs = Inputs(self.folders)
        self.notes: dict[str, None] = {}
        self._fixed = command_line.fixed
        self._composer = Composer(self.folders, command_line.appended)
        self._interpolator = values.Interpolator()
        self._merged: dict[str, MergedConfig] = {}
        self.axes = self._read_axes(keys.SWEEP)
        self.search = self._read_axes(keys.SEARCH) if free_widths else []
        self._setter_of = self._find_setters()
        self._solved = self._solved_key() if free_widths else None

    @property
    def first_changes(self) -> dict[str, Any]:
        """Return the keys and options that the sweep sets at its first point."""
        return {key: value for axis in self.axes for key, value in axis.changes[0].items()}

    def merged(self, changes: Mapping[str, Any]) -> MergedConfig:
        """Return the merged files and command line, with the options that `changes` choose."""
        swept = {key: value for key, value in changes.items() if self.folders.is_group(key)}
        if (name := repr(swept)) not in self._merged:
            self._merged[name] = MergedConfig(self._composer, self.command_line, swept)
        return self._merged[name]

    def _read_axes(self, section: str) -> list[Axis]:
        """Return the axes of `sweep` or `design.search`, less those that the command line fixes."""
        typed = keys.in_section(section, self.command_line.sweep_entries)
        swept = keys.in_section(keys.SWEEP, self.command_line.sweep_entries)
        # A file may leave a group as ??? for the command line to sweep.
        first_values = {
            key: entry[0] for key, entry in swept.items() if entry and isinstance(entry, list)
        }
        entries = keys.in_section(section, self.merged(first_values).assignments)
        spellings = {keys.group_or_key(name): name for name in typed}
        written = {
            spellings.get(keys.group_or_key(name), name): entry.value
            for name, entry in entries.items()
            if self._fixed.isdisjoint((name, keys.group_or_key(name)))
            and (section == keys.SWEEP or name not in swept)
        }
        written |= typed
        values.refuse_missing({f"{section}.{name}": entry for name, entry in written.items()})
        return [self._without_fixed_sampling(_axis_of(*item)) for item in written.items()]

    def _without_fixed_sampling(self, axis: Axis) -> Axis:
        fixed = {key for key in self._fixed if key.startswith("sampling.")}
        for key in sorted(fixed & {key for case in axis.changes for key in case}):
            self.notes[f"The command line overrides {key} from the sweep's {axis.key}."] = None
        cases = [{k: v for k, v in case.items() if k not in fixed} for case in axis.changes]
        return replace(axis, changes=cases)

    def _find_setters(self) -> dict[str, str]:
        """Return, by key, a phrase that names the axis or the command line that sets it.

        It refuses a key that two set, and a design's beamwidth that is typed or swept.
        """
        setters = dict.fromkeys(self._fixed, COMMAND_LINE)
        for axis in self.axes:
            for key in dict.fromkeys(key for changes in axis.changes for key in changes):
                if key in setters:
                    raise InputError(
                        f"{key}: is set by the sweep's {axis.key} and by {setters[key]}."
                    )
                setters[key] = f"its {axis.key}"
        for axis in self.search:  # it may set what a case does: a saved design holds its choices
            if axis.key in self._fixed or any(other.key == axis.key for other in self.axes):
                raise InputError(f"{axis.key}: is in {keys.SEARCH} and set again. Give it once.")
            setters[keys.group_or_key(axis.key)] = f"{keys.SEARCH}.{axis.key}"
        swept = {axis.key for axis in (*self.axes, *self.search)}
        if self.free_widths and (given := [x for x in WIDTHS if x in self._fixed | swept]):
            raise InputError(f"{given[0]}: a design chooses the widths itself.")
        return setters

    def _solved_key(self) -> str | None:
        """Return the checked `design.solve`. Where that key is null, a point needs a stand-in."""
        written = self.merged(self.first_changes).value("design.solve")
        if values.is_interpolated(written):
            return None
        return DesignSettings(solve=values.checked("design.solve", written)).solve

    def point_config(self, changes: Mapping[str, Any]) -> PointConfig:
        """Return the interpolated and checked settings, with these keys and options on top.

        What was overridden is added to `self.notes`. A key that is still `???` is refused.
        """
        changes = {keys.group_or_key(key): value for key, value in changes.items()}
        merged = self.merged(changes)
        self.notes |= dict.fromkeys(merged.notes())
        swept_values = {k: v for k, v in changes.items() if not self.folders.is_group(k)}
        self._check_labels(merged, changes, swept_values)
        given = merged.written_values() | swept_values
        if self.free_widths:
            given = {k: v for k, v in given.items() if k not in WIDTHS or k in swept_values}
        if self._solved and given.get(self._solved, keys.DEFAULTS[self._solved]) is None:
            given[self._solved] = stand_in(self._solved, given)
        values.refuse_missing(given)
        if pending := [key for key, value in given.items() if values.is_interpolated(value)]:
            given |= self._interpolator.resolve(given, pending)
            for key in keys.FILE_KEYS.keys() & pending - swept_values.keys():
                if isinstance(given[key], str) and given[key] not in self._saved_inputs(merged):
                    given[key] = beside_config(key, given[key], merged.assignments[key].file)
        return PointConfig(changes, merged, {k: values.checked(k, v) for k, v in given.items()})

    def _check_labels(
        self, merged: MergedConfig, changes: Mapping[str, Any], swept_values: Mapping[str, Any]
    ) -> None:
        """Refuse a swept value that contradicts a swept option. Note one that overrides another."""
        for group, option in merged.options.items():
            for key, value in swept_values.items():
                if key not in self._setter_of or self._setter_of[key] == self._setter_of.get(group):
                    continue
                if group in changes and option.is_contradicted_by(key, value):
                    raise InputError(
                        f"{option.label} and {key}={spelled(value)} cannot both be true of a row. "
                        "Sweep one of them, or name cases under `sweep`."
                    )
                if option.is_overridden_by(key, value):
                    was = spelled(option.value_of(key))
                    self.notes[f"The sweep overrides {key}={was} from {option.label}."] = None

    def _saved_inputs(self, merged: MergedConfig) -> dict[str, SavedInput]:
        """Return a saved config's copies of input files by name, or {} after `~inputs`."""
        if keys.INPUTS in self._fixed:
            return {}
        return {name: saved for file in merged.files for name, saved in file.saved.items()}

    def build_point(self, point: PointConfig) -> tuple[Scenario, Sampling]:
        """Return the point's scenario, with its files and plug-ins loaded, and its sampling."""
        settings, saved = point.settings, self._saved_inputs(point.merged)
        physics = {key: value for key, value in settings.items() if key in keys.SCENARIO_KEYS}
        for key, target in keys.FILE_KEYS.items():
            is_site = key == "channel.file"
            option_key = "channel.encoding" if is_site else f"{key}_axis"
            option = settings.get(option_key)
            if (name := settings.get(key)) is not None and name not in keys.KEYS[key].built_in:
                option = option if is_site else (_carrier_hz(physics), option)
                copy = None if self.command_line.mentions(key) else saved.get(name)
                physics[target] = self.inputs.content(key, name, option, copy)
            elif option:
                file = key if is_site else f"a file as {key}"
                self.notes[f"{option_key} has no effect without {file}."] = None
        for group in keys.PLUGIN_GROUPS:
            physics[f"{group}.plugin"] = self._plugin(group, point, saved)
        if self.free_widths:
            sector = physics.get("array.sector", _REFERENCE.array.sector)
            physics = dict.fromkeys(WIDTHS, sector) | physics
        return _REFERENCE.replace(physics), settings_of(Sampling, settings)

    def _plugin(
        self, group: str, point: PointConfig, saved: Mapping[str, SavedInput]
    ) -> Plugin | None:
        """Return the group's plug-in, if any, with its undeclared keys as the arguments."""
        target = point.settings.get(f"{group}._target_")
        plugin = self.inputs.plugin(group, target, saved) if target else None
        extra = {key: value for key, value in point.settings.items() if key not in keys.KEYS}
        arguments, files = {}, {}

        def read_if_a_file(key: str, text: str) -> str:
            copy = None if self.command_line.mentions(key) else saved.get(text)
            if (content := self.inputs.data_file(key, text, copy)) is not None:
                files[text] = content
            return text

        for name, value in keys.nest(keys.in_section(group, extra)).items():
            if plugin and takes_argument(group, plugin, name):
                arguments[name] = map_texts(value, partial(read_if_a_file, f"{group}.{name}"))
            elif any(takes_argument(group, x, name) for x in self._swept_plugins(group, saved)):
                where = target or f"a built-in {group}"
                self.notes[f"{group}.{name} has no effect on {where}."] = None
            else:
                error = _unknown_argument(group, name, plugin, self._swept_plugins(group, saved))
                in_files = (file.error_at(f"{group}.{name}", error) for file in point.merged.files)
                raise next(filter(None, in_files), error)
        given = json.dumps(arguments, sort_keys=True)
        return plugin and replace(plugin, arguments=given, files=tuple(sorted(files.items())))

    def _swept_plugins(self, group: str, saved: Mapping[str, SavedInput]) -> Iterator[Plugin]:
        key = f"{group}._target_"
        for changes in (self.first_changes | case for x in self.axes for case in x.changes):
            if target := changes.get(key, self.merged(changes).value(key)):
                yield self.inputs.plugin(group, target, saved)

    def unused_file_notes(self) -> Iterator[str]:
        """Yield a note on an empty config file, and on a folder's config.yaml that is not read."""
        merged, folders = self.merged(self.first_changes), self.folders
        if any(file.is_empty and file.path == folders.file for file in merged.files):
            yield f"{folders.file} is empty, so it changes nothing."
        for path in (folder / "config.yaml" for folder in folders.given):
            if path.is_file() and not any(path.samefile(file.path) for file in merged.files):
                yield f"{path} is not used without --config-name config."

    def unused_key_notes(self, cluster: str) -> Iterator[str]:
        """Yield a note on keys that the user set, but this command or `cluster` does not read."""
        merged = self.merged(self.first_changes)
        written = {k: x.value for k, x in merged.assignments.items() if x.source and not x.option}
        changed = [key for key, value in written.items() if value != keys.DEFAULTS.get(key)]
        heads = dict.fromkeys(".".join(key.split(".")[:2]) for key in changed)
        if unused := [key for key in heads if cluster not in _READ_BY.get(key, (cluster,))]:
            verb = "have" if unused[1:] else "has"
            yield f"{', '.join(unused)} {verb} no effect under cluster={cluster}."

        typed = [*self.command_line.fixed, *self.command_line.sweep_entries]
        if not self.free_widths and any(key.startswith("design.") for key in typed):
            yield "The design keys have no effect on `bsm run`: they are for `bsm design`."
        if self.free_widths and "design.verify" not in written:  # a saved design has its widths
            for key in (key for key in WIDTHS if key in changed):
                yield f"{key} has no effect on a design, which chooses the widths."


def _unknown_argument(
    group: str, name: str, plugin: Plugin | None, swept: Iterator[Plugin]
) -> InputError:
    plugin = plugin or next(swept, None)
    own = own_parameters(group, plugin) if plugin else []
    error = keys.unknown_key_error(f"{group}.{name}", [f"{group}.{other}" for other in own])
    takes = ", ".join(own) or "no arguments of its own"
    return InputError(f"{error} {plugin.target} takes {takes}.") if plugin else error


def _axis_of(name: str, entry: list[Any] | dict[str, dict[str, Any]]) -> Axis:
    """Return the axis of a `sweep` entry: a key's list of values, or `{label: settings}` cases."""
    if isinstance(entry, dict):
        if not keys.group_or_key(name).replace("/", "_").isidentifier():
            raise InputError(f"{name}: got cases, expected a plain name for them.")
        return Axis(name, list(entry), list(entry.values()))
    labels = Axis.over(name, entry).labels
    return Axis(name, labels, [{keys.group_or_key(name): label} for label in labels])


def _carrier_hz(physics: Mapping[str, Any]) -> float:
    """Return the checked `array.carrier_hz`, which picks one of a pattern file's frequencies."""
    given = {key: value for key, value in physics.items() if key == "array.carrier_hz"}
    return _REFERENCE.replace(given).array.carrier_hz
