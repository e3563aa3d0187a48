"""Reads a config file into its defaults list, for Hydra, and its checked settings."""

import contextlib
import difflib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from bsm_core import InputError
from bsm_core._for_pipeline import nearest
from pipeline._config import grammar, keys, values
from pipeline._config.folders import Folders
from pipeline._config.inputs import SavedInput, beside_config
from pipeline._config.plugins import map_texts
from pipeline._config.values import Unquoted
from pipeline._config.yaml_files import KeyWithLine, YamlFile

GLOBAL = "_global_"
SELF = "_self_"
_HEADINGS = {*keys.SECTIONS, *keys.GROUPS}
_NOT_FLATTENED = (*keys.FREE_FORM, *keys.SWEEP_SECTIONS)
_Item = tuple[str, Any, int]
_KEYS_OF_A_SAVED_CONFIG = 39
"""Releases up to 0.3.0, and `--cfg job`, write no `SAVED_HEADER`, but at least this many keys."""


class OptionChoice(NamedTuple):
    """An entry of a defaults list that chooses an option of one of our groups."""

    group: str
    option: Any
    override: bool = False
    optional: bool = False


class ConfigFile:
    """The parsed file of a config in the folder `group`, which is empty for the top level.

    `named_options` holds the options that it chooses with a line such as `protocol: guided`.
    `saved` holds the copies of input files that a run's config.yaml lists.
    """

    def __init__(self, path: Path, group: str, folders: Folders) -> None:
        self.path, self._group, self._folders = path, group, folders
        self._file = YamlFile(path)
        self._body = dict(self._file.content)
        self.is_empty = not self._body
        is_experiment = group.partition("/")[0] == "experiment"
        self.package = self._file.package or (GLOBAL if is_experiment else None)
        self._is_global = self.package == GLOBAL or not (self.package or group)
        self.saved = self._saved_inputs()
        self.defaults = self._defaults_list()
        self.named_options = self._named_options() if self._is_global else {}
        self.defaults += [OptionChoice(*x, override=True) for x in self.named_options.items()]
        self._settings: dict[str, dict[str, Any]] = {}
        self._lines: dict[str, int] = {}

    @property
    def is_saved_config(self) -> bool:
        """Whether bsm wrote it, so that a key at its default is no choice of the user's."""
        listed = [key for key, *_ in self._dotted_items(self._body, "") if key in keys.KEYS]
        return self._file.has_saved_header or len(listed) >= _KEYS_OF_A_SAVED_CONFIG

    def error_at(self, key: str, error: InputError) -> InputError | None:
        """Return the error with the line on which this file sets or sweeps the key, if it does."""
        lines = [line for name, line in self._lines.items() if f".{key}." in f".{name}."]
        return self._file.error(lines[0], error) if lines else None

    @contextlib.contextmanager
    def _errors_at(self, line: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise self._file.error(line, error) from None

    def _pop_top_level(self, key: str) -> tuple[Any, int]:
        """Remove a top-level key and return its value and line, or (None, 0) if it is absent."""
        name = next((name for name in self._body if name == key), None)
        return (None, 0) if name is None else (self._body.pop(name), name.line)

    def _saved_inputs(self) -> dict[str, SavedInput]:
        raw, line = self._pop_top_level(keys.INPUTS)
        folder = self.path.parent
        try:
            return {
                str(name): SavedInput.in_folder(folder, x["copy"], x["source"], str(x["sha256"]))
                for name, x in (raw or {}).items()
            }
        except (AttributeError, KeyError, TypeError):
            message = "inputs: expected each file's copy, source and sha256, as a run saves them."
            raise self._file.error(line, message) from None

    def _defaults_list(self) -> list[Any]:
        raw, line = self._pop_top_level("defaults")
        entries: list[Any] = []
        for entry in raw if isinstance(raw, list) else [raw] if raw else []:
            if isinstance(entry, dict):
                for name, option in entry.items():
                    with self._errors_at(name.line):
                        entries.append(self._group_entry(name, option))
            else:
                with self._errors_at(line):
                    entries += self._included_config(str(entry))
        return entries

    def _config_path(self, path: str) -> str:
        """Return a path of this file's defaults list as a path from the top of the configs."""
        return path[1:] if path.startswith("/") else f"{self._group}/{path}".lstrip("/")

    def _included_config(self, entry: str) -> list[str]:
        """Check that an included config exists. Return `[entry]`, or `[]` for bsm's own root."""
        config = self._config_path(entry.partition("@")[0])
        if entry.rpartition("/")[2] == "config" and self._folders.find(config) in (None, self.path):
            return []  # ours, which every file starts from
        if entry != SELF and "${" not in entry and not self._folders.has(config):
            raise InputError(
                f"defaults: found no {config}.yaml beside the config or in --config-dir."
            )
        return [entry]

    def _group_entry(self, name: str, raw: Any) -> OptionChoice | dict[str, Any]:
        """Return a checked `GROUP: OPTION`, as a mapping unless it is for one of our groups."""
        *words, key = name.split() or [""]
        path, option = key.partition("@")[0], values.parse_unquoted("experiment", raw)
        if re.match(r"/?hydra\b", key):
            raise keys.unknown_key_error(key.lstrip("/"))
        if set(words) - {"override", "optional"}:
            raise InputError(f"defaults: got {name}, expected `[optional] [override] GROUP`.")
        group, optional = self._config_path(path), "optional" in words
        if path in keys.GROUPS and not self._folders.is_group(group):
            group = path  # written without its leading slash
        if not optional and option is not None:
            if not self._folders.is_group(group) and not self._folders.has(f"{group}/{option}"):
                raise InputError(f"{group}: no such group.{nearest(group, keys.GROUPS)}")
            option = self._folders.option(group, option)
        if group in keys.GROUPS and key == path:
            return OptionChoice(group, option, "override" in words or not self._is_global, optional)
        return {str(name): option}

    def _dotted_items(self, mapping: Mapping[KeyWithLine, Any], prefix: str) -> Iterator[_Item]:
        """Yield each setting's dotted key after `prefix`, its unparsed value and its line.

        Empty sections are skipped, and so are top-level keys that only hold a YAML anchor.
        """
        for name, raw in mapping.items():
            key = prefix + name
            is_blank = isinstance(raw, Unquoted) and values.parse_scalar(raw) is None
            if key in _HEADINGS and is_blank:  # all of its lines are commented out
                continue
            if mapping is self._body and self._only_holds_anchor(name, key):
                continue
            if isinstance(raw, dict) and not keys.section_of(key, _NOT_FLATTENED):
                yield from self._dotted_items(raw, f"{key}.")
            else:
                yield key, _with_str_keys(raw), name.line

    def _only_holds_anchor(self, name: str, key: str) -> bool:
        """Return whether the key only holds a YAML anchor, and is not a misspelt real key."""
        known = [*keys.KEYS, *keys.SECTIONS, *keys.GROUPS]
        return (
            name in self._file.anchor_holders
            and not keys.section_of(key, (*_NOT_FLATTENED, *keys.PLUGIN_GROUPS))
            and not difflib.get_close_matches(key, known, n=1, cutoff=0.85)
        )

    def _chosen_group(self, key: str, raw: Any) -> str | None:
        """Return the group whose option this line chooses, or None if it sets a plain value."""
        group = keys.group_or_key(key)
        if group not in keys.GROUPS or group == self._group.partition("/")[0]:
            return None
        text = str(raw).strip().lower()
        is_value = text in keys.name_choices(group) or text == values.MISSING or "${" in text
        return None if key in keys.KEYS and is_value else group

    def _named_options(self) -> dict[str, Any]:
        named = {}
        listed = {entry.group for entry in self.defaults if isinstance(entry, OptionChoice)}
        for key, raw, line in self._dotted_items(self._body, ""):
            if group := self._chosen_group(key, raw):
                with self._errors_at(line):
                    if group in named or group in listed:
                        raise InputError(f"{group} is set twice.")
                    named[group] = self._folders.option(group, values.parse_unquoted(group, raw))
        return named

    def settings(self, package: str) -> dict[str, Any]:
        """Return the file's checked values by dotted key, each under the section `package`.

        An empty `package` is the top level. Lines that choose a group's option are left out.
        """
        if package not in self._settings:
            self._settings[package] = self._read_settings(f"{package}." if package else "")
        return self._settings[package]

    def _read_settings(self, prefix: str) -> dict[str, Any]:
        settings: dict[str, Any] = {}
        lines: dict[str, int] = {}
        for key, raw, line in self._dotted_items(self._body, prefix):
            if self._chosen_group(key, raw) in self.named_options:
                continue
            with self._errors_at(line):
                if prefix and prefix.partition(".")[0] not in keys.SECTIONS:
                    raise InputError(
                        f"{key}: unknown key. A file that sets keys from the top level begins "
                        f"with `# @package {GLOBAL}`."
                    )
                for full_key, value in self._parse_item(key, raw):
                    if full_key in lines:
                        raise InputError(
                            f"{full_key} is set twice, first on line {lines[full_key]}."
                        )
                    settings[full_key], lines[full_key] = value, line
        self._lines |= lines
        if self.path.stem in keys.name_choices(self._group):  # guided.yaml means guided
            settings.setdefault(f"{self._group}.name", self.path.stem)
        return settings

    def _parse_item(self, key: str, raw: Any) -> list[tuple[str, Any]]:
        """Return (full key, checked value) pairs: one for a setting, or one per sweep entry."""
        if keys.section_of(key, keys.SWEEP_SECTIONS):
            return list(grammar.parse_sweep_entry(key, raw, self._folders, self._parse_value))
        return [values.checked_setting(key, self._parse_value(key, raw))]

    def _parse_value(self, key: str, raw: Any) -> Any:
        """Return the key's value. A file that lies beside this config gets its whole path."""

        def located(name: str) -> str:
            if "${" in name or name in self.saved:
                return name
            return str(values.escaped(beside_config(key, name, self.path)))

        value = values.parse_unquoted(key, raw)
        may_name_files = key in keys.FILE_KEYS or keys.is_plugin_argument(key)
        return map_texts(value, located) if may_name_files else value


def _with_str_keys(raw: Any) -> Any:
    if isinstance(raw, dict):
        return {str(name): _with_str_keys(item) for name, item in raw.items()}
    return [_with_str_keys(item) for item in raw] if isinstance(raw, list) else raw
