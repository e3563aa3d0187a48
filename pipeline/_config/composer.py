"""Composes bsm's configs, the user's folders and the user's file with Hydra.

Hydra builds the defaults list, which gives the order in which the files are merged. Hydra is called
below `hydra.compose`, which cannot say which file set a key, and is too slow for a sweep.
"""

import contextlib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra import version
from hydra._internal.config_repository import ConfigRepository
from hydra._internal.defaults_list import create_defaults_list
from hydra.core.default_element import ResultDefault
from hydra.core.override_parser.types import Override, OverrideType, ValueType
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bsm_core import InputError
from pipeline._config import keys
from pipeline._config.config_file import GLOBAL, SELF, ConfigFile, OptionChoice
from pipeline._config.folders import CONF, Folders
from pipeline._config.overrides import Deletion
from pipeline._config.values import MISSING

_ROOT, _BSM, _USER_FILE = "_root_", "_bsm_", "_file_"


@dataclass(frozen=True, eq=False)
class Layer:
    """One config's own settings. `include_chain` is its path, then those that include it."""

    include_chain: tuple[str, ...]
    config_file: ConfigFile | None
    settings: dict[str, Any]

    @property
    def file(self) -> Path | None:
        """Return the config's file, or None for an option that is only a name."""
        return self.config_file.path if self.config_file else None

    def belongs_to(self, group: str) -> bool:
        """Return whether it is an option of the group, or is included by one."""
        return any(x.startswith(group.partition("@")[0] + "/") for x in self.include_chain)


@dataclass(frozen=True)
class Composition:
    """The layers in rising priority, and the option that each group ended up with."""

    layers: list[Layer]
    options: dict[str, Any]
    at_default: set[str]
    """The groups whose option nobody chose."""


class Composer:
    """Composes the configs for any choice of options. It reads each file once, when needed."""

    def __init__(self, folders: Folders, appended: Collection[str] = ()) -> None:
        self.folders, self._appended = folders, appended
        self._config_files: dict[str, ConfigFile | None] = {}

    def config_file(self, config: str) -> ConfigFile | None:
        """Return the parsed file for a config path such as `channel/cdl_d`, or None."""
        if config not in self._config_files:
            special = {_ROOT: None, _BSM: CONF / "config.yaml", _USER_FILE: self.folders.file}
            file = special[config] if config in special else self.folders.find(config)
            group = config.rpartition("/")[0]
            self._config_files[config] = ConfigFile(file, group, self.folders) if file else None
        return self._config_files[config]

    def compose(self, choices: Mapping[str, Any]) -> Composition:
        """Return the config files in rising priority, given the option chosen for each group.

        For a group that nobody chose, a file's `GROUP.name` picks the option.
        """
        composition = self._compose_once(choices)
        given = {k: v for layer in composition.layers for k, v in layer.settings.items()}
        implied = {
            group: name
            for group in sorted(composition.at_default)
            if (name := given.get(f"{group}.name")) in keys.name_choices(group)
            and name != composition.options[group]
        }
        return self._compose_once({**choices, **implied}) if implied else composition

    def _compose_once(self, choices: Mapping[str, Any]) -> Composition:
        version.setbase("1.3")
        repository = _Repository(self)
        overrides = [self._hydra_override(key, option) for key, option in choices.items()]
        with as_input_errors(self.folders.file):
            found = create_defaults_list(
                repository, _ROOT, overrides, prepend_hydra=False, skip_missing=False
            )
        parents = {entry.config_path: entry.parent for entry in found.defaults}
        layers = [self._layer(entry, parents) for entry in found.defaults]
        ours = {group for group, lister in repository.listed_by.items() if lister == _BSM}
        at_default = ours - choices.keys() - found.overrides.override_choices.keys()
        return Composition(layers, dict(found.overrides.known_choices), at_default)

    def _hydra_override(self, key: str, option: Any) -> Override:
        group, _, package = key.partition("@")
        kind = OverrideType.CHANGE
        if isinstance(option, Deletion):
            kind, option = OverrideType.DEL, option.expected
        elif key in self._appended and key not in keys.GROUPS:
            kind = OverrideType.ADD
        return Override(kind, group, ValueType.ELEMENT, option, package or None, f"{key}={option}")

    def _layer(self, entry: ResultDefault, parents: Mapping[str | None, str | None]) -> Layer:
        config = str(entry.config_path)
        chain: tuple[str, ...] = (config,)
        parent = entry.parent
        while parent is not None and parent not in chain:
            chain += (parent,)
            parent = parents.get(parent)
        group, _, name = config.rpartition("/")
        if config_file := self.config_file(config):
            return Layer(chain, config_file, config_file.settings(entry.package or ""))
        return Layer(chain, None, {f"{group}.name": name} if group else {})


