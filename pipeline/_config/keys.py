"""Declares the pipeline's config keys, lists them with those of `bsm_core`, and looks keys up."""

import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bsm_core import DesignSettings, InputError, Sampling, Scenario
from bsm_core._for_pipeline import Settings, Spec, nearest, setting


def _text(default: str | None, doc: str) -> Any:
    return setting(default, doc, kind=str)


@dataclass(frozen=True, kw_only=True)
class ClusterSettings(Settings):
    """The `cluster` keys, which say where the shards run."""

    prefix = "cluster."
    name: str = setting("local", "Kind of cluster", choices=("local", "serial", "slurm", "remote"))
    workers: int | None = setting(
        None, "Workers, or jobs on a queue (null: the usable cores)", kind=int, low=1, high=10_000
    )
    address: str | None = _text(None, "`remote`: the scheduler, as tcp://HOST:PORT")
    host: str | None = _text(None, "Queues: the address on which the scheduler listens for jobs")
    queue: str | None = _text(None, "Queues: the dask-jobqueue class, such as PBSCluster")
    check: str | None = _text(None, "Queues: a command that accepts or refuses the job script")
    jobs: str | None = _text(None, "Queues: a command that lists the numbers of your live jobs")
    wait_s: float = setting(60.0, "How long to go on without any worker", unit="s", low=1, high=1e6)


@dataclass(frozen=True, kw_only=True)
class TrackingSettings(Settings):
    """The `tracking` keys, which say where runs are logged."""

    prefix = "tracking."
    name: str = setting("mlflow", "Tracker", choices=("mlflow", "none"))
    uri: str | None = _text(
        None, "MLflow's URI (null: MLFLOW_TRACKING_URI, else outputs/mlflow.db)"
    )
    experiment: str = _text("bsm", "The MLflow experiment")
    run_name: str | None = _text(None, "The run's name (null: its folder's, or what it sweeps)")
    point_runs: bool = setting(True, "Log a child run for each point of a sweep")


@dataclass(frozen=True, kw_only=True)
class OutputSettings(Settings):
    """The `output` keys, which say where files go."""

    prefix = "output."
    dir: str | None = _text(None, "The run's folder (null: a new one under outputs/)")
    overwrite: bool = setting(False, "Replace an earlier result in that folder")
    pictures: bool = setting(True, "Draw the pictures (false: leave that to `bsm plot`)")
    store: str = _text("outputs/store", "The folder that keeps finished shards")


POINT_GROUPS = ("channel", "clutter", "codebook", "protocol", "waveform", "array", "hardware")
GROUPS = (*POINT_GROUPS, "cluster", "tracking", "experiment")
PLUGIN_GROUPS = ("protocol", "codebook", "channel", "clutter")
SWEEP, SEARCH = "sweep", "design.search"
SWEEP_SECTIONS = (SWEEP, SEARCH)
"""The sections whose entries are other keys, each with several values."""
INPUTS = "inputs"
QUEUE_OPTIONS = "cluster.options"
FREE_FORM = (QUEUE_OPTIONS, "study")
"""The sections that take any key: dask-jobqueue, or the study, checks them."""


FILE_KEYS = {
    "channel.file": "channel.site",
    "array.bs_pattern": "array.bs_pattern_table",
    "array.tag_pattern": "array.tag_pattern_table",
}
"""The keys that name a file, each with the scenario's key that takes its content."""

_AXIS = "The axis that this end's pattern over theta and phi faces (null: where the power goes)"
_AXES = "+x", "-x", "+y", "-y", "+z", "-z"

SCENARIO_KEYS = Scenario.specs_by_key()
POINT_KEYS = (
    SCENARIO_KEYS
    | {"channel.file": Spec(None, "The path table of `traced`", str)}
    | {"channel.encoding": Spec(None, "Its code page, such as cp1251 (null: detected)", str)}
    | {f"array.{end}_pattern_axis": Spec(None, _AXIS, str, choices=_AXES) for end in ("bs", "tag")}
    | {f"{g}._target_": Spec(None, f"Your own {g}, as module.name", str) for g in PLUGIN_GROUPS}
    | Sampling.specs_by_key()
)
KEYS = (
    POINT_KEYS
    | ClusterSettings.specs_by_key()
    | TrackingSettings.specs_by_key()
    | OutputSettings.specs_by_key()
    | DesignSettings.specs_by_key()
    | {"figure": Spec(None, "How to draw the result", str)}
)
DEFAULTS = {key: spec.default and spec.kind(spec.default) for key, spec in KEYS.items()}
SECTIONS = {key.rpartition(".")[0] for key in KEYS} - {""} | {*SWEEP_SECTIONS, *FREE_FORM, INPUTS}

