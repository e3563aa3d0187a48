"""Decides which value each key ends up with, and notes what that overrode.

It is one merge, in which a later step wins: the files in Hydra's order, the options that the user
named, the command line's values, and last the conditions that define a swept option.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from bsm_core import InputError
from pipeline._config import keys, values
from pipeline._config.composer import Composer, Composition, Layer, merge_values
from pipeline._config.config_file import OptionChoice
from pipeline._config.folders import is_shipped
from pipeline._config.overrides import CommandLine, Deletion
from pipeline._plan import spelled

COMMAND_LINE = "the command line"


class Condition(NamedTuple):
    """A key must have this value or, if not `equal`, any other."""

    value: Any
    equal: bool = True

    def holds(self, value: Any) -> bool:
        """Return whether the value meets it. An unresolved `${...}` never counts as another."""
        if self.equal:
            return bool(value == self.value)
        return value != self.value and not values.is_interpolated(value)


def _other_than(value: Any) -> Condition:
    return Condition(value, equal=False)


def _at_default(*names: str) -> dict[str, Condition]:
    return {key: Condition(keys.DEFAULTS[key]) for key in names if key in keys.KEYS}


_ROWS = ("array.bs_rows", "array.tag_rows")
_ANALOGUE = {"hardware.bs_chains": _other_than(None), "hardware.per_element_power": Condition(True)}
_BY_OPTION = {
    ("clutter", "none"): {"clutter.scatterers": Condition(0)},
    ("clutter", "static"): {"clutter.scatterers": _other_than(0), "clutter.drift_hz": Condition(0)},
    ("clutter", "drifting"): dict.fromkeys(
        ("clutter.scatterers", "clutter.drift_hz"), _other_than(0)
    ),
    ("array", "line"): _at_default(*_ROWS),
    ("array", "panel"): dict.fromkeys(_ROWS, _other_than(1)),
    ("hardware", "typical"): _at_default(
        "hardware.bs_chains", "hardware.bs_chain_rows", "hardware.per_element_power"
    ),
    ("hardware", "phased_array"): _ANALOGUE,
    ("hardware", "reader"): _ANALOGUE,
}
_IDENTITY = ("name", "_target_", "file", "queue")


def _conditions_of(group: str, option: str, settings: Mapping[str, Any]) -> dict[str, Condition]:
    """Return, by key, what must hold for the name of a group's option to be true.

    `clutter=none`, for one, needs zero scatterers. `settings` are what the option's files set.
    """
    conditions = {
        key: condition
        for key, condition in _BY_OPTION.get((group, option), {}).items()
        if key not in settings or condition.holds(settings[key])
    }
    if (group, option) == ("hardware", "ideal"):
        flaws = [k for k, x in keys.KEYS.items() if k.startswith("hardware.") and x.imperfection]
        flaws += [key for key, spec in keys.KEYS.items() if set(spec.requires) & set(flaws)]
        conditions |= _at_default(*(key for key in flaws if key not in settings))
    name, target = f"{group}.name", f"{group}._target_"
    if name in settings or target in settings:
        conditions |= _at_default(name, target)
    if group == "channel" and name in settings:
        if settings[name] != "traced":
            conditions |= _at_default("channel.file", "channel.encoding", "channel.absolute_gains")
        if settings[name] != "rician":
            conditions |= _at_default("channel.kappa_db", "channel.paths")
    identity = [f"{group}.{part}" for part in _IDENTITY]
    return conditions | {key: Condition(settings[key]) for key in identity if key in settings}


@dataclass(frozen=True, kw_only=True)
class NamedOption:
    """An option that the user named, with its settings and the conditions that define it."""

    group: str
    label: str
    settings: dict[str, Any]
    conditions: dict[str, Condition]
    is_shipped: bool
    is_asked: bool
    """Whether it comes from the command line or a sweep, and not from a file."""
    is_swept: bool
    spared: set[str]
    """The keys that it leaves alone: those of the file that names it, and of later files."""

    def value_of(self, key: str) -> Any:
        return self.settings.get(key, keys.DEFAULTS.get(key))

    def is_overridden_by(self, key: str, value: Any) -> bool:
        """Return whether the value replaces or contradicts what an asked option gives the key."""
        differs = self.settings.get(key, value) != value or self.is_contradicted_by(key, value)
        return differs and self.is_asked

    def is_contradicted_by(self, key: str, value: Any) -> bool:
        """Return whether the value would make the option's name false."""
        return key in self.conditions and not self.conditions[key].holds(value)


