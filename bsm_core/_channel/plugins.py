"""A user's own channel or clutter: what its function returns, and the checks on that."""

from functools import lru_cache
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsm_core._numerics import Complex, Real, energy
from bsm_core._radio import Directions, uniform_directions
from bsm_core._settings import (
    MAX_PATHS,
    ArraySettings,
    ChannelSettings,
    ClutterSettings,
    InputError,
    Panel,
    supplied_to,
)

_PILOT_TRIALS = 512
_MOST_GAIN = 1e6
"""The kernels raise a gain to the fourth power, in single precision."""


class ChannelDraw(NamedTuple):
    """What your own channel returns: H = Σ gain · a_N(tag direction) a_M(BS direction)ᵀ.

    Your function is given those that it names of `rng`, `trials`, `array` (the `array` settings),
    `kappa_db` and `paths`. It must draw from `rng` alone.

    Attributes:
        gain: One-way complex amplitudes of shape (trials, paths), for isotropic elements. Path 0
            is the one to lock on. bsm does not rescale them: `link.snr_db` and the link budget
            hold for a mean total power of 1. Give absent paths no gain.
        bs_u: The paths' direction cosines at the BS, of a shape that broadcasts to `gain`'s.
            None draws them uniformly over the sector.
        tag_u: The same at the tag.
        bs_v: The vertical direction cosines at the BS. A panel needs them with `bs_u`.
        tag_v: The same at the tag.

    Example:
        One path with Rayleigh fading:

        >>> from bsm_core import Scenario, channel_matrices
        >>> def rayleigh(rng, trials):
        ...     return ChannelDraw(rng.normal(size=(trials, 2)).view(complex) / 2**0.5)
        >>> channel_matrices(Scenario().replace({"channel.plugin": rayleigh}), trials=5).shape
        (5, 32, 32)
    """

    gain: ArrayLike
    bs_u: ArrayLike | None = None
    tag_u: ArrayLike | None = None
    bs_v: ArrayLike | None = None
    tag_v: ArrayLike | None = None


class ClutterDraw(NamedTuple):
    """What your own clutter returns: H_sc = Σ gain · a_M(direction) a_M(direction)ᵀ.

    Your function is given those that it names of `rng`, `trials`, `array` and `scatterers`. It must
    draw from `rng` alone. bsm adds the element's pattern and `clutter.drift_hz`.

    Attributes:
        gain: Round-trip complex amplitudes of shape (trials, `clutter.scatterers`). Their total
            power may differ from trial to trial: `clutter.scr_db` holds for a mean of 1.
        u: The scatterers' direction cosines, of a shape that broadcasts to `gain`'s. None draws
            them uniformly over the sector.
        v: Their vertical direction cosines. A panel needs them with `u`.
    """

    gain: ArrayLike
    u: ArrayLike | None = None
    v: ArrayLike | None = None


_Draw = TypeVar("_Draw", ChannelDraw, ClutterDraw)


def own_paths(
    array: ArraySettings, channel: ChannelSettings, rng: np.random.Generator, trials: int
) -> tuple[Complex, Directions, Directions]:
    """Return the plug-in's (gains, directions at the BS, at the tag), each (trials, paths)."""
    drawn, gain = _call(ChannelDraw, array, channel, rng, trials)
    if gain.shape[1] != (paths := pilot_powers(array, channel).paths):
        raise InputError(
            f"The channel plug-in gave {paths} paths and then {gain.shape[1]}, expected the same "
            "number every time. Give absent paths no gain."
        )
    bs = _directions("channel plug-in's bs_", drawn.bs_u, drawn.bs_v, gain, array.bs, rng)
    tag = _directions("channel plug-in's tag_", drawn.tag_u, drawn.tag_v, gain, array.tag, rng)
    return gain.astype(np.complex64, order="C"), bs, tag


def own_scatterers(
    array: ArraySettings, clutter: ClutterSettings, rng: np.random.Generator, trials: int
) -> tuple[Complex, Directions]:
    """Return the plug-in's gains and directions, each (trials, scatterers)."""
    drawn, gain = _call(ClutterDraw, array, clutter, rng, trials)
    if gain.shape[1] != clutter.scatterers:
        raise InputError(
            f"The clutter plug-in gave {gain.shape[1]} scatterers, expected clutter.scatterers="
            f"{clutter.scatterers}. Set that key, or take the argument `scatterers`."
        )
    return gain, _directions("clutter plug-in's ", drawn.u, drawn.v, gain, array.bs, rng)