_INSTEAD_OF_HYDRA = {
    "launcher": "cluster=local runs on all cores, cluster=slurm on a queue, and cluster=remote on "
    "a Dask scheduler.",
    "sweeper": "-m sweeps a grid, and `bsm design` searches, with design.search and design.solve.",
    "mode": "-m, or a `sweep` section, makes a sweep.",
    "searchpath": "--config-dir adds a folder.",
    "": "output.dir names the folder, `sweep` lists values, and `cluster` says where they run.",
}


def name_choices(group: str) -> Collection[object]:
    """Return the values that `GROUP.name` takes, or () if there is no such key.

    Each is an option of the group, even without a file.
    """
    return KEYS[f"{group}.name"].choices if f"{group}.name" in KEYS else ()


def is_text(key: str) -> bool:
    """Return whether the key takes free text, such as a file name, which is not parsed."""
    return key in KEYS and KEYS[key].kind is str and not KEYS[key].choices


def section_of(key: str, sections: Iterable[str]) -> str | None:
    """Return the one of `sections` that the key lies in, or None."""
    return next((section for section in sections if key.startswith(f"{section}.")), None)


def is_plugin_argument(key: str) -> bool:
    """Return whether the key is an undeclared one of a group that takes a plug-in."""
    return key not in KEYS and key.partition(".")[0] in PLUGIN_GROUPS and "." in key


def is_point_key(key: str) -> bool:
    """Return whether the key may differ between the points of a run."""
    return key in POINT_KEYS or is_plugin_argument(key)


def unknown_key_error(key: str, more: Iterable[str] = ()) -> InputError:
    """Return the error for an unknown key, with a hint from the declared keys and `more`."""
    if re.match(r"hydra\b", key):
        instead = next(text for word, text in _INSTEAD_OF_HYDRA.items() if word in key)
        return InputError(f"{key}: bsm has no `hydra` node and takes no Hydra plug-ins. {instead}")
    if key in SECTIONS:
        return InputError(f"{key}: got a single value, expected the keys of this section.")
    known = [*KEYS, *more]
    same_end = [other for other in known if other.endswith("." + key.rpartition(".")[2].lower())]
    hint = (
        f" Did you mean {same_end[0]}?" if len(same_end) == 1 else nearest(key, [*known, *GROUPS])
    )
    return InputError(f"{key}: unknown key.{hint}")


def check_name(key: str) -> None:
    """Refuse a key that cannot exist. A plug-in's arguments are checked when it is loaded."""
    if not (key in KEYS or section_of(key, FREE_FORM) or is_plugin_argument(key)):
        raise unknown_key_error(key)


def in_section(section: str, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return the settings in the section, with its name removed from their keys."""
    prefix = f"{section}."
    return {k.removeprefix(prefix): v for k, v in settings.items() if k.startswith(prefix)}


def flatten(nested: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Return nested settings by dotted key, with `prefix` before each key.

    `sweep`, `design.search`, and the values in `study` and `cluster.options`, stay nested.
    """
    flat: dict[str, Any] = {}
    for name, value in nested.items():
        key = f"{prefix}{name}"
        if isinstance(value, dict) and key not in SWEEP_SECTIONS and not section_of(key, FREE_FORM):
            flat |= flatten(value, f"{key}.")
        else:
            flat[key] = value
    return flat


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Return settings by dotted key as nested mappings. This is the inverse of `flatten`."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        *parents, name = key.split(".")
        level = nested
        for parent in parents:
            level = level.setdefault(parent, {})
            if not isinstance(level, dict):
                raise InputError(f"{key}: got a key under {parent}, which is a single value.")
        if name in level:
            raise InputError(f"{key}: got a single value, and also keys under it.")
        level[name] = value
    return nested


def group_or_key(key: str) -> str:
    """Return `GROUP` for the key `GROUP.name`, which chooses an option, and any other as it is."""
    group = key.removesuffix(".name")
    return group if group in GROUPS else key
