"""Finds and reads the user's tables and plug-ins, and keeps their bytes for the run's folder."""

import hashlib
import os
import warnings
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from bsm_core import InputError
from bsm_core._for_pipeline import nearest, warn
from pipeline._config import keys
from pipeline._config.folders import CONF, Folders
from pipeline._config.plugins import Plugin, find_plugin
from pipeline._io import read_bytes, user_path
from pipeline._readers import read_pattern, read_site

_MOST_DATA_BYTES = 2**28


class SavedInput(NamedTuple):
    """A file that an earlier run read: its copy in that run's folder, and where it came from."""

    copy: Path
    source: Path
    sha256: str

    @classmethod
    def in_folder(cls, folder: Path, copy: str, source: str, sha256: str) -> "SavedInput":
        """Find the copy in its place or, as a browser downloads it, right beside the config."""
        place, beside = folder / copy, folder / Path(copy).name
        if not _is_file(place) and _is_file(beside) and _sha256(read_bytes(beside)) == sha256:
            place = beside
        return cls(place, Path(source), sha256)


class InputFile(NamedTuple):
    """A file that this run reads, and the place of its copy in the run's folder."""

    copy: str
    source: Path
    content: bytes

    def record(self) -> dict[str, str]:
        """Return the file's entry under `inputs` in a saved config."""
        return {"copy": self.copy, "source": str(self.source), "sha256": _sha256(self.content)}


def beside_config(key: str, name: str, config: Path | None) -> str:
    """Return the path of the named file beside `config` if it is there, else the name.

    A built-in name that `key` takes in place of a file, such as a pattern's, is returned as it is.
    """
    if config and not (key in keys.KEYS and name.lower() in keys.KEYS[key].built_in):
        for spelling in name, name.replace("\\", "/"):
            if _is_file(config.parent / spelling):
                return str(config.parent / spelling)
    return name


class Inputs:
    """Loads the objects behind a point's file keys and plug-ins. `read` has each file, by name."""

    def __init__(self, folders: Folders) -> None:
        self.read: dict[str, InputFile] = {}
        self._folders = folders
        self._objects: dict[tuple[str, str, Any], object] = {}
        self._plugins: dict[str, Plugin] = {}

    def content(self, key: str, name: str, option: Any, saved: SavedInput | None) -> object:
        """Return the site or pattern in the named file, or in an earlier run's copy of it.

        `option` is the site's encoding, or the pattern's (carrier in hertz, axis). The
        result is cached, and the file's bytes are kept in `self.read`.
        """
        if (key, name, option) not in self._objects:
            path = _saved_path(name, saved) if saved else self._find_file(key, name)
            self._objects[key, name, option] = (
                read_site(path, encoding=option)
                if key == "channel.file"
                else read_pattern(path, carrier_hz=option[0], axis=option[1])
            )
            self._keep(name, path, saved)
        return self._objects[key, name, option]

    def _keep(self, name: str, path: Path, saved: SavedInput | None) -> None:
        content = read_bytes(path)
        copy = f"{keys.INPUTS}/{_sha256(content)[:8]}/{path.name}"
        self.read[name] = InputFile(copy, saved.source if saved else path.resolve(), content)

    def _find_file(self, key: str, name: str) -> Path:
        if os.path.lexists(user_path(name)):
            return user_path(name)
        if Path(name).is_absolute() or PureWindowsPath(name).is_absolute():
            moved = beside_config(key, PureWindowsPath(name).name, self._folders.file)
            if self._folders.file and _is_file(Path(moved)):
                warnings.warn(f"{name} is gone, so {moved} is read in its place.", stacklevel=1)
                return Path(moved)
        examples = {path.name: path for path in (CONF / "data").glob("*.csv")}
        if name not in examples or key != "channel.file":
            words = keys.KEYS[key].built_in
            others = f" Expected {', '.join(words)}, or a file." if words else ""
            hint = nearest(name, words or examples)
            raise InputError(f"{key}: {name}: no such file.{others}{hint}")
        warnings.warn(f"Using the example site {name} that ships with bsm.", stacklevel=1)
        return examples[name]

    def plugin(self, group: str, target: str, saved: Mapping[str, SavedInput]) -> Plugin:
        """Return the plug-in that `GROUP._target_` names, without arguments."""
        if target not in self._plugins:
            self._plugins[target] = self._load_plugin(f"{group}._target_", target, saved)
        return self._plugins[target]

    def data_file(self, key: str, name: str, saved: SavedInput | None) -> bytes | None:
        """Return the content of the file that a plug-in's argument names, or None if it is none."""
        if name not in self.read:
            path = _saved_path(name, saved) if saved else Path(os.path.expanduser(name))  # noqa: PTH111
            if name and os.path.isdir(path):  # noqa: PTH112
                warn(f"{key}: {name} is a folder, which bsm neither watches nor sends to workers.")
            if not _is_file(path):
                return None
            if (size := path.stat().st_size) > _MOST_DATA_BYTES:
                raise InputError(
                    f"{key}: {name} has {size / 2**20:,.0f} MiB, expected at most "
                    f"{_MOST_DATA_BYTES >> 20}, since every worker gets a copy."
                )
            self._keep(name, path, saved)
        return self.read[name].content

    def _load_plugin(self, key: str, target: str, saved: Mapping[str, SavedInput]) -> Plugin:
        """Import and return the plug-in, from an earlier run's copies first."""
        modules = {name: entry for name, entry in saved.items() if name.endswith(".py")}
        roots = [_import_root(entry.copy, name) for name, entry in modules.items()]
        sources = [_import_root(entry.source, name) for name, entry in modules.items()]
        config = [self._folders.file.parent] if self._folders.file else []
        folders = [*dict.fromkeys(roots), *self._folders.given, *config, *sources]
        plugin = find_plugin(key, target, folders)
        together = _sha256(repr(plugin.modules).encode())[:8]
        for module in plugin.modules:
            name, source = module.file, module.origin.resolve()
            if name in modules:
                _warn_if_changed(name, modules[name], module.origin, module.source)
                source = modules[name].source
            self.read[name] = InputFile(f"{keys.INPUTS}/{together}/{name}", source, module.source)
        return plugin


def _import_root(path: Path, name: str) -> Path:
    """Return the folder from which the module file `name`, found at `path`, is imported."""
    return Path(str(path).removesuffix(str(Path(name))))


def _saved_path(name: str, saved: SavedInput) -> Path:
    """Return the path of an earlier run's copy of a file, else the original's, else `name`."""
    places = [saved.copy, saved.source, user_path(name)]
    path = next(filter(_is_file, places), None)
    if path is None:
        raise InputError(f"{name}: found neither the run's copy, {saved.copy}, nor {saved.source}.")
    _warn_if_changed(name, saved, path, read_bytes(path))
    return path


def _warn_if_changed(name: str, saved: SavedInput, used: Path, content: bytes) -> None:
    if _sha256(content) != saved.sha256:
        warn(f"{used} has changed since the run that saved this config.")
    elif used == saved.copy and _is_file(saved.source) and read_bytes(saved.source) != content:
        warnings.warn(
            f"{saved.source} has changed since the run, so its copy {used} is read. "
            f"Add '~inputs' to read {name} as it is now.",
            stacklevel=1,
        )


def _is_file(path: Path) -> bool:
    """Return whether the path is a file. Unlike `Path.is_file`, it takes a name of any length."""
    return os.path.isfile(path)  # noqa: PTH113


def _sha256(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
