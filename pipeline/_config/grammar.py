"""Parses the text after `key=` in Hydra's grammar, and the entries of `sweep` and `design.search`.

It corrects what Hydra would misread.
"""

import math
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Glob, IntervalSweep, QuotedString
from hydra.errors import HydraException

from bsm_core import InputError
from pipeline._config import keys, values
from pipeline._config.folders import Folders
from pipeline._config.values import Unquoted
from pipeline._io import without_secrets
from pipeline._plan import MAX_POINTS, without_float_noise

_QUOTED = r"""(?<![^\s\[{(,:])(?:'[^']*'|"[^"]*")(?![^\s\]}),:])"""
_CALL = re.compile(r"(range|choice|glob|sort|shuffle|tag|interval|int|float|str|bool)\s*\(.*\)")
_NUMBER_AND_UNIT = re.compile(r"((?<![A-Za-z])[\d.][\d._]*(?:[eE][-+]?\d+)?)\s*([^\s,()]*)")
Reader = Callable[[str, Any], Any]
"""A function that gives a key's value from what was typed for it."""


@dataclass(frozen=True)
class SweptValues:
    """The values of a sweep over one key."""

    items: list[Any]


def parse(key: str, text: str) -> Any:
    """Return the text after `key=` as an `Unquoted` word, or lists, dicts or `SweptValues` of them.

    Quoted words and a free-text key's values come as plain `str`, and the latter's `null` as None.
    A malformed list or mapping raises `InputError`.
    """
    _check_depth(key, text)
    if keys.is_text(key):
        return _parse_text(key, text)
    # Hydra reads the structure from a copy with each word replaced by its number. It would refuse
    # an `=` or an `é`, and make 2024001 of 2024_001.
    words = [text[slice(*m.span())] for m in re.finditer(r"[^\[\]{},:\s]+", _masked(text))]
    numbers = iter(range(len(words)))
    outline = re.sub(r"[^\[\]{},:\s]+", lambda _: f"w{next(numbers)}", _masked(text))
    try:
        return _restore_words(_parse_with_hydra(outline.strip()), words)
    except HydraException:
        if text.lstrip().startswith(("[", "{")):
            raise InputError(
                f"{key}: got {without_secrets(text):.80}, expected a list as [a,b] or a mapping "
                "as {a:1,b:2}. Put an item in quotes if it has brackets of its own."
            ) from None
        return Unquoted(text)


def value_of(key: str, raw: Any, options: list[str]) -> Any:
    """Return the key's value or `SweptValues` for a result of `parse`, not yet range-checked.

    Calls such as `range(...)` are evaluated. `options` are the key's own, if it is a group.
    """
    if isinstance(raw, SweptValues):
        items = [value_of(key, item, options) for item in raw.items]
        if any(isinstance(item, SweptValues) for item in items):
            raise InputError(f"{key}: got a sweep inside a sweep, expected one list of values.")
        return SweptValues(items)
    if isinstance(raw, Unquoted) and not keys.is_text(key):
        if raw in options:
            return str(raw)
        if _CALL.fullmatch(raw):
            return _call_function(key, raw, options)
    return values.parse_unquoted(key, raw, _parse_word)


def _check_depth(key: str, text: str) -> None:
    """Refuse brackets that are nested so deep that a parser would overflow the stack."""
    depth = 0
    for character in text:
        depth = max(0, depth + (character in "[{(") - (character in ")}]"))
        if depth > values.MAX_DEPTH:
            raise InputError(
                f"{key}: got brackets nested over {values.MAX_DEPTH} deep, expected fewer."
            )


def _masked(text: str) -> str:
    """Return the text with an x for each character that is escaped, quoted, or in () or ${}."""

    def blank(match: re.Match[str]) -> str:
        return "x" * len(match[0])

    masked, found = re.sub(_QUOTED, blank, re.sub(r"\\[^\w$]", blank, text)), 1
    while found:
        masked, found = re.subn(r"\$\{[^{}]*\}|\([^()]*\)", blank, masked)
    return masked


def _restore_words(outline: Any, words: list[str]) -> Any:
    if isinstance(outline, ChoiceSweep):
        return SweptValues(_restore_words(outline.list, words))
    if isinstance(outline, list):
        return [_restore_words(item, words) for item in outline]
    if isinstance(outline, dict):
        return {
            str(_restore_words(name, words)): _restore_words(item, words)
            for name, item in outline.items()
        }
    text = re.sub(r"w(\d+)", lambda match: words[int(match[1])], outline)
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return _parse_word(text)
    return Unquoted(text)


def _parse_text(key: str, text: str) -> Any:
    """Return a free-text key's value without its quotes, or None for `null`.

    Commas give `SweptValues` if the key can be swept and, for files, each part looks like one.
    """
    is_file = key in keys.FILE_KEYS
    if is_file and os.path.lexists(text):
        return text
    if key in keys.POINT_KEYS:
        listed = re.sub(r"^choice\((.*)\)$", r"\1", text)
        spans = re.finditer("[^,]+", _masked(listed))
        parts = [_strip_quotes(listed[slice(*span.span())].strip()) for span in spans]
        if len(parts) > 1 and (not is_file or all(_is_file_like(key, part) for part in parts)):
            return SweptValues(parts)
    return _strip_quotes(text)


def _strip_quotes(text: str) -> str | None:
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" and text[0] not in text[1:-1]:
        return text[1:-1]
    return None if text == "null" else text


def _is_file_like(key: str, text: str | None) -> bool:
    if text is None or text.lower() in keys.KEYS[key].built_in:
        return True
    return "." in text or "${" in text or os.path.lexists(text)


