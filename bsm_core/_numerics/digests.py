"""A digest of the code that some functions can run, for the caches that must follow it.

It keys the kernels' machine code, the shard store and DVC's stages. Comments, docstrings and layout
do not count. Starting from the roots, it takes each top-level definition that is named in one
already taken, across imports. A class counts as a whole. Code that is found only through a string
or a registry is not seen, and must be given as a root.
"""

import ast
import contextlib
import hashlib
import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

Name = tuple[str, str]
"""A module and a top-level name in it. The empty name stands for the module and all inside it."""
_ON_IMPORT = "<on import>"
"""The name of a module's statements that act without being named, such as a registration."""


@dataclass(frozen=True)
class Source:
    """The text of some modules, by their dotted names."""

    texts: Mapping[str, bytes]

    def with_package(self, folder: Path) -> "Source":
        """Return these modules and those of the package in a folder, as they are now."""
        texts = dict(self.texts)
        for file in folder.rglob("*.py"):
            parts = file.relative_to(folder.parent).with_suffix("").parts
            texts[".".join(parts).removesuffix(".__init__")] = file.read_bytes()
        return Source(texts)

    def digest(self, roots: Iterable[Name], skip: Collection[Name] = ()) -> str:
        """Return a digest of the definitions that `roots` use, without going through `skip`."""
        return _short_hash(sorted(self.used_by(roots, skip).items()))

    def cached_digest(self, roots: list[Name]) -> str:
        """Return `digest`, from disk if no byte of any module has changed: parsing is slow."""
        texts = sorted((name, hashlib.sha256(text).digest()) for name, text in self.texts.items())
        files = [folder / f"{_short_hash(roots)}.digest" for folder in cache_folders()]
        for file in files:
            with contextlib.suppress(OSError, ValueError):
                digest, check = file.read_text("ascii").split()
                if check == _short_hash((digest, texts)):
                    return digest
        digest = self.digest(roots)
        for file in files:
            with contextlib.suppress(OSError):
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(f"{digest} {_short_hash((digest, texts))}", "ascii")
                break
        return digest

    def used_by(self, roots: Iterable[Name], skip: Collection[Name] = ()) -> dict[Name, str]:
        """Return a digest of each definition that the roots use, themselves included."""
        found, seen, waiting = {}, set(skip), list(roots)
        for module, name in (*waiting, *skip):
            if name and not any(name in names for names in _parse(self.texts[module])):
                raise LookupError(f"{module} has no {name}.")
            if module not in self.texts:
                raise LookupError(f"There is no module {module}.")
        while waiting:
            module, name = wanted = waiting.pop()
            if wanted in seen or module not in self.texts:
                continue
            seen.add(wanted)
            if not name:
                for inner in (x for x in self.texts if f"{x}.".startswith(f"{module}.")):
                    waiting += [(inner, own) for own in _parse(self.texts[inner]).statements]
                continue
            digest, uses = _definition(self.texts[module], module, name)
            if digest:
                found[wanted] = digest
            elif uses in ([], [wanted]):  # neither defined here nor imported: an inner module
                waiting.append((f"{module}.{name}", ""))
            waiting += [*uses, (module, _ON_IMPORT)]
        return found


# Read on import, so that an edit while a program runs cannot relabel the code that it has loaded.
CORE_SOURCE = Source({}).with_package(Path(__file__).parents[1])


def cache_folders() -> list[Path]:
    """Return the folders in which digests and machine code may be kept, best first."""
    configured, own = os.environ.get("NUMBA_CACHE_DIR"), Path(__file__).parent / "__pycache__"
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [Path(parent, "bsm-kernels") for parent in (configured, own, users) if parent]


class _Module(NamedTuple):
    """The top-level statements that define each name, and what each imported name stands for."""

    statements: dict[str, list[ast.stmt]]
    imports: dict[str, list[Name]]


@cache
def _parse(source: bytes) -> _Module:
    module = _Module(defaultdict(list), defaultdict(list))
    for outer in ast.parse(source).body:
        statements = [outer]
        # A package that imports its exports on first use lists them here.
        if isinstance(outer, ast.If) and ast.unparse(outer.test) == "TYPE_CHECKING":
            statements = outer.body + outer.orelse
        for statement in statements:
            for name, target in _imported(statement):
                module.imports[name].append(target)
            for name in _defined_names(statement):
                module.statements[name].append(statement)
    return _Module(dict(module.statements), dict(module.imports))


def _imported(node: ast.AST) -> Iterator[tuple[str, Name]]:
    """Yield each name that an import binds, with what it stands for."""
    if isinstance(node, ast.ImportFrom):
        yield from ((x.asname or x.name, (str(node.module), x.name)) for x in node.names)
    elif isinstance(node, ast.Import):
        yield from ((x.asname or x.name.partition(".")[0], (x.name, "")) for x in node.names)


def _defined_names(statement: ast.stmt) -> list[str]:
    match statement:
        case ast.Import() | ast.ImportFrom() | ast.Expr(value=ast.Constant()):
            return []
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            calls = [x.func for x in statement.decorator_list if isinstance(x, ast.Call)]
            may_register = any(ast.unparse(call) != "dataclass" for call in calls)
            return [name, _ON_IMPORT] if may_register else [name]
        case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)):
            return [name]
        case ast.Assign(targets=[ast.Tuple(elts=targets)]):
            return [x.id if isinstance(x, ast.Name) else _ON_IMPORT for x in targets]
    return [_ON_IMPORT]


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


@cache
def _definition(source: bytes, module: str, name: str) -> tuple[str, list[Name]]:
    """Return the digest of a name's statements, or "" if it is imported, and the names it uses."""
    parsed = _parse(source)
    uses = set(parsed.imports.get(name, []))
    if name not in parsed.statements:
        return "", sorted(uses)
    # Unlike `ast.dump`, this leaves out empty fields, which newer versions of Python add.
    tokens: list[object] = []
    waiting: list[object] = [parsed.statements[name]]
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name):
            tokens.append([node.id])
            uses.update(parsed.imports.get(node.id, []))
            if node.id in parsed.statements:
                uses.add((module, node.id))
        elif isinstance(node, ast.AST):
            fields = [field for field in node._fields if getattr(node, field) not in (None, [])]
            tokens.append((type(node).__name__, *fields))
            waiting += [getattr(node, field) for field in fields]
            uses.update(target for _, target in _imported(node))
        elif isinstance(node, list):
            kept = [item for item in node if not _is_docstring(item)]
            tokens.append(len(kept))
            waiting += kept
        else:
            tokens.append(node)
    return _short_hash((tokens, sorted(uses))), sorted(uses)


def _short_hash(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:16]
