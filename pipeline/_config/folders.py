"""Finds groups and their options in the config folders: the user's, then bsm's."""

import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from bsm_core import InputError
from bsm_core._for_pipeline import nearest
from pipeline._config import keys
from pipeline._config.values import MISSING

_PACKAGE = Path(__file__).parents[1]
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
SUFFIXES = (".yaml", ".yml")


class Folders:
    """Finds a config by Hydra's path for it, such as `channel/cdl_d`. A later folder wins."""

    def __init__(self, given: Sequence[Path] = (), file: Path | None = None) -> None:
        for folder in given:
            if not os.path.isdir(folder):  # noqa: PTH112 (Path.is_dir raises on a long name)
                raise InputError(f"--config-dir: got {folder}, which is not a folder.")
        self.given, self.file = list(given), file
        self._beside = [file.parent] if file else []
        self._files = cache(self._list_files)

    def _list_files(self, group: str) -> dict[str, Path]:
        """Return the YAML files of a group in all folders, by their names without a suffix.

        `--config-dir` wins over the config file's folder, and that over bsm's. For the top level,
        `group=""`, the config file's folder wins, and bsm's is not searched.
        """
        folders = [CONF, *self._beside, *self.given] if group else [*self.given, *self._beside]
        found: dict[str, Path] = {}
        for folder in folders:
            try:
                files = sorted((folder / group).glob("[!.]*"), reverse=True)
            except (OSError, ValueError):
                continue
            found |= {file.stem: file for file in files if file.suffix.lower() in SUFFIXES}
        return found

    def find(self, config: str) -> Path | None:
        group, _, name = config.rpartition("/")
        files = self._files(group)
        return files.get(name) or (files.get(Path(name).stem) if name.endswith(SUFFIXES) else None)

    def has(self, config: str) -> bool:
        """Return whether the config exists. A value of a group's `name` needs no file."""
        group, _, name = config.rpartition("/")
        return name in keys.name_choices(group) or self.find(config) is not None

    def options(self, group: str) -> list[str]:
        """Return the group's options, without those in subfolders. A plain key has none."""
        if group not in keys.GROUPS and (
            group in keys.KEYS or group in keys.SECTIONS or "." in group
        ):
            return []
        return sorted({*self._files(group), *map(str, keys.name_choices(group))}) if group else []

    def is_group(self, key: str) -> bool:
        """Return whether the key is a config group, bsm's or the user's."""
        return key in keys.GROUPS or bool(self.options(key.partition("@")[0]))

    def option(self, key: str, value: Any) -> Any:
        """Return the option, or list of options, as the group spells it. Refuse an unknown one.

        `???` and text with `${` are returned unchecked.
        """
        group = key.partition("@")[0]
        if isinstance(value, list) and all(isinstance(item, str) for item in value):
            return [self.option(key, item) for item in value]
        text, known = str(value), self.options(group)
        if text == MISSING or "${" in text:
            return value
        for spelling in text, text.strip().lower():
            if value is not None and self.has(f"{group}/{spelling}"):
                return spelling
        got, hint = ("nothing", "") if value is None else (repr(value), nearest(text, known))
        raise InputError(f"{group}: got {got}, expected one of {', '.join(known)}.{hint}")


def is_shipped(file: Path | None) -> bool:
    """Return whether the config file comes with bsm. An option without a file does."""
    return file is None or file.is_relative_to(CONF)
