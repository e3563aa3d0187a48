"""Builds the axes that a command asks for, and the settings and scenario of each point on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from bsm_core import DesignSettings, InputError, Sampling, Scenario
from bsm_core._design import WIDTHS, stand_in
from bsm_core._settings import SOLVABLE, Settings
from pipeline._config import keys, sweeps, values
from pipeline._config.composer import Composer
from pipeline._config.inputs import Inputs, SavedInput, beside_config
from pipeline._config.interpolation import Interpolator, refuse_missing
from pipeline._config.overrides import CommandLine
from pipeline._config.precedence import COMMAND_LINE, MergedConfig, merge_config
from pipeline._plan import Axis, spelled

_Group = TypeVar("_Group", bound=Settings)
_REFERENCE = Scenario()


def settings_of(kind: type[_Group], settings: Mapping[str, Any], **more: Any) -> _Group:
    """Return a group of settings of class `kind`, filled from the dotted keys that belong to it.

    Other keys are ignored. `more` holds further arguments of the class.
    """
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
        self._interpolator = Interpolator()
        self._merged: dict[str, MergedConfig] = {}
        self.axes = self._read_axes(keys.SWEEP)
        self.search = self._read_axes(keys.SEARCH) if free_widths else []
        self._setter_of = self._find_setters()

    @property
    def first_changes(self) -> dict[str, Any]:
        """Return the keys and options that the sweep sets at its first point."""
        return {key: value for axis in self.axes for key, value in axis.changes[0].items()}

    def merged(self, changes: Mapping[str, Any]) -> MergedConfig:
        """Return the merged files and command line, with the options that `changes` choose."""
        swept = {key: value for key, value in changes.items() if self.folders.is_group(key)}
        if (name := repr(swept)) not in self._merged:
            self._merged[name] = merge_config(self._composer, self.command_line, swept)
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
        spellings = {sweeps.group_or_key(name): name for name in typed}
        written = {
            spellings.get(sweeps.group_or_key(name), name): entry.value
            for name, entry in entries.items()
            if self._fixed.isdisjoint((name, sweeps.group_or_key(name)))
            and (section == keys.SWEEP or name not in swept)
        }
        refuse_missing({f"{section}.{name}": entry for name, entry in (written | typed).items()})
        axes = [sweeps.axis_of(name, entry) for name, entry in (written | typed).items()]
        return list(map(self._without_fixed_sampling, axes))

    def _without_fixed_sampling(self, axis: Axis) -> Axis:
        """Return the axis without the `sampling` keys that the command line sets, and note each."""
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
            setters[sweeps.group_or_key(axis.key)] = f"{keys.SEARCH}.{axis.key}"
        swept = {axis.key for axis in (*self.axes, *self.search)}
        if self.free_widths and (given := [x for x in WIDTHS if x in self._fixed | swept]):
            raise InputError(f"{given[0]}: a design chooses the widths itself.")
        return setters

    def point_config(self, changes: Mapping[str, Any]) -> PointConfig:
        """Return the interpolated and checked settings, with these keys and options on top.

        What was overridden is added to `self.notes`. A key that is still `???` is refused.
        """
        changes = {sweeps.group_or_key(key): value for key, value in changes.items()}
        merged = self.merged(changes)
        self.notes |= dict.fromkeys(merged.notes())
        plain = {key: value for key, value in changes.items() if not self.folders.is_group(key)}
        self._check_labels(merged, changes, plain)
        given = merged.written_values() | plain
        if self.free_widths:
            given = {k: v for k, v in given.items() if k not in WIDTHS or k in plain}
            solved = given.get("design.solve")
            if isinstance(solved, str) and not values.is_interpolated(solved):
                solved = DesignSettings(solve=values.checked("design.solve", solved)).solve
            if solved in SOLVABLE and given.get(solved, keys.DEFAULTS[solved]) is None:
                given[solved] = stand_in(solved, given)
        refuse_missing(given)
        if pending := [key for key, value in given.items() if values.is_interpolated(value)]:
            given |= self._interpolator.resolve(given, pending)
            for key in keys.FILE_KEYS.keys() & pending - plain.keys():
                if isinstance(given[key], str) and given[key] not in self._saved_inputs(merged):
                    given[key] = beside_config(key, given[key], merged.assignments[key].file)
        return PointConfig(changes, merged, {k: values.checked(k, v) for k, v in given.items()})

    def _check_labels(
        self, merged: MergedConfig, changes: Mapping[str, Any], plain: Mapping[str, Any]
    ) -> None:
        """Refuse a swept value that contradicts a swept option. Note one that overrides another."""
        for group, option in merged.options.items():
            for key, value in plain.items():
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
            if (name := settings.get(key)) is not None and name not in keys.KEYS[key].built_in:
                option = (
                    settings.get("channel.encoding")
                    if key == "channel.file"
                    else _carrier_hz(physics)
                )
                copy = None if self.command_line.mentions(key) else saved.get(name)
                physics[target] = self.inputs.content(key, name, option, copy)
        if settings.get("channel.encoding") and not settings.get("channel.file"):
            self.notes["channel.encoding has no effect without channel.file."] = None
        for group in keys.PLUGIN_GROUPS:
            physics[f"{group}.plugin"] = self.inputs.plugin(group, settings, saved)
        if self.free_widths:
            sector = physics.get("array.sector", _REFERENCE.array.sector)
            physics = dict.fromkeys(WIDTHS, sector) | physics
        return _REFERENCE.replace(physics), settings_of(Sampling, settings)


def _carrier_hz(physics: Mapping[str, Any]) -> float:
    """Return the checked `array.carrier_hz`, which picks one of a pattern file's frequencies."""
    given = {key: value for key, value in physics.items() if key == "array.carrier_hz"}
    return _REFERENCE.replace(given).array.carrier_hz