class Pilot(NamedTuple):
    """The paths or scatterers of a plug-in's draw, and the total power of some trials."""

    paths: int
    powers: Real


@lru_cache(maxsize=16)
def pilot_powers(array: ArraySettings, settings: ChannelSettings | ClutterSettings) -> Pilot:
    """Try a plug-in on a few trials, and refuse one whose draws do not follow the seed."""
    kind: Any = ChannelDraw if isinstance(settings, ChannelSettings) else ClutterDraw
    (first, gain), (again, _) = (
        _call(kind, array, settings, np.random.default_rng(0), _PILOT_TRIALS) for _ in range(2)
    )
    if not all(map(np.array_equal, map(_comparable, first), map(_comparable, again))):
        raise InputError(
            f"The {settings.prefix[:-1]} plug-in gave two results for one seed, expected it to "
            "draw only from its argument `rng`."
        )
    return Pilot(gain.shape[1], energy(gain))


def _comparable(values: Any) -> Any:
    return values if values is None else np.nan_to_num(values)


def _call(
    kind: type[_Draw],
    array: ArraySettings,
    settings: ChannelSettings | ClutterSettings,
    rng: np.random.Generator,
    trials: int,
) -> tuple[_Draw, Complex]:
    """Return what the plug-in draws, and a checked copy of its gains."""
    assert settings.plugin is not None
    offered = vars(settings) | {"rng": rng, "trials": trials, "array": array}
    drawn = settings.plugin(**{name: offered[name] for name in supplied_to(settings)})
    whose = f"{settings.prefix[:-1]} plug-in"
    if not isinstance(drawn, kind):
        raise InputError(
            f"The {whose} gave {type(drawn).__name__}, expected a bsm_core.{kind.__name__}."
        )
    gain = _numbers(f"{whose}'s gain", drawn.gain, np.complex128)
    if gain.ndim != 2 or len(gain) != trials or not 0 < gain.shape[1] <= MAX_PATHS:
        raise InputError(
            f"The {whose}'s gain has the shape {gain.shape}, expected ({trials}, 1 to "
            f"{MAX_PATHS}): a row for each of the `trials`."
        )
    if not (np.abs(gain) <= _MOST_GAIN).all():
        raise InputError(
            f"The {whose}'s gain holds {np.abs(gain).max():g}, expected amplitudes whose total "
            "power is 1 on average."
        )
    return drawn, gain


def _directions(
    name: str,
    u: ArrayLike | None,
    v: ArrayLike | None,
    gain: Complex,
    panel: Panel,
    rng: np.random.Generator,
) -> Directions:
    """Check the fields `name`u and `name`v, and give them the shape of `gain`."""
    if u is None and v is None:
        return uniform_directions(rng, gain.shape, panel)
    if u is None or (v is None and panel.rows > 1):
        raise InputError(f"The {name}{'u' if u is None else 'v'} is None, expected both u and v.")
    found = {}
    for axis, values in {"u": u, "v": 0 if v is None else v}.items():
        cosines = _numbers(name + axis, values, np.float32)
        try:
            found[axis] = np.broadcast_to(cosines, gain.shape).copy()
        except ValueError:
            raise InputError(
                f"The {name}{axis} has the shape {cosines.shape}, expected {gain.shape}."
            ) from None
    if not ((length := np.hypot(found["u"], found["v"])) <= 1 + 1e-6).all():
        raise InputError(
            f"The {name}u and v reach a length of {length.max():g}, expected direction cosines, "
            "such as the sine of the angle from broadside, with a length of at most 1."
        )
    return Directions(found["u"], None if v is None else found["v"])


def _numbers(name: str, values: ArrayLike, kind: type) -> NDArray[Any]:
    try:
        return np.asarray(values).astype(kind, order="C", casting="same_kind")
    except (TypeError, ValueError):
        what = "complex" if kind is np.complex128 else "real"
        raise InputError(f"The {name} is {values!r:.40}, expected {what} numbers.") from None
