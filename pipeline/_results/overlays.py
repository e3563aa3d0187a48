"""Several runs as one result, along a dimension that says what differs between them."""

import itertools
import json
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bsm_core import InputError, Scenario
from bsm_core._for_pipeline import PROTOCOLS, SPECS, Setup
from pipeline._config import KEYS, flatten
from pipeline._plan import short_names, spelled, without_float_noise
from pipeline._results.contents import (
    REQUIRED,
    config_of,
    fixed_coordinates,
    key_of_dim,
    requirement,
    swept_dims,
)
from pipeline._results.dataset import coordinate_of
from pipeline._results.display_names import setting_in_words

_MOST_POINTS = 1_000_000
_MOST_NAMED = 3
_NO_CASE = "no case"
_NOT_COMPARED = ("sweep", "figure", "design.")
_VARIES = object()
"""In place of a setting that is not the same at all of a run's points."""


class Overlay(NamedTuple):
    """The joined result, with each run's label and all the settings that set it apart.

    Where a run has no point, every variable is NaN, and so is `failed`.
    """

    dataset: xr.Dataset
    labels: list[str]
    differences: list[dict[str, Any]]


def overlay(
    results: Sequence[xr.Dataset], names: Sequence[str], labels: Sequence[str] = ()
) -> Overlay:
    """Join several results along a new dimension, each on its own grid.

    The runs are labelled by `labels`, or else by the settings that differ. `names` stand in
    messages, and tell apart runs whose settings are the same.
    """
    for result, name in zip(results, names, strict=True):
        if "failed" not in result:
            raise InputError(f"{name}: got a study, expected a point or a sweep to overlay.")
    if labels and (len(labels) != len(results) or len(set(labels)) != len(labels)):
        raise InputError(
            f"--label: got {len(set(labels))} distinct labels for {len(results)} results, "
            "expected one for each."
        )
    swept = [_swept_values(result, name) for result, name in zip(results, names, strict=True)]
    axes = list(dict.fromkeys(key for own in swept for key in own))
    settings = [_settings_by_key(result) for result in results]
    differences = _differences(settings, axes)

    keys = list(dict.fromkeys(key for own in differences for key in own))
    short = dict(zip(axes + keys, short_names(axes + keys), strict=True))

    runs = _run_coordinate(differences, short, labels, names)
    coordinates = {str(runs.dims[0]): runs}
    places: list[list[list[int]]] = [[] for _ in results]  # each run's indices on each axis
    for axis in axes:
        owns = [
            mine[axis] if axis in mine else _unswept_value(axis, fixed, mine)
            for mine, fixed in zip(swept, settings, strict=True)
        ]
        union = {spelled(value): value for own in owns for value in own or ()}
        index = {text: number for number, text in enumerate(union)}
        for place, own in zip(places, owns, strict=True):
            place.append([index[spelled(value)] for value in own or union.values()])
        coordinates[short[axis]] = coordinate_of(short[axis], axis, list(union.values()))
    joined = xr.Dataset(coords=coordinates)
    if (points := math.prod(joined.sizes.values())) > _MOST_POINTS:
        raise InputError(
            f"The runs' grids together have {points:,} points, expected at most "
            f"{_MOST_POINTS:,}. Narrow them with --select."
        )
    for number, (result, place) in enumerate(zip(results, places, strict=True)):
        _copy_run(joined, list(coordinates), result, axes, (number, *np.ix_(*place)))

    first = results[0]
    shared = [n for n in fixed_coordinates(first) if key_of_dim(first, n) not in (*axes, *keys)]
    joined = joined.assign_coords({n: first[n].variable for n in shared if n not in joined})
    return Overlay(joined, list(labels) or _run_labels(differences, short, names), differences)


