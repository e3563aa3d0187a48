"""What a result holds, be it new, stored or joined by xarray, and the part that a user selects."""

import contextlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
import yaml

from bsm_core import InputError
from bsm_core._for_pipeline import nearest
from pipeline._config import KEYS
from pipeline._plan import spelled

ENDS = ("", "_low", "_high")
"""The endings of a quantity's value and of its interval."""
SUCCESSES = ("p_link", "p_e2e", "p_usable", "p_ceiling")
"""The probabilities that `protocol.p_req` can be asked of."""
REQUIRED = "required_probability"
_LEADING = ("p_link", "p_e2e", "p_ceiling", "p_out", "p_d")


def config_of(dataset: xr.Dataset) -> dict[str, Any]:
    """Return the nested settings that a result was made with, or {} if it stores none."""
    return dict(yaml.safe_load(dataset.attrs.get("config", "{}")))


def headline(*datasets: xr.Dataset) -> str | None:
    """Return the name of the probability that leads these results' tables and pictures, or None.

    It is the one that most of them give. A tie goes to the first of `p_link`, `p_e2e`, `p_ceiling`,
    `p_out` and `p_d`.
    """
    held = {name: sum(name in dataset for dataset in datasets) for name in _LEADING}
    return max((name for name in held if held[name]), key=held.__getitem__, default=None)


def swept_dims(dataset: xr.Dataset) -> list[str]:
    """List the dimensions along which the points lie: none for one point, or for a study alone."""
    return list(map(str, dataset["failed"].dims)) if "failed" in dataset else []


def key_of_dim(dataset: xr.Dataset, dim: str) -> str:
    """Return the dotted config key that a coordinate sweeps, without a final `.name`."""
    return str(dataset[dim].attrs.get("key", dim)).removesuffix(".name")


def fixed_coordinates(dataset: xr.Dataset) -> list[str]:
    """List the swept keys of which one value has been selected."""
    return [str(n) for n, c in dataset.coords.items() if not c.dims and "key" in c.attrs]


def quantities(dataset: xr.Dataset, dims: Iterable[str] | None = None) -> list[str]:
    """List the variables' names, or those over exactly `dims`, without their `_low` and `_high`."""
    wanted = None if dims is None else set(dims)
    names = [str(n) for n, v in dataset.data_vars.items() if wanted in (None, set(v.dims))]
    ends = {name + end for name in names for end in ENDS[1:]}
    return [name for name in names if name not in ends]


def interval(dataset: xr.Dataset, name: str) -> list[xr.DataArray]:
    """Return a variable's value, low end and high end, or else its value three times."""
    return [dataset.get(name + end, dataset[name]) for end in ENDS]


def is_probability(name: str) -> bool:
    """Tell whether a name is that of a probability or a share: `p_*`, `link_p_*` or `links_met`."""
    return name.removeprefix("link_").startswith("p_") or name == "links_met"


def find_quantity(
    option: str, given: str, dataset: xr.Dataset, dims: Sequence[str] | None = None
) -> str:
    """Return the name of the variable that the user means by `given`, among all or those on `dims`.

    A time may end in `_ms`, and `link_` may be left out if `dims` has `link`. An unknown name
    raises an InputError for the command's `option`.
    """
    prefix = "link_" if dims and "link" in dims else ""
    known = quantities(dataset, dims)
    names = {name + end: name + end for name in known for end in ENDS if name + end in dataset}
    names |= {name.removesuffix("_s") + "_ms": name for name in known if name.endswith("_s")}
    names |= {alias.removeprefix(prefix): name for alias, name in names.items()}
    return _look_up(option, given, names, [name.removeprefix(prefix) for name in known])


def find_dim(option: str, given: str, dataset: xr.Dataset) -> str:
    """Return the swept dimension that the user means by `given`, its name or its whole key.

    An unknown one raises an InputError that names the command's `option` and the choices.
    """
    dims = swept_dims(dataset)
    names = {key_of_dim(dataset, dim) + end: dim for dim in dims for end in ("", ".name")}
    return _look_up(option, given, names | {dim: dim for dim in dims}, dims)


def _look_up(option: str, given: str, names: Mapping[str, str], listed: Sequence[str]) -> str:
    if given not in names:
        expected = f"one of {', '.join(listed)}" if listed else "none, as the result has no choice"
        raise InputError(f"{option}: got {given}, expected {expected}.{nearest(given, listed)}")
    return names[given]


def requirement(dataset: xr.Dataset) -> xr.DataArray:
    """Return each point's `protocol.p_req`, or NaN where the result does not say."""
    if REQUIRED in dataset:
        return dataset[REQUIRED]
    config = config_of(dataset)
    fixed = config.get("protocol", {}).get("p_req", np.nan)
    required = dataset["failed"].copy(data=np.full(dataset["failed"].shape, fixed, float))
    for dim in (*swept_dims(dataset), *fixed_coordinates(dataset)):
        coordinate, key = dataset[dim], key_of_dim(dataset, dim)
        if key == "protocol.p_req":
            return coordinate.broadcast_like(required)
        if isinstance(cases := config.get("sweep", {}).get(key), dict):
            for label, case in cases.items():
                if "protocol.p_req" in case:
                    required = required.where(coordinate != spelled(label), case["protocol.p_req"])
    return required


def selected(results: Sequence[xr.Dataset], choices: Sequence[str]) -> list[xr.Dataset]:
    """Return the results, each narrowed by the `KEY=VALUE,VALUE` choices whose key it sweeps.

    It raises an InputError if no result sweeps a key, or one that does lacks a value.
    """
    results = list(results)
    for choice in choices:
        key, equals, values = choice.partition("=")
        if not equals:
            raise InputError(f"--select: got {choice}, expected KEY=VALUE or KEY=VALUE,VALUE.")
        dims, refusal = {}, None
        for number, result in enumerate(results):
            try:
                dims[number] = find_dim("--select", key.strip(), result)
            except InputError as error:
                refusal = refusal or error
        if refusal and not dims:
            raise refusal
        for number, dim in dims.items():
            results[number] = narrowed("--select", results[number], dim, values)
    return results


def narrowed(option: str, result: xr.Dataset, dim: str, values: str) -> xr.Dataset:
    """Return the result at the comma-separated `values` of `dim`, in their order, or refuse one.

    The dimension stays, even with one value.
    """
    labels = list(map(spelled, result[dim].values.tolist()))
    key, places = key_of_dim(result, dim), []
    for word in [values] if values in labels else map(str.strip, values.split(",")):
        with contextlib.suppress(InputError):  # a value with a unit, as it was swept
            if word not in labels and key in KEYS:
                word = spelled(KEYS[key].clean(key, word))
        with contextlib.suppress(ValueError):
            word = word if word in labels else spelled(float(word.replace("−", "-")))
        if word not in labels:
            listed = ", ".join(labels if len(labels) <= 20 else [*labels[:20], "..."])
            raise InputError(f"{option}: got {dim}={word}, expected one of {listed}.")
        places.append(labels.index(word))
    return result.assign_coords({dim: result[dim]}).isel({dim: list(dict.fromkeys(places))})