class Assignment(NamedTuple):
    """A key's value as written. `source` names who wrote it, and is None for bsm's defaults."""

    value: Any
    source: str | None
    option: NamedOption | None = None
    file: Path | None = None


class MergedConfig:
    """Every key's winning assignment. `swept` holds one point's options, by group."""

    def __init__(
        self, composer: Composer, command_line: CommandLine, swept: Mapping[str, Any]
    ) -> None:
        choices = {**command_line.choices, **swept}
        asked = {group: x for group, x in choices.items() if not isinstance(x, Deletion)}
        composition = composer.compose(choices)
        self.files = [layer.config_file for layer in composition.layers if layer.config_file]
        self.assignments: dict[str, Assignment] = {}
        self._setters: dict[str, Layer] = {}
        self._lost: dict[tuple[str, str], dict[str, str]] = {}

        self._assign_files(composition.layers, asked.get("experiment"))
        self.options = self._named_options(composition, asked, swept)
        for option in self.options.values():
            for key, value in option.settings.items():
                self._assign_from_option(option, key, value)
            self._enforce_conditions(option)
        for key, value in command_line.edits:
            if isinstance(value, Deletion):
                self._delete(key, value)
            else:
                self._assign_from_command_line(key, value)
        for option in self.options.values():
            if option.is_swept:
                self._enforce_conditions(option)
            elif not option.is_asked:
                self._note_contradictions(option)

    def written_values(self) -> dict[str, Any]:
        """Return each key's value as it was written, without `sweep` and `design.search`."""
        sweeps = tuple(f"{section}." for section in keys.SWEEP_SECTIONS)
        return {k: x.value for k, x in self.assignments.items() if not k.startswith(sweeps)}

    def value(self, key: str) -> Any:
        """Return the key's value as written, else its default, or None for an unknown key."""
        return self.assignments[key].value if key in self.assignments else keys.DEFAULTS.get(key)

    def notes(self) -> list[str]:
        """Return sentences such as "A overrides key=value from B.", one for each A and B."""
        return [
            f"{winner} overrides {', '.join(f'{k}={v}' for k, v in lost.items())} from {loser}."
            for (winner, loser), lost in self._lost.items()
        ]

    def _note(self, winner: str, loser: str, key: str, lost: Any) -> None:
        self._lost.setdefault((winner, loser), {})[key] = spelled(lost)

    def _note_replaced(self, key: str, winner: str) -> None:
        old = self.assignments.get(key)
        if old and old.source and old.source != winner and not values.is_missing(old.value):
            self._note(winner, old.source, key, old.value)

    def _assign_files(self, layers: list[Layer], experiment: object) -> None:
        asked = f"experiment={experiment}"
        for layer in layers:
            is_asked = experiment is not None and layer.belongs_to("experiment")
            source = asked if is_asked else str(layer.file or layer.include_chain[0])
            noted_source = source if is_asked or not is_shipped(layer.file) else None
            for key, new in layer.settings.items():
                old = self.assignments.get(key)
                if old and new == values.MISSING:
                    continue
                value = merge_values(old.value, new) if old else new
                if old and value != old.value and not keys.section_of(key, keys.SWEEP_SECTIONS):
                    # To override what one includes is the point of a defaults list: no note.
                    beats_includer = self._setters[key].include_chain[0] in layer.include_chain
                    if beats_includer or (old.source == asked and not is_asked):
                        self._note_replaced(key, source)
                self.assignments[key] = Assignment(value, noted_source, file=layer.file)
                self._setters[key] = layer

    def _named_options(
        self, composition: Composition, asked: Mapping[str, Any], swept: Mapping[str, Any]
    ) -> dict[str, NamedOption]:
        """Return, by group, the options that the user named, in the order in which they apply."""
        layers, final = composition.layers, composition.options
        # Where each is named: in a layer, or after them all, on the command line or in a sweep.
        typed_at, swept_at = len(layers), len(layers) + 1
        places = {group: swept_at if group in swept else typed_at for group in asked}
        for place, layer in reversed(list(enumerate(layers))):
            if (file := layer.config_file) is None:
                continue
            owners = [group for group in asked if layer.belongs_to(group)]
            for group, name, *_ in (x for x in file.defaults if isinstance(x, OptionChoice)):
                if group in asked or isinstance(name, list) or values.is_interpolated(name):
                    continue
                if final.get(group) != name:
                    if owners:
                        winner = f"{group}={spelled(final.get(group))}"
                        self._note(winner, str(file.path), group, name)
                elif owners and owners != ["experiment"]:  # it is part of an asked option
                    places.setdefault(group, max(places[owner] for owner in owners))
                elif group in file.named_options:
                    places.setdefault(group, place)
                elif not is_shipped(file.path):  # an entry of a defaults list beats no file
                    places.setdefault(group, 0)
        options = {}
        for group, place in sorted(places.items(), key=lambda item: item[1]):
            name = asked[group] if isinstance(asked.get(group), list) else final.get(group)
            if group == "experiment" or not name:
                continue
            own = [layer for layer in layers if layer.belongs_to(group)]
            written = {key: value for layer in own for key, value in layer.settings.items()}
            given = {key: value for key, value in written.items() if value != values.MISSING}
            conditions = _conditions_of(group, str(name), given)
            options[group] = NamedOption(
                group=group,
                label=f"{group}={spelled(name)}",
                # `cluster` and `tracking` label no row, so they impose only what defines them.
                settings={
                    k: v for k, v in given.items() if keys.is_point_key(k) or k in conditions
                },
                conditions=conditions,
                is_shipped=all(is_shipped(layer.file) for layer in own),
                is_asked=place >= typed_at,
                is_swept=place == swept_at,
                spared={key for key, layer in self._setters.items() if layer in layers[place:]},
            )
        return options

    def _assign_from_option(self, option: NamedOption, key: str, value: Any) -> None:
        if key in option.spared:
            return
        if self.value(key) != value and not key.endswith(".name"):
            self._note_replaced(key, option.label)
            if key.endswith("._target_") and self.value(key):
                self._drop_plugin_arguments(option, key.partition(".")[0])
        old = self.assignments.get(key)
        file = old.file if old and old.value == value else None
        self.assignments[key] = Assignment(value, option.label, option, file)

    def _drop_plugin_arguments(self, option: NamedOption, group: str) -> None:
        for key in list(self.assignments):
            is_argument = key.startswith(f"{group}.") and key not in keys.KEYS
            if is_argument and key not in option.settings and key not in option.spared:
                self._note_replaced(key, option.label)
                del self.assignments[key]

    def _enforce_conditions(self, option: NamedOption) -> None:
        for key in option.conditions:
            if option.is_contradicted_by(key, self.value(key)):
                self._assign_from_option(option, key, option.value_of(key))

    def _note_contradictions(self, option: NamedOption) -> None:
        """Note each value of a file that contradicts, and beats, an option that a file chose."""
        for key, (value, source, setter, file) in self.assignments.items():
            is_asked = source == COMMAND_LINE or (setter and setter.is_asked)
            if not is_asked and option.is_contradicted_by(key, value):
                self._note(source or str(file), option.label, key, option.value_of(key))

    def _assign_from_command_line(self, key: str, value: Any) -> None:
        for option in self.options.values():
            will_win = option.is_swept and option.is_contradicted_by(key, value)
            if option.is_overridden_by(key, value) and not will_win:
                self._note("The command line", option.label, key, option.value_of(key))
        if key in self.assignments and isinstance(value, dict):
            value = merge_values(self.value(key), value)
        self.assignments[key] = Assignment(value, COMMAND_LINE)

    def _delete(self, key: str, deletion: Deletion) -> None:
        """Return a key, or a whole section, to its defaults."""
        found = [other for other in self.assignments if f"{other}.".startswith(f"{key}.")]
        if not found and key not in keys.KEYS and key not in keys.SECTIONS:
            raise InputError(f"~{key}: found no such entry to delete.")
        if deletion.expected is not None and deletion.expected != self.value(key):
            got = spelled(self.value(key))
            raise InputError(f"~{key}: its value is {got}, not {spelled(deletion.expected)}.")
        for other in found:
            del self.assignments[other]
