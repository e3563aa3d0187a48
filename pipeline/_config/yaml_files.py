"""Reads a YAML file as people save it, with the line of each key, and writes YAML."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from bsm_core import InputError
from pipeline._config.values import MAX_DEPTH, Unquoted, parse_scalar
from pipeline._io import read_text, without_secrets

MAX_BYTES = 2**20
SAVED_HEADER = "# Saved by bsm, with every key, whether it was chosen or is at its default."
_MAX_NODES = 200_000
_HEADER = re.compile(r"\s*#\s*@package:?\s+(\S+)")
_QUOTES = {"“": "”", "‘": "’", "„": "“"}
_TEXT_TAG = "!text"


class KeyWithLine(str):
    """A key of a mapping, with the `line` that it stands on."""

    line: int


class _Loader(yaml.BaseLoader):
    """Keeps all values as text, and notes the nodes that an alias refers to."""

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self.aliased: set[yaml.Node | None] = set()

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()  # type: ignore[no-untyped-call]
        node = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            self.aliased.add(node)
        elif node is not None and event.tag == "tag:yaml.org,2002:str":
            node.tag = _TEXT_TAG
        return node


class YamlFile:
    """A parsed file. `content` has `KeyWithLine` keys and `Unquoted` text, with merges done.

    `package` is that of Hydra's header. `anchor_holders` are the top-level keys that hold an anchor
    which the file uses elsewhere.
    """

    def __init__(self, path: Path) -> None:
        self.path, self._nodes = path, 0
        lines = _cleaned_lines(path)
        self.package = _header_package(lines)
        self.has_saved_header = SAVED_HEADER in lines[:2]
        root, self._aliased = _parse_yaml(path, "\n".join(lines))
        self.anchor_holders: set[str] = set()
        content = {} if root is None else self._read_node(root, [])
        if not isinstance(content, dict) and content != "":
            line = root.start_mark.line + 1 if root else 1
            got = str(content) if isinstance(content, str) else "a list"
            raise self.error(
                line, f"got {without_secrets(got)!r:.60}, expected `key: value` lines."
            )
        self.content: dict[KeyWithLine, Any] = content or {}

    def error(self, line: int, message: object) -> InputError:
        """Return an `InputError` that names this file and the line."""
        return InputError(f"{self.path}, line {line}: {message}")

    def _read_node(self, node: yaml.Node, parents: list[str]) -> Any:
        """Return a node as lists, mappings and text. `parents` are the keys above it."""
        self._nodes += 1
        line = node.start_mark.line + 1
        if self._nodes > _MAX_NODES:
            raise self.error(line, f"got over {_MAX_NODES:,} values, expected fewer.")
        if len(parents) > MAX_DEPTH:
            raise self.error(line, f"got nesting over {MAX_DEPTH} deep, expected plain settings.")
        if node in self._aliased:
            self.anchor_holders.update(parents[:1])
        if isinstance(node, yaml.SequenceNode):
            return [self._read_node(item, [*parents, ""]) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return self._read_mapping(node, parents)
        text = node.value
        if getattr(node, "style", None) or node.tag == _TEXT_TAG:
            return text
        return text[1:-1] if len(text) > 1 and _QUOTES.get(text[0]) == text[-1] else Unquoted(text)

    def _read_mapping(self, node: yaml.MappingNode, parents: list[str]) -> dict[KeyWithLine, Any]:
        own: dict[KeyWithLine, Any] = {}
        merged: dict[KeyWithLine, Any] = {}
        for key, child in node.value:
            name = KeyWithLine(str(self._read_node(key, [*parents, ""])).strip())
            name.line = key.start_mark.line + 1
            if name in own:
                raise self.error(name.line, f"{name} is set twice.")
            if name.count(".") > MAX_DEPTH:
                raise self.error(name.line, f"got a key of over {MAX_DEPTH} parts.")
            value = self._read_node(child, [*parents, name])
            if name != "<<":
                own[name] = value
                continue
            for other in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(other, dict):
                    raise self.error(name.line, "<<: expected a mapping to merge, or several.")
                merged |= other
        return merged | own


def _cleaned_lines(path: Path) -> list[str]:
    """Return the file's lines without invisible characters, and with two spaces for each tab."""
    text = read_text(path, limit_bytes=MAX_BYTES)
    lines = re.sub("[\u200b\ufeff]", "", re.sub("[\xa0\u202f]", " ", text)).split("\n")
    indents = [x[: len(x) - len(x.lstrip())] for x in lines if x.split("#")[0].strip()]
    if any("\t" in x for x in indents) and any(" " in x for x in indents):
        number = next(n for n, line in enumerate(lines, 1) if re.match(r"\s*\t\s*[^\s#]", line))
        raise InputError(f"{path}, line {number}: got tabs and spaces mixed in the indents.")
    return [line.replace("\t", "  ") for line in lines]


def _header_package(lines: list[str]) -> str | None:
    """Return the package in a `# @package` comment above the first setting, or None."""
    for line in lines:
        if header := _HEADER.match(line):
            return header[1]
        if line.partition("#")[0].strip() not in ("", "---"):
            break
    return None


def _parse_yaml(path: Path, text: str) -> tuple[yaml.Node | None, set[yaml.Node | None]]:
    """Return the root node, or None for an empty text, and the nodes that an alias refers to."""
    try:
        loader = _Loader(text)
        return loader.get_single_node(), loader.aliased
    except RecursionError:
        raise InputError(f"{path}: got nesting without end, expected plain settings.") from None
    except yaml.YAMLError as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", None)
        where = f", line {mark.line + 1}" if mark else ""
        reason = problem or str(error).splitlines()[0]
        raise InputError(f"{path}{where}: not valid YAML: {reason}.") from None


class _Dumper(yaml.SafeDumper):
    """Quotes any text that our reader would take for something else, and writes no aliases."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if parse_scalar(data) == data else "'"
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def to_yaml(config: Mapping[str, Any]) -> str:
    """Return a nested config as YAML that our reader gives back unchanged."""
    plain = json.loads(json.dumps(config))
    return yaml.dump(plain, Dumper=_Dumper, sort_keys=False, allow_unicode=True)
