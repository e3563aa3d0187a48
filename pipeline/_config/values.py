"""Turns what the user typed into a key's checked value, and fills in `${...}` with OmegaConf."""

import itertools
import re
import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from bsm_core import InputError
from pipeline._config import keys

MISSING = "???"
MAX_DEPTH = 16

_INTEGER = re.compile(r"[+-]?\d{1,30}", re.ASCII)
_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.ASCII | re.IGNORECASE)
_WORDS: dict[str, bool | None] = {"": None, "~": None, "null": None}
_WORDS |= dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)
_SECRET = "tracking.uri"
_BUDGET = "link.tx_power_dbm", "link.eirp_limit_dbm", "link.distance_m", "channel.absolute_gains"
"""Any of these means a link budget: a scenario from Python may leave the power to a solve."""


class Unquoted(str):
    """Text that had no quotes. Whether it is a number depends on its key."""


def with_ascii_minus(text: str) -> str:
    """Return the text with a hyphen for each minus or dash that a word processor made."""
    return text.replace("−", "-").replace("–", "-")


def parse_scalar(text: str) -> Any:
    """Return text as a number, a bool or None if it clearly is one, and otherwise unchanged.

    yes, no, on and off are bools; "", ~ and null are None. 010 is ten, and 1:2:20 is text.
    """
    plain = with_ascii_minus(text.strip())
    digits = re.sub(r"(?<=\d)_(?=\d{3}\b|\d{3}_)", "", plain)
    if _INTEGER.fullmatch(digits):
        return int(digits)
    if _DECIMAL.fullmatch(digits):
        return float(digits)
    return _WORDS.get(plain.lower(), str(text))


def parse_unquoted(key: str, raw: Any, read: Callable[[str], Any] = parse_scalar) -> Any:
    """Return `raw` with each `Unquoted` in it, however deep, parsed by `read`.

    For a free-text key or a group, it stays text, or is None for null. In `cluster.options`, which
    goes into a job script, it is a number only if it prints as it was typed.
    """
    for_queue = keys.section_of(key, [keys.QUEUE_OPTIONS])
    if isinstance(raw, dict):
        return {name: parse_unquoted(key, item, read) for name, item in raw.items()}
    if isinstance(raw, list):
        if for_queue:
            _refuse_split_flags(key, raw)
        return [parse_unquoted(key, item, read) for item in raw]
    if not isinstance(raw, Unquoted):
        return raw
    if keys.is_text(key) or key in keys.GROUPS:
        return None if parse_scalar(raw) is None else str(raw)
    value = read(str(raw))
    return str(raw) if for_queue and type(value) in (int, float) and str(value) != raw else value


def _refuse_split_flags(key: str, items: list[Any]) -> None:
    """Refuse a list such as [--mail-type=END,FAIL], whose comma may belong to the flag."""
    for flag, rest in itertools.pairwise(items):
        plain = isinstance(flag, Unquoted) and isinstance(rest, Unquoted)
        if plain and re.match(r"-\S*=", flag) and not rest.startswith("-"):
            raise InputError(
                f"{key}: got {flag},{rest}, which may be one item or two. Put each item in quotes."
            )


def checked_setting(key: str, value: Any) -> tuple[str, Any]:
    """Return a key and its checked value, or raise `InputError` if either is wrong.

    In `cluster.options` and `study`, nothing is checked, and `a.b` becomes `a` with `{b: value}`.
    """
    if section := keys.section_of(key, keys.FREE_FORM):
        name, *inner = key.removeprefix(f"{section}.").split(".")
        for part in reversed(inner):
            value = {part: value}
        return f"{section}.{name}", value
    return key, checked_if_known(key, value)