def _parse_word(text: str) -> Any:
    """Return one word as Hydra reads it. What it cannot read stays text, for the key's check."""
    try:
        value = _parse_with_hydra(text if text[:1] in "'\"" else values.with_ascii_minus(text))
    except (HydraException, ValueError):
        return text
    return value if isinstance(value, str | int | float | None) else text


def _call_function(key: str, text: str, options: list[str]) -> Any:
    """Return the value or the `SweptValues` of a call such as `range(0,10,2)` or `glob(*)`."""
    call, unit = values.with_ascii_minus(text).replace("°", "deg").replace("µ", "u"), ""
    if "range(" in call and key in keys.KEYS:
        call, unit = _take_out_unit(key, call)
    try:
        value = _parse_with_hydra(call)
    except HydraException as error:
        reason = str(error).splitlines()[0].rpartition("': ")[2].rstrip(".")
        raise InputError(f"{key}: got {text:.80}: {reason}.") from None
    if isinstance(value, IntervalSweep):
        raise InputError(
            f"{key}: interval() is for Hydra's sweeper plug-ins, which bsm does not take. Sweep "
            "range(START,STOP,STEP), or let `bsm design` search with design.solve."
        )
    if isinstance(value, Glob):
        choices = keys.KEYS[key].choices if key in keys.KEYS else ()
        return SweptValues(value.filter(options or list(map(str, choices))))
    if not isinstance(value, ChoiceSweep):
        return value
    items = [item.text if isinstance(item, QuotedString) else item for item in value.list]
    return SweptValues([f"{item}{unit}" for item in items] if unit else items)


def _take_out_unit(key: str, call: str) -> tuple[str, str]:
    """Return a call of `range` with plain numbers, and the unit that they had, or "" for none.

    Mixed units are refused, except for a step in dB between levels such as dBm.
    """
    found = _NUMBER_AND_UNIT.findall(call)
    is_width = keys.KEYS[key].is_width
    units = {unit for number, unit in found if unit or (number != "0" and not is_width)}
    if any(unit.startswith("dB") for unit in units - {"dB"}):
        units.discard("dB")  # the step between levels in dBm
    if len(units) > 1:
        raise InputError(f"{key}: got {call:.80}, expected the same unit on each of its numbers.")
    unit = units.pop() if units else ""
    return (_NUMBER_AND_UNIT.sub(r"\1", call) if unit else call), unit


def _parse_with_hydra(text: str) -> Any:
    return _parser().parse_override(f"key={text}").value()


@cache
def _parser() -> OverridesParser:
    functions = create_functions()
    functions.functions["range"] = _range
    return OverridesParser(functions)


def _range(start: float, stop: float | None = None, step: float = 1) -> ChoiceSweep:
    """Return a sweep that excludes `stop`, whatever the rounding: range(0,0.4,0.1) ends at 0.3.

    One argument is the stop, from 0. An empty or overlong range raises `ValueError`. The values are
    listed, since Hydra sorts a range by its ends, which gives other values.
    """
    start, stop = (0, start) if stop is None else (start, stop)
    steps = (stop - start) / step - 1e-9 if step else math.nan
    if not 0 < steps <= MAX_POINTS:
        raise ValueError(f"expected a range of 1 to {MAX_POINTS:,} values")
    items = [start + n * step for n in range(math.ceil(steps))]
    items = [0 * step if abs(x) < 1e-9 * abs(step) else x for x in items]
    return ChoiceSweep(list=list(map(without_float_noise, items)))


def parse_sweep_entry(
    path: str, raw: Any, folders: Folders, read: Reader
) -> Iterator[tuple[str, Any]]:
    """Yield a `path` such as `sweep.link.snr_db` with its checked values, or its named cases.

    Values come as a list, and cases as `{label: {key: value}}`. Nested keys yield a pair each.
    """
    name = path.removeprefix(f"{keys.section_of(path, keys.SWEEP_SECTIONS)}.")
    if not isinstance(raw, dict):
        key = keys.group_or_key(name)
        if isinstance(raw, str) and raw != values.MISSING:
            raw = value_of(key, parse(key, raw), folders.options(key))
        items = raw.items if isinstance(raw, SweptValues) else raw
        listed = items if isinstance(items, list) else [items]
        _refuse_unit_on_last_only(key, listed)
        yield path, [_swept_value(key, item, folders, read) for item in listed]
    elif raw and all(isinstance(case, dict) for case in raw.values()):
        yield path, {label: _parse_case(case, folders, read) for label, case in raw.items()}
    elif raw and (name in keys.SECTIONS or keys.is_plugin_argument(name)):
        for inner, item in raw.items():
            yield from parse_sweep_entry(f"{path}.{inner}", item, folders, read)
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


def _parse_case(raw: dict[str, Any], folders: Folders, read: Reader) -> dict[str, Any]:
    flat = {keys.group_or_key(key): item for key, item in keys.flatten(raw).items()}
    return {key: _swept_value(key, item, folders, read) for key, item in flat.items()}


def _swept_value(key: str, raw: Any, folders: Folders, read: Reader) -> Any:
    is_group = folders.is_group(key)
    if not is_group:
        keys.check_name(key)
    if not (keys.is_point_key(key) or is_group) or key in set(keys.GROUPS) - set(keys.POINT_GROUPS):
        may_be_text = key not in keys.KEYS and not is_group
        hint = " Put the text in quotes if its comma belongs to it." if may_be_text else ""
        raise InputError(f"{key}: cannot be swept, since it is one for the whole run.{hint}")
    value = read(key, raw)
    if isinstance(value, SweptValues):
        raise InputError(f"{key}: got a sweep inside a sweep, expected one list of values.")
    if is_group:
        return folders.option(key, value)
    value = values.checked_if_known(key, value)
    return value if isinstance(value, str) else values.checked(key, value)
