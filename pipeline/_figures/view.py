"""What the user asks of a picture, and the part that each swept key then plays in it."""

import math
from dataclasses import dataclass, fields

import xarray as xr

from bsm_core import InputError
from bsm_core._for_pipeline import check_types
from pipeline._figures import style
from pipeline._results import find_dim, key_of_dim, swept_dims

MOST_PANELS = 24
MOST_NAMED_CURVES = 32
MOST_CURVES = 16
_FEW_CURVES, _FEW_PANELS = 8, 12
_PROTOCOL_KEYS = ("protocol", "protocol._target_")
_CHOICES = {"kind": ("curves", "map", "cdf", "outcomes")} | dict.fromkeys(
    ("xscale", "yscale", "cscale"), ("linear", "log")
)
_UNUSED: dict[str | None, set[str]] = {
    "cdf": {"x", "cscale"},
    "outcomes": {"y", "xscale", "yscale", "cscale"},
}


@dataclass(frozen=True, kw_only=True)
class View:
    """The options of `bsm plot`. What is None is chosen to suit the result."""

    quantity: str | None = None
    x: str | None = None
    y: str | None = None
    kind: str | None = None
    xscale: str | None = None
    yscale: str | None = None
    cscale: str | None = None

    def __post_init__(self) -> None:
        for name, value in self.given().items():
            check_types(**{name: (value, str)})
            if value not in _CHOICES.get(name, [value]):
                raise InputError(f"{name}: got {value}, expected {' or '.join(_CHOICES[name])}.")
        if unused := self.given().keys() & _UNUSED.get(self.kind, set()):
            raise InputError(f"{min(unused)}: that has no effect on --kind {self.kind}.")

    def given(self) -> dict[str, str]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return {name: value for name, value in values.items() if value not in (None, "")}


@dataclass(frozen=True)
class Roles:
    """The dimension that each part of a picture shows. Only a map has a `y`."""

    x: str
    y: str | None = None
    colour: str | None = None
    dashes: str | None = None
    panels: tuple[str, ...] = ()


def is_numeric(coordinate: xr.DataArray) -> bool:
    return bool(coordinate.dtype.kind in "iuf")


def assign_roles(dataset: xr.Dataset, view: View) -> Roles:
    """Choose the part of the picture that shows each swept key, where `view` leaves it open.

    The longest numeric key runs along x. Protocols get the colours, so that they share a panel.
    Otherwise a second long key makes a map, and a short one gets the colours.
    """
    sizes = {dim: dataset.sizes[dim] for dim in swept_dims(dataset)}
    runs = next((dim for dim in sizes if dataset[dim].attrs.get("overlaid")), None)
    numeric = {dim for dim in sizes if is_numeric(dataset[dim])}
    y = find_dim("-y", view.y, dataset) if view.y else None

    def rank_for_x(dim: str) -> tuple[bool, bool, float]:
        """Return a sort key: the highest gets x. A key of two numbers beats one of four names."""
        weight = sizes[dim] if dim not in numeric else 4.5 if sizes[dim] == 2 else 1e6 * sizes[dim]
        return sizes[dim] > 1, dim not in ("model", runs), weight

    others = sorted((dim for dim in sizes if dim != y), key=rank_for_x, reverse=True)
    if not (view.x or others):
        raise InputError(f"-y: got {y}, the only swept key, which must run along x.")
    x = find_dim("-x", view.x, dataset) if view.x else others[0]
    if view.kind == "cdf":
        x = list(sizes)[-1]
    if x == y:
        raise InputError(f"-x and -y: got {x} for both, expected two keys.")
    rest = [dim for dim in others if dim != x and sizes[dim] > 1]
    if view.kind == "outcomes":
        return Roles(x, panels=tuple(dim for dim in sizes if dim in rest))
    few = (dim for dim in rest if sizes[dim] <= MOST_CURVES)
    protocols = next((d for d in few if key_of_dim(dataset, d) in _PROTOCOL_KEYS), None)

    if view.kind not in ("curves", "cdf"):
        long = [d for d in rest if sizes[d] > (_FEW_CURVES if d in numeric else MOST_PANELS)]
        beside = math.prod(sizes[d] for d in rest if d not in (protocols, runs, "model"))
        if protocols and beside <= _FEW_PANELS:
            long = []  # on maps, the protocols could not share a panel
        asked = rest if view.kind == "map" or view.cscale else []
        if y := y or next((dim for dim in (*asked, *long) if dim != runs or asked), None):
            return Roles(x, y=y, panels=tuple(dim for dim in sizes if dim in rest and dim != y))
    if view.kind == "map" or view.cscale:
        option = "--kind map" if view.kind == "map" else "--cscale, being for a map,"
        raise InputError(f"{option} needs two swept keys, and no --kind curves.")

    if y and y not in numeric and sizes[y] > MOST_NAMED_CURVES:
        raise InputError(f"-y: got {sizes[y]} curves, expected at most {MOST_NAMED_CURVES}.")
    most = MOST_NAMED_CURVES if view.kind else MOST_CURVES
    able = [d for d in rest if sizes[d] <= most or d in numeric or d == runs]
    models = "model" in rest and set(dataset["model"].values.tolist()) <= set(style.MODEL_STYLES)
    dashes = "model" if models else None
    if not dashes and runs in able and sizes[runs] <= len(style.DASHES) and (y or len(able) > 1):
        dashes = runs
    able = [d for d in able if d != dashes]
    colour = y or min(able, key=lambda d: (d != runs, d != protocols, -sizes[d]), default=None)
    if not dashes and protocols and protocols != colour and sizes[protocols] <= len(style.DASHES):
        dashes = protocols
    panels = [dim for dim in sizes if dim in rest and dim not in (colour, dashes)]
    if colour and not dashes and math.prod(sizes[dim] for dim in panels) > _FEW_PANELS:
        fitting = (d for d in panels if sizes[d] <= min(4, MOST_CURVES // sizes[colour]))
        dashes = max(fitting, key=sizes.__getitem__, default=None)
    return Roles(x, None, colour, dashes, tuple(dim for dim in panels if dim != dashes))