def _strings_in(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings_in(item)


def is_interpolated(value: Any) -> bool:
    """Return whether the value holds a `${...}`, to fill in or to unescape."""
    return any("${" in text for text in _strings_in(value))


def is_missing(value: Any) -> bool:
    """Return whether the value holds `???`, Hydra's mark of one that the user must give."""
    return MISSING in _strings_in(value)


def escaped(value: Any) -> Any:
    """Return the value with each `${` escaped, so that interpolation gives it back as it is."""
    if isinstance(value, Mapping):
        return {name: escaped(item) for name, item in value.items()}
    if isinstance(value, list):
        return [escaped(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value


def checked_if_known(key: str, value: Any) -> Any:
    """Return the checked value, or raise `InputError` for a bad value or an unknown key.

    `???`, `${...}` and the values of free-form keys and plug-in arguments pass unchecked. An int
    stays an int, so that `${key}` spells it as it was typed.
    """
    keys.check_name(key)
    if key not in keys.KEYS or value == MISSING or (isinstance(value, str) and "${" in value):
        return value
    clean = checked(key, value)
    return value if type(value) is int and isinstance(clean, float) else clean


def checked(key: str, value: Any) -> Any:
    """Return the value in the key's own type and unit, or as it is for an undeclared key."""
    if key not in keys.KEYS:
        return value
    spec = keys.KEYS[key]
    words = spec.choices or spec.built_in
    word = value.strip().lower() if isinstance(value, str) else None
    if word in words:
        value = word
    elif keys.is_text(key):
        value = str(value) if isinstance(value, int | float) else value or None
    elif word is not None:
        value = None if word == "none" else parse_scalar(value)
    if spec.kind is bool and isinstance(value, int) and value in (0, 1):
        value = bool(value)
    try:
        return spec.clean(key, value)
    except InputError as error:
        raise InputError(f"{error}{_sweep_hint(value)}") from None


def _sweep_hint(value: Any) -> str:
    """Return advice for a refused value that looks like a range or a list, or an empty string."""
    if isinstance(value, str) and re.fullmatch(r"\[?[-+\d.e ]+(:[-+\d.e ]+){1,2}\]?", value):
        return " A range is written range(START,STOP,STEP), without its stop, and needs a sweep."
    if isinstance(value, str) and re.fullmatch(r"[-+−\d. ]*,[-+\d.,e ]+\D*", value):
        return " The decimal mark is a point, and several values need a sweep."
    if isinstance(value, list):
        return " Several values need a sweep: -m key=1,2 or, in a file, a list under sweep."
    return ""


class Interpolator:
    """Resolves the `${...}` of one request, all of whose points get the same `${now:...}`."""

    def __init__(self) -> None:
        self._start = time.localtime()
        # OmegaConf takes 10 ms to hold all keys, so each point only updates those that differ.
        self._config = OmegaConf.create()
        self._held: dict[str, Any] = {}
        self._by_budget: dict[tuple[str, bool], dict[str, Any]] = {}

    def resolve(self, settings: Mapping[str, Any], pending: list[str]) -> dict[str, Any]:
        """Return, by key, the values of the `pending` keys with their `${...}` filled in.

        They may refer to any setting or default but `tracking.uri`. A failure raises `InputError`.
        """
        written = repr({key: settings[key] for key in pending})
        if "${" in written.replace("${with_budget:", "") or set(_BUDGET) & set(pending):
            return self._resolve_anew(settings, pending)
        case = written, _has_budget(settings.get)
        if case not in self._by_budget:
            self._by_budget[case] = self._resolve_anew(settings, pending)
        return self._by_budget[case]

    def _resolve_anew(self, settings: Mapping[str, Any], pending: list[str]) -> dict[str, Any]:
        OmegaConf.register_new_resolver(
            "now", lambda pattern: time.strftime(pattern, self._start), replace=True
        )
        OmegaConf.register_new_resolver("with_budget", _with_budget, replace=True)
        known = keys.DEFAULTS | dict(settings) | {_SECRET: None}
        if known.keys() != self._held.keys():
            self._held = known | dict.fromkeys(pending)
            self._config = OmegaConf.create(keys.nest(self._held))
        resolved, key = {}, ""
        try:
            for key, value in known.items():
                self._hold(key, value)
            # The URI may hold a password, so it goes in last, when no other key can copy it.
            for key in sorted(pending, key=_SECRET.__eq__):
                self._hold(key, settings[key])
                value = OmegaConf.select(self._config, key, throw_on_missing=True)
                is_node = OmegaConf.is_config(value)
                resolved[key] = OmegaConf.to_container(value, resolve=True) if is_node else value
        except (OmegaConfBaseException, RecursionError) as error:
            raise InputError(_error_message(key, settings[key], error)) from None
        return resolved

    def _hold(self, key: str, value: Any) -> None:
        if self._held[key] is not value:
            OmegaConf.update(self._config, key, value, merge=False)
            self._held[key] = value


def _with_budget(value: Any, otherwise: Any = None, *, _root_: Any) -> Any:
    """Resolve `${with_budget:...}`: `value` at a point with a link budget, else `otherwise`."""
    return value if _has_budget(partial(OmegaConf.select, _root_)) else otherwise


def _has_budget(value_of: Callable[[str], Any]) -> bool:
    """Return whether a point sets a transmit power, a distance or `channel.absolute_gains`."""
    given = (checked(key, value) for key in _BUDGET if (value := value_of(key)) is not None)
    return any(value is not None and value is not False for value in given)


def _error_message(key: str, value: Any, error: Exception) -> str:
    """Return a message for a failed interpolation that does not show the tracking URI."""
    reason = (str(error).splitlines() or [""])[0]
    reason = reason.rpartition("resolving interpolation: ")[2].strip('".')
    if "${hydra:" in str(value):
        reason = "bsm has no `hydra` node. The working folder is ${oc.env:PWD}"
    if isinstance(error, RecursionError) or "recursion" in reason:
        reason = "it is nested too deeply, or refers to itself"
    if key == _SECRET and "nvironment variable" not in reason:
        reason = "its ${...} is not valid"
    shown = "it" if key == _SECRET else f"{value!s:.80}"
    return f"{key}: cannot resolve {shown}: {reason:.200}. A literal ${{ is written \\${{."


class MissingError(InputError):
    """The error for a key that is still `???`."""


def refuse_missing(settings: Mapping[str, Any]) -> None:
    """Raise `MissingError` if any value is still `???`."""
    if missing := [key for key, value in settings.items() if is_missing(value)]:
        raise MissingError(
            f"{', '.join(missing)}: got ???, expected a value. Give it as {missing[0]}=VALUE."
        )
