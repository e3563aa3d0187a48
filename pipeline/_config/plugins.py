"""Loads the user's class or function that `_target_` names, with its source and its data files.

Those travel with the scenario, so workers need no copy, and an edit changes the digest.
"""

import ast
import hashlib
import importlib.abc
import importlib.machinery
import importlib.util
import inspect
import json
import pkgutil
import sys
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Any

from bsm_core import InputError

_OURS = ("bsm_core", "pipeline")
_INSTALLED = {"site-packages", "dist-packages"}


@dataclass(frozen=True)
class Module:
    """The source of one of the user's modules."""

    name: str
    is_package: bool
    source: bytes
    origin: Path = field(default=Path(), compare=False, repr=False)

    @property
    def file(self) -> str:
        return self.name.replace(".", "/") + ("/__init__.py" if self.is_package else ".py")


class _Importer(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports modules from the source that came with a plug-in."""

    def __init__(self) -> None:
        self.modules: dict[str, Module] = {}

    def register(self, modules: Sequence[Module]) -> None:
        """Make these modules importable, and unload them if any one's source has changed."""
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.modules.get(module.name) != module for module in modules):
            for module in modules:
                self.modules[module.name] = module
                sys.modules.pop(module.name, None)

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in self.modules:
            return None
        return importlib.util.spec_from_loader(name, self, is_package=self.modules[name].is_package)

    def exec_module(self, module: Any) -> None:
        file = module.__name__.replace(".", "/") + ".py"
        exec(compile(self.modules[module.__name__].source, file, "exec"), module.__dict__)


_IMPORTER = _Importer()


@dataclass(frozen=True)
class Plugin:
    """Calls `target` with the config's further keys as keyword arguments.

    `files` holds the name and content of each file that they name. The target gets a copy's path.
    """

    target: str
    arguments: str = "{}"
    modules: tuple[Module, ...] = field(default=(), repr=False)
    files: tuple[tuple[str, bytes], ...] = field(default=(), repr=False)

    def load(self) -> Any:
        _IMPORTER.register(self.modules)
        return pkgutil.resolve_name(self.target)

    @property
    def __signature__(self) -> inspect.Signature:
        return inspect.signature(self.load())

    def arguments_with(self, paths: Mapping[str, str]) -> dict[str, Any]:
        """Return the arguments, with these paths in place of their files' names."""
        return dict(map_texts(json.loads(self.arguments), lambda text: paths.get(text, text)))

    def __call__(self, **given: Any) -> Any:
        """Return what the target gives for its arguments and these, or raise `InputError`."""
        try:
            copies = {name: _local_copy(name, content)[1] for name, content in self.files}
            return self.load()(**self.arguments_with(copies) | given)
        except Exception as error:
            raise InputError(f"{self.target}: {describe(error)}") from error

    @cached_property
    def digest(self) -> str:
        """Return a hash of the target, its arguments and their files, and the user's modules."""
        files = {name: hashlib.sha256(content).hexdigest() for name, content in self.files}
        content: list[Any] = [self.target, self.arguments_with(files), self.modules]
        if not self.modules:
            content.append(inspect.getsource(sys.modules[self.load().__module__]))
        return hashlib.sha256(repr(content).encode()).hexdigest()


@cache
def _local_copy(name: str, content: bytes) -> tuple[TemporaryDirectory[str], str]:
    """Return a folder that lasts as long as this process, and the path of the file's copy in it."""
    folder = TemporaryDirectory(prefix="bsm-")
    (path := Path(folder.name, PureWindowsPath(name).name)).write_bytes(content)
    return folder, str(path)


def map_texts(value: Any, function: Callable[[str], str]) -> Any:
    """Return the value with `function` applied to each text in it, also in lists and mappings."""
    if isinstance(value, dict):
        return {name: map_texts(item, function) for name, item in value.items()}
    if isinstance(value, list):
        return [map_texts(item, function) for item in value]
    return function(value) if isinstance(value, str) else value


def own_parameters(group: str, plugin: Callable[..., object]) -> list[str]:
    """List the plug-in's parameters that bsm does not supply itself."""
    supplied = {"codebook": ("elements", "width", "centres"), "protocol": ()}.get(
        group, ("rng", "trials", "array")
    )
    return [name for name in inspect.signature(plugin).parameters if name not in supplied]


def takes_argument(group: str, plugin: Callable[..., object], name: str) -> bool:
    """Return whether the user can give the group's plug-in an argument of this name."""
    parameters = inspect.signature(plugin).parameters
    if name in parameters:
        return name in own_parameters(group, plugin)
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())


def describe(error: BaseException) -> str:
    """Return an exception's type and message, with the last file and line in the user's code.

    An `InputError` gives its message alone.
    """
    if isinstance(error, InputError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    foreign = {*_OURS, *_INSTALLED, f"python{sys.version_info.major}.{sys.version_info.minor}"}
    own = [f for f in frames if f.filename[0] != "<" and foreign.isdisjoint(Path(f.filename).parts)]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{where}"


def find_plugin(key: str, target: str, folders: Sequence[Path]) -> Plugin:
    """Import the plug-in `target`, from `folders`, the working folder or Python's path."""
    path, found = [*map(str, folders), str(Path.cwd()), *sys.path], dict[str, Module]()
    importlib.invalidate_caches()
    try:
        _collect_modules(target.replace(":", "."), path, found)
        plugin = Plugin(target, modules=tuple(found.values()))
        loaded = plugin.load()
    except Exception as error:
        raise InputError(f"{key}: cannot load {target}: {describe(error)}") from None
    if not callable(loaded):
        raise InputError(f"{key}: got {target}, expected a class or a function, as module.name.")
    return plugin


def _collect_modules(dotted: str, path: list[str], found: dict[str, Module]) -> None:
    """Add to `found` the user's modules along a dotted name, and those that they import.

    They are looked for in `path`. bsm's own, standard and installed modules are left out.
    """
    parts, locations = dotted.split("."), path
    if parts[0] in (*_OURS, *sys.stdlib_module_names):
        return
    for depth, part in enumerate(parts, 1):
        name = ".".join(parts[:depth])
        spec = importlib.machinery.PathFinder.find_spec(part, locations)
        if spec is None:
            return
        inner = list(spec.submodule_search_locations or ())
        origin = Path(spec.origin or inner[0])
        if _INSTALLED & set(origin.parts) or (spec.origin and origin.suffix != ".py"):
            return
        if name not in found:
            source = origin.read_bytes() if spec.origin else b""
            found[name] = Module(name, bool(inner), source, origin)
            package = name if inner else name.rpartition(".")[0]
            for imported in _imported_names(ast.parse(source, origin.name), package):
                _collect_modules(imported, path, found)
        locations = inner


def _imported_names(tree: ast.AST, package: str) -> list[str]:
    """Return the absolute dotted name of everything that a module of `package` imports."""
    names = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{base}.{alias.name}" for alias in node.names]
    return names