def _run_coordinate(
    differences: Sequence[Mapping[str, Any]],
    short: Mapping[str, str],
    labels: Sequence[str],
    names: Sequence[str],
) -> xr.Variable:
    """Make the runs' coordinate: the values of the one key that differs, or else labels."""
    keys = {key for own in differences for key in own}
    values = [value for own in differences for value in own.values()]
    if not labels and len(keys) == 1 and len(set(map(spelled, values))) == len(names):
        runs = coordinate_of(short[min(keys)], min(keys), values)
    else:
        dim = "overlaid_run" if "run" in short.values() else "run"
        runs = coordinate_of(dim, "run", labels or _run_labels(differences, short, names))
    runs.attrs["overlaid"] = 1
    return runs


def _copy_run(
    joined: xr.Dataset, dims: list[str], result: xr.Dataset, axes: list[str], place: tuple[Any, ...]
) -> None:
    """Copy one run's numeric variables into `joined` at the index `place`, adding those it lacks.

    `axes` are the keys that any run sweeps. `dims` are the runs' dimension, then one for each axis.
    """
    own = {key_of_dim(result, dim): dim for dim in swept_dims(result)}
    order = [own[axis] for axis in axes if axis in own]
    sizes = [result.sizes[own[axis]] if axis in own else 1 for axis in axes]
    for name, variable in result.assign({REQUIRED: requirement(result)}).data_vars.items():
        if set(variable.dims) != set(order) or not (
            variable.dtype.kind in "biuf" or name == "failed"
        ):
            continue
        if name not in joined:
            empty = np.full([joined.sizes[dim] for dim in dims], np.nan)
            joined[name] = dims, empty, dict(variable.attrs)
        elif str(name).startswith("links_met") and joined[name].attrs != variable.attrs:
            joined[name].attrs["long_name"] = f"{name}, by each run's own criterion"
        joined[name].values[place] = variable.transpose(*order).to_numpy().reshape(sizes)


def _swept_values(result: xr.Dataset, name: str) -> dict[str, list[Any]]:
    swept = {key_of_dim(result, dim): result[dim].values.tolist() for dim in swept_dims(result)}
    for key, values in swept.items():
        if len(set(values)) < len(values):
            raise InputError(f"{name}: got a value of {key} twice, expected distinct ones.")
    return swept


def _settings_by_key(result: xr.Dataset) -> dict[str, Any]:
    """Return a result's settings by dotted key, with `_VARIES` for those that are swept.

    A key that is newer than the result has its default.
    """
    config = config_of(result)
    varied = set()
    for key, values in config.get("sweep", {}).items():
        cases = values.values() if isinstance(values, dict) else [[key]]
        varied |= {changed.removesuffix(".name") for case in cases for changed in case}
    found = {
        key: _VARIES if {key, key.partition(".")[0]} & varied else spec.default
        for key, spec in SPECS.items()
    }
    found |= {k: v for k, v in flatten(config).items() if not k.startswith(_NOT_COMPARED)}
    found = {key.removesuffix(".name"): value for key, value in found.items()}
    for group in "protocol", "codebook", "channel":  # a plug-in leaves the name at its default
        found[group] = found.pop(f"{group}._target_", None) or found[group]
    found |= dict.fromkeys(varied, _VARIES)
    return found | {key_of_dim(result, n): result[n].item() for n in fixed_coordinates(result)}


def _differences(
    settings: Sequence[Mapping[str, Any]], axes: Sequence[str]
) -> list[dict[str, Any]]:
    """Return each run's values of the keys that differ between the runs, except the swept `axes`.

    The `sampling.*` keys count only if the others do not tell all the runs apart.
    """
    differing = []
    for key in dict.fromkeys(key for own in settings for key in own if key not in axes):
        default = KEYS[key].default if key in KEYS else None
        values = [own.get(key, default) for own in settings]
        values = [default if value is _VARIES else value for value in values]
        if len(set(map(spelled, values))) > 1:
            differing.append(key)
    physical = [key for key in differing if not key.startswith("sampling.")]

    def values_of(keys: Sequence[str]) -> list[dict[str, Any]]:
        """Return each run's values of these keys, with groups first and beamwidths last."""
        ranked = sorted(keys, key=lambda key: ("." in key, key.endswith("_width")))
        return [{k: own.get(k) for k in ranked if own.get(k) is not _VARIES} for own in settings]

    distinct = len({repr(own) for own in values_of(physical)}) == len(settings)
    return values_of(physical if distinct else differing)


