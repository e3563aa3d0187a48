"""Reads values as a data sheet gives them, such as `24GHz` or `1 W`, into a setting's own unit."""

import math
import re
import unicodedata
from collections.abc import Callable
from fractions import Fraction

Conversion = Callable[[Fraction], Fraction | float]
"""A function from a number in one unit to that in another. Fractions keep 32us exactly 32e-6."""

SPEED_OF_LIGHT = 299_792_458.0
"""In m/s."""

FRACTION = "fraction"
"""The unit of a setting without a dimension that lies between 0 and 1, such as a probability."""

_QUANTITY = re.compile(
    r"((?>[-+]?(?:\d{1,30}\.?\d{0,30}|\.\d{1,30})(?:[eE][-+]?\d{1,2})?))\s*([^-+.,:\d\s][^,:]*)",
    re.ASCII,
)
_AS_ASCII = {ord("−"): "-", ord("–"): "-"} | {c + 0xFEE0: chr(c) for c in range(0x21, 0x7F)}
"""Minus signs and full-width forms. Unicode's NFKC would also turn 10³ into 103."""
_OTHER_SPELLINGS = {
    "deg": ("°", "degree", "degrees"),
    "deg/s": ("°/s", "degree/s", "degrees/s"),
    "km/h": ("kph", "kmh"),
    "s": ("sec",),
    "dB/decade": ("dB/dec",),
    "wavelength": ("wavelengths", "λ", "lambda"),
} | {f"{p}Hz": (f"{p}S/s", f"{p}Sa/s", f"{p}sps") for p in ("", "k", "M", "G")}


def _scaled(factors: dict[str, str]) -> dict[str, Conversion]:
    return {unit: Fraction(factor).__mul__ for unit, factor in factors.items()}


def _in_decibels(factors: dict[str, str]) -> dict[str, Conversion]:
    """Return, for each linear unit, the conversion to decibels over the unit whose factor is 1."""

    def conversion(scale: Conversion) -> Conversion:
        return lambda x: round(10 * math.log10(scale(x)), 12) if x > 0 else -math.inf

    return {unit: conversion(scale) for unit, scale in _scaled(factors).items()}


_CONVERSIONS: dict[str, dict[str, Conversion]] = {
    "Hz": _scaled({"Hz": "1", "kHz": "1e3", "MHz": "1e6", "GHz": "1e9", "THz": "1e12"}),
    "s": _scaled({"s": "1", "ms": "1e-3", "us": "1e-6", "ns": "1e-9", "ps": "1e-12"})
    | _scaled({"min": "60", "h": "3600"}),
    "m": _scaled({"m": "1", "km": "1e3", "cm": "1e-2", "mm": "1e-3", "ft": "0.3048"}),
    "m/s": _scaled({"m/s": "1", "km/h": "10/36", "mph": "0.44704"}),
    "degree": {"deg": float, "rad": math.degrees},
    "degree/s": _scaled({"deg/s": "1", "rpm": "6"}) | {"rad/s": math.degrees},
    "dBm": {"dBm": float, "dBW": lambda x: x + 30}
    | _in_decibels({"kW": "1e6", "W": "1e3", "mW": "1", "uW": "1e-3", "nW": "1e-6"}),
    "dBi": {"dBi": float, "dBd": lambda x: x + Fraction("2.15")},
    "dBsm": {"dBsm": float} | _in_decibels({"m2": "1", "cm2": "1e-4"}),
    "dB/decade": {"dB/decade": float, "dB": float},
    "ppm": _scaled({"ppm": "1", "ppb": "1e-3", "%": "1e4"}),
    FRACTION: _scaled({"%": "1e-2"}),
    "1": {},
}
"""The units that may be typed, by the unit that a setting declares. Any other takes only itself."""


def accepted_units(declared: str) -> dict[str, Conversion]:
    """Return the units that a setting of the `declared` unit takes, each with its conversion."""
    return _CONVERSIONS.get(declared, {declared: float})


def split_unit(text: str) -> tuple[str, str] | None:
    """Return the number and the rest of a text such as `-45 dBm`, or None if it is no such text.

    >>> split_unit("−45 dBm"), split_unit("10^3mW")
    (('-45', 'dBm'), ('10', '^3mW'))
    """
    match = _QUANTITY.fullmatch(" ".join(text.translate(_AS_ASCII).split()))
    return (match[1], match[2]) if match else None


def converted(number: str, unit: str, declared: str) -> float | None:
    """Return a number of `unit` in the `declared` unit, or None if the two do not fit.

    >>> converted("18", "km/h", "m/s"), converted("1", "W", "dBm"), converted("1", "W", "Hz")
    (5.0, 30.0, None)
    """
    unit = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("^2", "2"))
    unit = unit.replace("μ", "u")
    for name, conversion in accepted_units(declared).items():
        if any(_is_spelling(unit, known) for known in (name, *_OTHER_SPELLINGS.get(name, ()))):
            return float(conversion(Fraction(number)))
    return None


def _is_spelling(typed: str, unit: str) -> bool:
    """Return whether `typed` is the unit in any letter case, short of mixing up milli and mega.

    All lower case is always accepted, so `mhz` is MHz, but `mHz` is not.
    """
    swaps_prefix = {typed[0], unit[0]} == {"m", "M"} and not typed.islower()
    return typed.lower() == unit.lower() and not swaps_prefix
