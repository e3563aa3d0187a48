"""Loads a user's protocol or codebook, named by `_target_`, with the source that it needs.

The source travels with the scenario, so workers need no copy, and an edit changes its digest.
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
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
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
    """Calls `target` with the config's further keys as keyword arguments."""

    target: str
    arguments: str = "{}"
    modules: tuple[Module, ...] = field(default=(), repr=False)

    def load(self) -> Any:
        _IMPORTER.register(self.modules)
        return pkgutil.resolve_name(self.target)

    def __call__(self, **given: Any) -> Any:
        """Return what the target gives for its arguments and these, or raise `InputError`."""
        try:
            return self.load()(**json.loads(self.arguments), **given)
        except Exception as error:
            raise InputError(f"{self.target}: {describe(error)}") from error

    @cached_property
    def digest(self) -> str:
        """Return a hash of the target, its arguments, its module and the user's other modules."""
        content: list[Any] = [self.target, self.arguments, self.modules]
        if not self.modules:
            content.append(inspect.getsource(sys.modules[self.load().__module__]))
        return hashlib.sha256(repr(content).encode()).hexdigest()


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