def _setting_text(key: str, name: str, value: Any) -> str:
    """Word a setting for a legend: a file without its folder, and a width to four digits."""
    if key == "channel.file" and value:
        value = Path(value).name
    elif key.endswith("_width") and isinstance(value, float):
        value = f"{value:.4g}"
    return setting_in_words(name, KEYS[key].unit if key in KEYS else "1", spelled(value))


def _run_labels(
    differences: Sequence[Mapping[str, Any]], short: Mapping[str, str], names: Sequence[str]
) -> list[str]:
    """Label each run by its first differing settings, and by its name if those do not suffice."""
    labels = []
    for own in differences:
        parts = [_setting_text(key, short[key], value) for key, value in own.items()]
        named, more = ", ".join(parts[:_MOST_NAMED]), len(parts) - _MOST_NAMED
        labels.append(f"{named} and {more} more" if more > 0 else named)
    uses, twins = Counter(labels), Counter(names)
    names = [name if twins[name] == 1 else f"{name} #{n + 1}" for n, name in enumerate(names)]
    return [
        label if label and uses[label] == 1 else ": ".join(filter(None, [name, label]))
        for label, name in zip(labels, names, strict=True)
    ]


def _unswept_value(
    key: str, settings: Mapping[str, Any], swept: Mapping[str, list[Any]]
) -> list[Any] | None:
    """Return, in a list, a run's value of a key that only other runs sweep.

    None means that the key has no effect, so the run holds at all its values. The value is "varied"
    if the run changes it through another key, and "no case" if the run has no such key.
    """
    value = settings.get(key, _VARIES)
    if value is _VARIES:
        return ["varied" if key in settings else _NO_CASE]
    if _is_superseded(key, settings) or _has_no_effect(key, settings, swept):
        return None
    if key == "codebook.bs_width" and value is None:
        size = {name: settings[f"array.{name}"] for name in ("bs_elements", "bs_rows")}
        if _VARIES not in size.values():
            return [without_float_noise(replace(Scenario().array, **size).bs.narrowest)]
    return [value]


def _is_superseded(key: str, settings: Mapping[str, Any]) -> bool:
    """Tell whether another setting has taken the key's place, and left it at its default."""
    if key in ("channel.kappa_db", "channel.paths"):
        return settings["channel"] not in ("rician", _VARIES)
    powers = settings["link.tx_power_dbm"], settings.get("link.eirp_limit_dbm")
    return key == "link.snr_db" and powers != (None, None)


def _has_no_effect(key: str, settings: Mapping[str, Any], swept: Mapping[str, list[Any]]) -> bool:
    """Tell whether the key has no effect at any point of a run, by the `needs` of its spec.

    It is False where the stored settings cannot say, as for a plug-in or a sweep over cases.
    """
    specs = {name.removesuffix(".name"): spec for name, spec in KEYS.items()}
    if key not in specs or swept.keys() - specs.keys():
        return False
    for place in itertools.product(*swept.values()):
        given = dict(settings) | dict(zip(swept, map(_label_as_setting, place), strict=True))
        values = {name: given.get(name.removesuffix(".name"), _VARIES) for name in SPECS}
        values = {name: SPECS[name].default if x is _VARIES else x for name, x in values.items()}
        traits = PROTOCOLS.get("blind" if values["measure"] == "ceiling" else given["protocol"])
        if traits is None or given.get("protocol._target_"):
            return False
        setup = Setup(values, traits)
        if key not in traits.ignores and all(need.holds(setup) for need in specs[key].needs):
            return False
    return True


def _label_as_setting(label: Any) -> Any:
    try:
        return json.loads(label) if isinstance(label, str) else label
    except ValueError:
        return label
