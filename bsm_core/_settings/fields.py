"""Declares and checks a setting: each has one default, one unit and one range."""

import dataclasses
import difflib
import inspect
import math
import numbers
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, ClassVar, Literal, cast

from bsm_core._settings.needs import MODELS, POWER_KEYS, Need
from bsm_core._settings.units import FRACTION, accepted_units, converted, split_unit


class InputError(ValueError):
    """The error for a wrong setting, argument or file. It is a `ValueError`.

    Its message is complete, and meant for the user: it names the key, or the file and line, what
    came and what was expected. The `bsm` command prints it, and exits with status 2.

    >>> from bsm_core import Sampling
    >>> try:
    ...     Sampling(seed=0.5)
    ... except InputError as error:
    ...     print(str(error).partition(" in ")[0])
    sampling.seed: got 0.5, expected a whole number
    """


def nearest(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean X?" for the closest of `known`, or an empty string if none is close."""
    close = difflib.get_close_matches(name, list(known), n=1, cutoff=0.5)
    return f" Did you mean {close[0]}?" if close else ""


def _width_of_angle(key: str, degrees: float) -> float:
    """Return the width in direction cosine, 2 sin(degrees/2), of a full angle about broadside."""
    if not 0 < degrees <= 180:
        raise InputError(f"{key}: got {degrees:g}deg, expected an angle in (0, 180] degrees.")
    return round(2 * math.sin(math.radians(degrees / 2)), 12)


@dataclasses.dataclass(frozen=True)
class Spec:
    """The definition of one setting. A default of None makes it optional.

    Away from its default, it is refused by any model but `models` (which may differ by value), and
    unless the keys in `requires`, and one of `requires_one_of`, are set too. It has no effect
    unless all its `needs` hold. Its `unit` also says which units a typed value may have.
    """

    default: Any
    doc: str
    kind: type
    unit: str = "1"
    low: float = -math.inf
    high: float = math.inf
    exclusive: bool = False
    nullable: bool = False
    """Whether null is allowed, though it is not the default."""
    choices: Collection[object] = ()
    built_in: tuple[str, ...] = ()
    """The names that it takes in place of a file's."""
    is_width: bool = False
    """Whether it is a width in direction cosine, which may be given as `30deg`."""
    models: tuple[str, ...] | Mapping[object, tuple[str, ...]] = MODELS
    requires: tuple[str, ...] = ()
    requires_one_of: tuple[str, ...] = ()
    needs: tuple[Need, ...] = ()
    harder: Literal[-1, 0, 1] = 0
    """The direction in which the value makes the link harder, where that is known."""
    imperfection: bool = False
    """Whether the default is the ideal radio's, and any other value a flaw."""

    def models_for(self, value: object) -> tuple[str, ...]:
        """Return the models that can represent this value. All can represent the default."""
        if value == self.default:
            return MODELS
        return self.models.get(value, MODELS) if isinstance(self.models, Mapping) else self.models

    def missing(self, get: Callable[[str], object]) -> str:
        """Return the first key that this setting requires but `get` gives as None, or else "".

        If all of `requires_one_of` are None, they come as "a or b".
        """

        def is_set(key: str) -> bool:
            return any(get(x) is not None for x in (POWER_KEYS if key in POWER_KEYS else [key]))

        choices = [*([key] for key in self.requires), self.requires_one_of]
        unmet = (keys for keys in choices if keys and not any(map(is_set, keys)))
        return " or ".join(next(unmet, ()))

    @property
    def expected(self) -> str:
        """Return the allowed values, in words."""
        if self.choices:
            words = "one of " + ", ".join(map(str, self.choices))
        elif self.kind is bool:
            words = "true or false"
        elif self.kind is str:
            words = "text"
        else:
            left, right = "()" if self.exclusive else "[]"
            noun = "a whole number" if self.kind is int else "a number"
            low, high = (x if isinstance(x, int) else f"{x:g}" for x in (self.low, self.high))
            words = f"{noun} in {left}{low}, {high}{right}"
        return words + (", or null" if self.default is None or self.nullable else "")

    def describe(self, key: str) -> str:
        """Return the setting's entry in `help`: its default, unit, meaning and allowed values."""
        unit = "" if self.unit == "1" else f" ({self.unit})"
        default = f"{self.default:g}" if isinstance(self.default, float) else repr(self.default)
        return f"`{key}={default}`{unit}: {self.doc}. It takes {self.expected}."

    def clean(self, key: str, value: Any) -> Any:
        """Return `value` as its plain Python type, or raise an `InputError` that names `key`.

        A number may be text with a unit, such as `24GHz`, and is returned in the setting's unit.
        """
        if value is None and (self.default is None or self.nullable):
            return None
        if getattr(value, "shape", None) == ():
            value = value.item()
        quantity = self._number_and_unit(value)
        plain = self._from_unit(key, *quantity) if quantity else value
        if self._accepts(plain):
            return self.kind(plain)
        got = "nothing" if value is None else repr(value)
        if quantity:
            got = f"{value}, which is {plain:.6g} {'' if self.unit == '1' else self.unit}".rstrip()
        raise InputError(f"{key}: got {got}, expected {self.expected}.{self._unit_hint(value)}")

    def is_in_other_unit(self, key: str, value: object) -> bool:
        """Return whether the value is text with a unit that changes its number, as `32us` does."""
        quantity = self._number_and_unit(value)
        return quantity is not None and self._from_unit(key, *quantity) != float(quantity[0])

    def _number_and_unit(self, value: object) -> tuple[str, str] | None:
        """Return (number, unit) as text for a float setting's value like `24GHz`, else None."""
        return split_unit(value) if isinstance(value, str) and self.kind is float else None

    @property
    def _target_unit(self) -> str:
        """The declared unit, but degrees for a width, and a fraction for a share."""
        if self.is_width:
            return "degree"
        return FRACTION if self.unit == "1" and 0 <= self.low < self.high <= 1 else self.unit

    def _from_unit(self, key: str, number: str, unit: str) -> float:
        """Return the number in the setting's own unit, and a width in direction cosine."""
        value = converted(number, unit, self._target_unit)
        if value is None:
            fitting = ", ".join(accepted_units(self._target_unit))
            expected = f"a plain number, or one in {fitting}" if fitting else "no unit"
            if unit[0] in "^*x×⁻⁺" or unit[0].isnumeric():
                raise InputError(f"{key}: got {number}{unit:.30}, expected a number as 2.5e3.")
            raise InputError(f"{key}: got {number} {unit:.30}, expected {expected}.")
        return _width_of_angle(key, value) if self.is_width else value

    def _unit_hint(self, value: object) -> str:
        """Return advice for a refused value that may lack its `deg` or `%`, or an empty string."""
        number = value if isinstance(value, int | float) else math.nan
        if self.is_width:
            angle = number if 2 < number <= 180 else 30
            return f" It is a width in direction cosine: for degrees, write {angle:g}deg."
        if self._target_unit == FRACTION and 5 <= number < 100:
            return f" For per cent, write {number:g}%."
        return ""

    def _accepts(self, value: object) -> bool:
        if self.kind in (bool, str):
            return isinstance(value, self.kind) and (not self.choices or value in self.choices)
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            return False
        number: Any = value  # the stubs of `numbers.Real` lack its comparisons
        if self.choices:
            return number in self.choices
        if not self.low <= number <= self.high:
            return False
        if self.exclusive and number in (self.low, self.high):
            return False
        return self.kind is float or number == int(number)


def setting(default: Any, doc: str, *, kind: type | None = None, **limits: Any) -> Any:
    """Declare a setting: return a dataclass field that carries a `Spec` with these `limits`.

    `limits` are any further fields of `Spec`. `kind` defaults to the type of `default`.
    """
    spec = Spec(default, doc, kind or type(default), **limits)
    return dataclasses.field(default=default, metadata={"spec": spec})


def check_types(**given: tuple[object, type]) -> None:
    """Refuse each argument, given as `name=(value, type)`, that is not of its type."""
    for name, (value, kind) in given.items():
        if not isinstance(value, kind):
            raise InputError(f"{name}: got {type(value).__name__}, expected a {kind.__name__}.")


class _DocstringWithKeys:
    """A class's `__doc__`, which lists its keys when read: the protocols' names come late."""

    def __init__(self, text: str) -> None:
        self._text = inspect.cleandoc(text)

    def __get__(self, instance: object, owner: "type[Settings]") -> str:
        lines = [f"- {spec.describe(key)}" for key, spec in owner.specs_by_key().items()]
        wrapped = [textwrap.fill(line, 92, subsequent_indent="  ") for line in lines]
        return "\n".join([self._text, "", "The keys, with their defaults:", "", *wrapped])


class Settings:
    """The base of the frozen groups of settings. It checks every field on construction."""

    prefix: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        cls.__doc__ = cast(str, _DocstringWithKeys(cls.__doc__ or ""))

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """Return the declarations of the group's own settings.

        Returns:
            Each setting's default, unit and range, by field name.
        """
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        return {f.name: f.metadata["spec"] for f in fields if "spec" in f.metadata}

    @classmethod
    def specs_by_key(cls) -> dict[str, Spec]:
        """Return the declarations of its settings and of the groups in it.

        Returns:
            Each setting's default, unit and range, by dotted key.
        """
        specs = {cls.prefix + name: spec for name, spec in cls.specs().items()}
        for field in dataclasses.fields(cls):  # type: ignore[arg-type]
            if isinstance(field.type, type) and issubclass(field.type, Settings):
                specs |= field.type.specs_by_key()
        return specs

    def __post_init__(self) -> None:
        for name, spec in self.specs().items():
            object.__setattr__(self, name, spec.clean(self.prefix + name, getattr(self, name)))

    def changed(self, *names: str) -> list[str]:
        """List which of these settings are not at their defaults.

        Args:
            *names: Field names, without the group's prefix.

        Returns:
            `key=value` for each one that has changed.
        """
        specs = self.specs()
        return [
            f"{self.prefix}{name}={getattr(self, name)}"
            for name in names
            if getattr(self, name) != specs[name].default
        ]


def probability(default: float | None, doc: str, **more: Any) -> Any:
    """Declare a setting that lies strictly between 0 and 1."""
    return setting(default, doc, kind=float, low=0, high=1, exclusive=True, **more)


def decibels(default: float | None, doc: str, unit: str = "dB", **more: Any) -> Any:
    """Declare a level or a ratio, within ±150 dB unless other limits are given."""
    return setting(default, doc, kind=float, unit=unit, **{"low": -150, "high": 150} | more)


def check_plugin(settings: Settings, plugin: object) -> None:
    """Refuse a plug-in that cannot be called, or that comes with a non-default `name`."""
    if plugin is not None and not callable(plugin):
        raise InputError(
            f"{settings.prefix}plugin: got {plugin!r}, expected a class or a function."
        )
    if plugin is not None and (named := settings.changed(*settings.specs().keys() & {"name"})):
        raise InputError(
            f"{named[0].replace('.name', '')} and a plug-in of your own both choose it: give only "
            "one. To compare them, put its _target_ in a file of the config group."
        )