class _Repository(ConfigRepository):
    """A Hydra repository that serves our parsed files, for one composition.

    Hydra allows each group one place in the defaults list, and walks that list from its end. So the
    first entry that it meets keeps the place, which makes ours give way to the user's. An entry
    that it meets later overrides that one, unless that one's option is already loaded.
    """

    def __init__(self, composer: Composer) -> None:
        self.sources = []
        self.listed_by: dict[str, str] = {}
        self._composer, self._folders = composer, composer.folders
        self._loaded: dict[str, ConfigResult] = {}

    def group_exists(self, config_path: str) -> bool:
        return self._folders.is_group(config_path)

    def config_exists(self, config_path: str) -> bool:
        return config_path in (_ROOT, _BSM, _USER_FILE) or self._folders.has(config_path)

    def get_group_options(self, group_name: str, results_filter: object = None) -> list[str]:
        return self._folders.options(group_name)

    def load_config(self, config_path: str) -> ConfigResult | None:
        """Return a config's package and defaults list, without its values, or None if absent."""
        if config_path not in self._loaded and self.config_exists(config_path):
            config_file = self._composer.config_file(config_path)
            entries = config_file.defaults if config_file else []
            if config_path == _ROOT:
                entries = [_BSM, _USER_FILE, SELF]
            listed = OmegaConf.create(self._hydra_defaults(config_path, entries))
            self._loaded[config_path] = ConfigResult(
                provider="bsm",
                path=config_path,
                config=OmegaConf.create(),
                header={"package": config_file.package if config_file else None},
                defaults_list=self._create_defaults_list(config_path, listed),
            )
        return self._loaded.get(config_path)

    def _hydra_defaults(self, config: str, entries: list[Any]) -> list[Any]:
        """Return a defaults list in Hydra's form, with the overrides last, as it requires."""
        listed = [self._as_entry(config, x) if isinstance(x, OptionChoice) else x for x in entries]

        def is_override(entry: Any) -> bool:
            return isinstance(entry, dict) and "override" in next(iter(entry)).split()

        return sorted(filter(None, listed), key=is_override)

    def _as_entry(self, config: str, choice: OptionChoice) -> dict[str, Any] | None:
        """Return the choice as a defaults entry, or None if another config's choice has won.

        The first config to list a group is recorded in `listed_by`. Later ones give overrides.
        """
        group, lister = choice.group, self.listed_by.get(choice.group)
        is_loaded = any(loaded.startswith(f"{group}/") for loaded in self._loaded)
        if lister not in (None, _BSM) and (is_loaded or config == _BSM):
            return None
        override = choice.override or lister is not None
        if not override:
            self.listed_by[group] = config
        key = f"override /{group}@{GLOBAL}.{group}" if override else f"/{group}"
        return {f"optional {key}" if choice.optional else key: choice.option}


def merge_values(old: Any, new: Any) -> Any:
    """Return `new` on top of `old`: mappings merge, and `???` leaves the old value."""
    if new != MISSING and not (isinstance(old, dict) and isinstance(new, dict)):
        return new
    with as_input_errors():
        both: Any = OmegaConf.to_container(OmegaConf.merge({"value": old}, {"value": new}))
    return both["value"]


@contextlib.contextmanager
def as_input_errors(file: Path | None = None) -> Iterator[None]:
    """Turn the errors of Hydra and OmegaConf in this block into a one-line `InputError`."""
    try:
        yield
    except InputError:
        raise
    except RecursionError:
        raise InputError(
            "The config cannot be composed: a defaults list includes itself."
        ) from None
    except (HydraException, OmegaConfBaseException, ValueError) as error:
        text = str(error).partition("Config search path")[0].partition("    full_key")[0]
        reason = " ".join(text.replace(_USER_FILE, str(file)).replace(_BSM, "bsm's config").split())
        raise InputError(f"The config cannot be composed: {reason}") from None
