"""A replayed trial as a dataset, and as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bsm_core._for_pipeline import aligned
from pipeline._results.trials import OUTCOMES, labels_of, numbered

_PLACES = {"bs": "the BS", "tag": "the tag", "receive": "the BS's receiver"}
_OF_PATHS = {
    "gain_db": ("Gain of the path, without the elements' patterns", "dB"),
    "tag": ("The tag whose path it is", "1"),
    "phase_deg": ("Phase of the path", "degree"),
} | {
    f"{end}_{axis}": (f"Direction cosine {axis} of the path at {_PLACES[end]}", "1")
    for end in ("bs", "tag")
    for axis in "uv"
}
_OF_STEPS = {
    "phase": ("Phase of the step", "1"),
    "step_tag": ("The tag whose step it is", "1"),
    "start_s": ("Start of the step", "s"),
    "end_s": ("End of the step", "s"),
    "energy": ("Energy over that of the noise", "1"),
    "threshold": ("Threshold on the energy", "1"),
    "beam_power": ("Power of the strongest receive beam over the noise", "1"),
    "beam_threshold": ("Threshold on that power", "1"),
    "redrawn": ("Drawn for this replay, given that the frame did not trigger", "1"),
    "heard": ("The tag got the command", "1"),
} | {
    f"{end}_beam_{part}": (f"{words} of the codeword of {place}", "1")
    for end, place in _PLACES.items()
    for part, words in {
        "index": "Number",
        "u": "Centre u",
        "v": "Centre v",
        "width": "Width",
    }.items()
}
_OF_TAGS = "outcome", "link", "frames", "time_in_queue_s", "time_to_lock_s", "locked_snr_db"
_MOST_PATHS, _MOST_FRAMES, _MOST_STEPS = 10, 20, 200


def replay_dataset(
    trial: int, record: Mapping[str, Any], paths: Mapping[str, Any], steps: Mapping[str, Any]
) -> xr.Dataset:
    """Label a trial's record, its paths, which get the prefix `path_`, and its steps."""
    dataset = xr.Dataset({n: (["tag"] * np.ndim(x), x, labels_of(n)) for n, x in record.items()})
    if "tag" in dataset.dims:
        dataset["tag"] = numbered("tag", dataset.sizes["tag"])
    for dim, prefix, columns, labels in (
        ("path", "path_", paths, _OF_PATHS),
        ("step", "", steps, _OF_STEPS),
    ):
        for name, values in columns.items():
            attrs = dict(zip(("long_name", "units"), labels[name], strict=True))
            dataset[prefix + name] = (
                dim,
                values.astype(object) if name == "phase" else values,
                attrs,
            )
    return dataset.assign_coords(trial=((), trial, {"long_name": "Trial", "units": "1"}))


def is_replay(dataset: xr.Dataset) -> bool:
    return {"outcome", "path_gain_db", "phase"} <= dataset.keys()


def replay_summary(replay: xr.Dataset) -> str:
    """Return one sentence on how the trial ended."""
    if "tag" in replay.dims:
        counts = np.bincount(replay["outcome"], minlength=len(OUTCOMES))
        ends = [f"{n} {x.replace('_', ' ')}" for n, x in zip(counts, OUTCOMES, strict=True) if n]
        last_s = float(replay["time_to_lock_s"].fillna(0).max())
        last = f". The last timely lock ends after {1e3 * last_s:.3g} ms" if last_s else ""
        return f"Trial {int(replay['trial'])}, {counts.sum()} tags: {', '.join(ends)}{last}"
    words = f"Trial {int(replay['trial'])}: {OUTCOMES[int(replay['outcome'])].replace('_', ' ')}"
    if "time_limit_s" not in replay:
        return words
    spent_s = sum(float(x) for name, x in replay.items() if str(name).startswith("time_in_"))
    limit = f"a time limit of {1e3 * float(replay['time_limit_s']):.3g} ms"
    if np.isnan(spent_s):
        return f"{words} within {limit}"
    snr_db = float(replay.get("locked_snr_db", np.nan))
    at = f" at {snr_db:.1f} dB" if np.isfinite(snr_db) else ""
    return f"{words}. Locked after {1e3 * spent_s:.3g} ms{at}, with {limit}"


def replay_text(replay: xr.Dataset) -> str:
    """Return the record, the first paths and the steps as tables, with a long search cut short."""
    if "tag" in replay.dims:
        return _inventory_text(replay)
    record = [[str(n), _cell(x.item())] for n, x in replay.items() if not x.dims and n != "outcome"]
    parts = [f"{replay_summary(replay)}.", aligned(record)]
    strongest = 1 + np.argsort(-replay["path_gain_db"].to_numpy()[1:], kind="stable")
    parts.append(_table(replay, "path", [0, *strongest][:_MOST_PATHS]))
    if count := replay.sizes["step"]:
        shown = replay.drop_vars([n for n in map(str, replay) if n.endswith(("width", "index"))])
        first = max(int((replay["phase"] == "discovery").sum()) - _MOST_FRAMES, 0)
        parts.append(_table(shown, "step", list(range(first, count)[:_MOST_STEPS])))
    if redrawn := int(replay["redrawn"].sum()):
        parts.append(
            f"The run did not keep {redrawn:,} of the frames. They are redrawn here, given that "
            "they did not trigger."
        )
    return "\n\n".join(parts)


def service_order(replay: xr.Dataset) -> list[int]:
    """List an inventory's tags in the order of their alignments, and then those that had none."""
    aligned_tags = replay["step_tag"].to_numpy()[replay["phase"].to_numpy() != "discovery"]
    return list(dict.fromkeys([*aligned_tags.tolist(), *range(replay.sizes["tag"])]))


def _inventory_text(replay: xr.Dataset) -> str:
    shown = replay[[name for name in _OF_TAGS if name in replay]]
    shown["outcome"] = "tag", np.array(OUTCOMES, object)[replay["outcome"]]
    rest = "Each tag's paths and steps are in a replay that is saved as .nc."
    return f"{replay_summary(replay)}.\n\n{_table(shown, 'tag', service_order(replay))}\n{rest}"


def _table(replay: xr.Dataset, dim: str, rows: list[int]) -> str:
    columns = {dim: rows} | {
        str(name).removeprefix("path_"): x.to_numpy()[rows].tolist()
        for name, x in replay.items()
        if x.dims == (dim,) and (name != "redrawn" or x.any())
    }
    cells = [[name, *map(_cell, values)] for name, values in columns.items()]
    hidden = replay.sizes[dim] - len(rows)
    table = aligned([list(row) for row in zip(*cells, strict=True)])
    return (
        f"{table}\nThe other {hidden:,} {dim}s are in a replay that is saved as .nc."
        if hidden
        else table
    )


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "-"
    if isinstance(value, float):
        return "-" if np.isnan(value) else f"{value:.5g}"
    return str(value)
