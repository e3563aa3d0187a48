"""Sorts the words of a command line into a file, choices of options, values and sweeps."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bsm_core import InputError
from pipeline._config import grammar, keys, values
from pipeline._config.folders import SUFFIXES, Folders
from pipeline._config.grammar import SweptValues
from pipeline._config.values import Unquoted
from pipeline._io import user_path


class Deletion(NamedTuple):
    """A `~key`, or a `~key=value`, which is refused unless the key has that value."""

    expected: Any = None


class CommandLine:
    """What the command's words ask for, with each value checked as far as it can be alone.

    `choices` holds options by group, and `edits` values by key, in the order given. `sweep_entries`
    holds those of `sweep` and `design.search`, by dotted key. `appended` groups had a leading +.
    """

    def __init__(self, words: Sequence[str], given: Sequence[Path], *, multirun: bool) -> None:
        files = [word for word in words if _is_config_file(word)]
        if len(files) > 1:
            raise InputError(
                f"Got {len(files)} config files, expected one: {', '.join(files)}. "
                "Copy their keys into one file."
            )
        self.folders = Folders(given, user_path(files[0]) if files else None)
        self.choices: dict[str, Any] = {}
        self.appended: set[str] = set()
        self.edits: list[tuple[str, Any]] = []
        self.sweep_entries: dict[str, Any] = {}
        self._multirun = multirun
        for word in words:
            if word not in files:
                self._add_word(word)

    @property
    def fixed(self) -> set[str]:
        """Return the keys and groups that are set to one value, or deleted."""
        return {*self.choices, *(key for key, _ in self.edits)}

    def mentions(self, key: str) -> bool:
        """Return whether the command line sets, deletes or sweeps the key."""
        is_swept = any(f"{section}.{key}" in self.sweep_entries for section in keys.SWEEP_SECTIONS)
        return is_swept or key in self.fixed

    def _add_word(self, word: str) -> None:
        """Record one override: `key=value`, `+key=value` or `~key`."""
        head, equals, text = word.partition("=")
        key = head.lstrip("~+ ").strip()
        if key.count(".") > values.MAX_DEPTH:
            raise InputError(f"{key:.40}...: got over {values.MAX_DEPTH} parts, expected a key.")
        if not key or not (equals or head.startswith("~")):
            raise InputError(f"{word}: expected key=value with no spaces, or a .yaml file.")
        if key.startswith(("hydra.", "hydra/")):
            raise keys.unknown_key_error(key)
        if head.startswith("+"):
            self.appended.add(key)
        if head.startswith("~"):
            expected = self._parse_value(key, grammar.parse(key, text)) if equals else None
            self._add_deletion(key, expected)
        elif text in self.folders.options(key):
            self._add_value(key, text, text)
        elif keys.section_of(key, keys.SWEEP_SECTIONS):
            raw = grammar.parse(key, text) if text[:1] in "[{" else Unquoted(text)
            self._add_sweep_entry(key, raw)
        else:
            for leaf, raw in keys.flatten({key: grammar.parse(key, text)}).items():
                self._add_value(leaf, raw, text)

    def _parse_value(self, key: str, raw: Any) -> Any:
        value = grammar.value_of(key, raw, self.folders.options(key))
        if key in keys.FILE_KEYS and isinstance(value, str) and os.path.lexists(value):
            return values.escaped(value)  # a file that has ${ in its very name
        return value

    def _add_deletion(self, key: str, expected: Any) -> None:
        if self.folders.is_group(key):
            self.choices[key] = Deletion(expected)
            return
        if key not in keys.SECTIONS and not keys.section_of(key, keys.SWEEP_SECTIONS):
            keys.check_name(key)
        self.edits.append((key, Deletion(expected and values.checked(key, expected))))

    def _add_value(self, key: str, raw: Any, text: str) -> None:
        """Record a sweep entry, a group's option or a key's value. `text` is how it was typed."""
        if key in keys.SWEEP_SECTIONS and isinstance(raw, dict):
            for name, entry in raw.items():
                self._add_sweep_entry(f"{key}.{name}", entry)
            return
        if keys.section_of(key, keys.SWEEP_SECTIONS):
            self._add_sweep_entry(key, raw)
            return
        key = keys.group_or_key(key)
        value = self._parse_value(key, raw)
        if isinstance(value, SweptValues):
            self._add_sweep(key, value, text)
        elif f"{keys.SWEEP}.{key}" in self.sweep_entries:
            raise InputError(f"{key}: is swept and set again. Give it once.")
        elif self.folders.is_group(key) and text == "null":
            self.choices[key] = Deletion()
        elif self.folders.is_group(key):
            self.choices[key] = self.folders.option(key, value)
        else:
            self.edits.append(values.checked_setting(key, value))

    def _add_sweep(self, key: str, swept: SweptValues, text: str) -> None:
        if any(isinstance(item, dict) for item in swept.items):
            raise InputError(
                f"{key}: got a sweep over mappings. Sweep one key, as {key}.KEY=1,2, or name "
                "cases under `sweep`."
            )
        if not self._multirun and not keys.section_of(key, keys.FREE_FORM):
            raise InputError(
                f"{key}: got several values, {text}. A sweep needs `bsm run -m`, "
                "and the decimal mark is a point."
            )
        self._add_sweep_entry(f"{keys.SWEEP}.{key}", swept)

    def _add_sweep_entry(self, path: str, raw: Any) -> None:
        """Record an entry such as `sweep.link.snr_db`."""
        entries = grammar.parse_sweep_entry(path, raw, self.folders, self._parse_value)
        for full_key, entry in entries:
            section, _, key = full_key.partition(".")
            if section == keys.SWEEP and self.mentions(key):
                raise InputError(f"{key}: is swept and set again. Give it once.")
            self.sweep_entries[full_key] = entry


def _is_config_file(word: str) -> bool:
    return word.lower().endswith(SUFFIXES) and ("=" not in word or os.path.lexists(word))
