"""Parses the entries of `sweep` and `design.search`: a key and values, or a name and cases."""

from collections.abc import Callable, Iterator
from typing import Any

from bsm_core import InputError
from pipeline._config import grammar, keys, values
from pipeline._config.folders import Folders
from pipeline._config.grammar import SweptValues
from pipeline._plan import Axis

Reader = Callable[[str, Any], Any]
"""A function that gives a key's value from what was typed for it."""


def parse_entry(path: str, raw: Any, folders: Folders, read: Reader) -> Iterator[tuple[str, Any]]:
    """Yield a `path` such as `sweep.link.snr_db` with its checked values, or its named cases.

    Values come as a list, and cases as `{label: {key: value}}`. Nested keys yield a pair each.
    """
    name = path.removeprefix(f"{keys.section_of(path, keys.SWEEP_SECTIONS)}.")
    if not isinstance(raw, dict):
        key = group_or_key(name)
        if isinstance(raw, str) and raw != values.MISSING:
            raw = grammar.value_of(key, grammar.parse(key, raw), folders.options(key))
        items = raw.items if isinstance(raw, SweptValues) else raw
        listed = items if isinstance(items, list) else [items]
        _refuse_unit_on_last_only(key, listed)
        yield path, [_parse_value(key, item, folders, read) for item in listed]
    elif raw and all(isinstance(case, dict) for case in raw.values()):
        yield path, {label: _parse_case(case, folders, read) for label, case in raw.items()}
    elif raw and (name in keys.SECTIONS or keys.is_plugin_argument(name)):
        for inner, item in raw.items():
            yield from parse_entry(f"{path}.{inner}", item, folders, read)
    else:
        raise InputError(f"{name}: expected `dotted.key: [values]`, or named cases of settings.")


def _refuse_unit_on_last_only(key: str, items: list[Any]) -> None:
    """Refuse a list such as 16,32us, whose 16 would be seconds, and 2,4GHz with a decimal comma."""
    if key not in keys.KEYS or keys.KEYS[key].is_width or not items:
        return
    *earlier, last = (values.parse_scalar(str(item)) for item in items)
    are_plain = any(earlier) and not any(isinstance(value, str) for value in earlier)
    if are_plain and keys.KEYS[key].is_in_other_unit(key, last):
        raise InputError(
            f"{key}: got {','.join(map(str, items)):.80}, expected the unit on each value. "
            "The decimal mark is a point."
        )


def group_or_key(key: str) -> str:
    """Return `GROUP` for the key `GROUP.name`, which chooses an option, and any other as it is."""
    group = key.removesuffix(".name")
    return group if group in keys.GROUPS else key


def _parse_case(raw: dict[str, Any], folders: Folders, read: Reader) -> dict[str, Any]:
    """Return one named case's checked values, by dotted key."""
    flat = {group_or_key(key): item for key, item in keys.flatten(raw).items()}
    return {key: _parse_value(key, item, folders, read) for key, item in flat.items()}


def _parse_value(key: str, raw: Any, folders: Folders, read: Reader) -> Any:
    """Return one checked value or option of a swept key. Refuse a key that cannot be swept."""
    is_group = folders.is_group(key)
    if not is_group:
        keys.check_name(key)
    if not (keys.is_point_key(key) or is_group) or key in set(keys.GROUPS) - set(keys.POINT_GROUPS):
        hint = " Put the text in quotes if its comma belongs to it." * (key not in keys.KEYS)
        raise InputError(
            f"{key}: cannot be swept, since it is one for the whole run.{hint * (not is_group)}"
        )
    value = read(key, raw)
    if isinstance(value, SweptValues):
        raise InputError(f"{key}: got a sweep inside a sweep, expected one list of values.")
    if is_group:
        return folders.option(key, value)
    value = values.checked_if_known(key, value)
    return value if isinstance(value, str) else values.checked(key, value)


def axis_of(name: str, entry: list[Any] | dict[str, dict[str, Any]]) -> Axis:
    """Return the axis of a `sweep` entry: a key's list of values, or `{label: settings}` cases.

    It refuses an empty list, a repeated value, and cases whose `name` is not a plain word.
    """
    if isinstance(entry, dict):
        if not group_or_key(name).replace("/", "_").isidentifier():
            raise InputError(f"{name}: got cases, expected a plain name for them.")
        return Axis(name, list(entry), list(entry.values()))
    labels = Axis.over(name, entry).labels
    return Axis(name, labels, [{group_or_key(name): label} for label in labels])
