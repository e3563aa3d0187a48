"""What MLflow gets of a saved folder: an entry for the whole, and one for each point of a sweep."""

import contextlib
import itertools
import json
import math
import re
import shlex
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bsm_core import InputError
from bsm_core._for_pipeline import with_interval
from pipeline._designs import design_metrics, open_design
from pipeline._io import read_bytes
from pipeline._plan import spelled
from pipeline._results import ENDS, headline, open_result, result_table, swept_dims
from pipeline._run import RECORD, point_folders, recorded_files
from pipeline._tracking.parameters import Values, changed, in_common, parameters_of, settings_of

_SETTINGS = "parameters", "chosen", "budget"
_UNNAMED_FOLDER = re.compile(r"\d{8}-\d{6}-")
_NOT_IN_A_NAME = re.compile(r"[+~]*(cluster|tracking|output|experiment|design\.solve)\b|-")


@dataclass(frozen=True, kw_only=True)
class Entry:
    """One run of MLflow's. `answer` is plain text, whose first paragraph says the most.

    `chosen` are the settings that are not defaults, and `budget` what a link budget made of them.
    `files` are by their place among the artifacts.
    """

    name: str = ""
    answer: str
    parameters: Values
    chosen: Values
    budget: Values
    metrics: Values
    files: dict[str, Path] = field(default_factory=dict)
    failed: bool = False


def read_record(folder: Path) -> dict[str, Any]:
    content = read_bytes(folder / RECORD)
    try:
        record = dict(json.loads(content))
        record["id"], record["files"], record["tracking"]
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{folder / RECORD}: got something else, expected a run's record."
        ) from None
    return record


class SavedRun:
    """A run's or a design's folder. `axes` has each swept key's labels as they are typed."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.record = folder, read_record(folder)
        self.is_design = "report.txt" in self.record["files"]
        is_one_design = "design.json" in self.record["files"]
        self._dataset = xr.Dataset() if is_one_design else open_result(folder / "result.nc")
        self._dims = swept_dims(self._dataset)
        self.axes = {
            str(axis.attrs.get("key", axis.name)): list(map(spelled, axis.values.tolist()))
            for axis in (self._dataset[dim] for dim in self._dims)
        }
        self.headline = headline(self._dataset)
        self._errors = {x["point"]: x["error"] for x in self.record["failures"]}
        self._designs = point_folders(self.record)

    def whole(self) -> Entry:
        """Return the entry of the parent run."""
        if not self.axes:
            entry = _design(self.folder) if self.is_design else next(self.points())
            return replace(entry, name=self._name(), files=_files(self.folder))
        files = _files(self.folder)
        for name in [] if self.record["tracking"]["point_runs"] else self._designs:
            files |= {f"{name}/{x}": path for x, path in _files(self.folder / name).items()}
        counted = (x for x in ("trials", "failed", "capped", "feasible") if x in self._dataset)
        totals = {name: float(self._dataset[name].sum()) for name in counted}
        shared: dict[str, Values] = {}
        for point, part in ((p, x) for p in self.points() for x in _SETTINGS):
            own = getattr(point, part)
            shared[part] = in_common(shared.get(part, own), own)
        swept = {f"sweep.{key}": ",".join(labels) for key, labels in self.axes.items()}
        shared["parameters"] = swept | shared["parameters"]
        return Entry(
            name=self._name(),
            answer=self._answer_of_sweep(),
            metrics=totals | {"points": self._dataset["failed"].size},
            files=files,
            failed=bool(self._errors),
            **shared,
        )

    def points(self) -> Iterator[Entry]:
        """Yield each point's entry, in the sweep's order. A swept number is a metric too."""
        count = math.prod(map(len, self.axes.values()))
        grid = zip(itertools.product(*self.axes.values()), self._point_metrics(), strict=True)
        for index, (labels, metrics) in enumerate(grid):
            point = (self.record.get("points") or [{}])[index]
            error = self._errors.get(point.get("label"))
            if self._designs:
                entry = _design(self.folder / self._designs[index])
            else:
                answer = f"Failed: {_one_line(error)}" if error else self._answer(metrics)
                entry = _entry(self.record, point, answer, metrics)
            numbers = {f"sweep.{k}": number(x) for k, x in zip(self._dims, labels, strict=True)}
            yield replace(
                entry,
                name=f"{index + 1:0{len(str(count))}} {self._label(labels)}",
                metrics=entry.metrics | metrics | numbers,
                failed=bool(error),
            )

    def columns(self) -> list[str]:
        """List the metrics for a table of the points: the swept numbers, and the main results."""
        main = "feasible", "limit", self.headline, "links_met", "locked_snr_db", "time_to_lock_s"
        axes = zip(self._dims, self.axes.values(), strict=True)
        numbers = [dim for dim, labels in axes if any(number(x) is not None for x in labels)]
        return [f"sweep.{dim}" for dim in numbers] + [x for x in main if x and x in self._dataset]

    def _point_metrics(self) -> Iterator[Values]:
        """Yield each point's numbers, with `log10_p_NAME` too: MLflow shows five decimals."""
        variables = self._dataset.data_vars.items()
        columns = {
            str(name): variable.to_numpy().ravel()
            for name, variable in sorted(variables, key=lambda x: x[0] != self.headline)
            if list(variable.dims) == self._dims and variable.dtype.kind in "biuf"
        }
        with np.errstate(divide="ignore"):
            columns |= {f"log10_{n}": np.log10(v) for n, v in columns.items() if n.startswith("p_")}
        for index in range(math.prod(map(len, self.axes.values()))):
            yield {name: float(values[index]) for name, values in columns.items()}

    def _label(self, labels: tuple[str, ...]) -> str:
        """Return a point's place in short, such as `snr_db=-20 guided`."""
        return " ".join(
            f"{dim}={x}" if number(x) is not None or x in ("null", "true", "false") else x
            for dim, x in zip(self._dims, labels, strict=True)
        )

    def _answer(self, metrics: Values) -> str:
        if (name := self.headline) is None:
            return f"This is the study {self.record['config'].get('study', {}).get('name')}."
        if math.isnan(metrics[name]):  # another `measure` is swept
            name = next((x for x in metrics if x[:2] == "p_" and not math.isnan(metrics[x])), name)
        estimate = with_interval(*(metrics[name + end] for end in ENDS))
        trials = f" on {metrics['trials']:,.0f} trials" if metrics["trials"] else ""
        text = f"{name} = {estimate}{trials}."
        if math.isfinite(every := metrics.get("p_all", math.nan)):
            text += f" Every tag succeeds in {every:.1%} of them."
        if math.isfinite(share := metrics.get("links_met", math.nan)):
            text += f" {share:.1%} of the site's links meet protocol.p_req."
        return text

    def _answer_of_sweep(self) -> str:
        """Return the range of the leading probability, the first failure, and the printed table."""
        if self.is_design:
            return _opening(self.folder).replace("\n", "\n\n", 1)
        lines, count = [], self._dataset["failed"].size
        if self.headline and self._dataset[self.headline].notnull().any():
            values = self._dataset[self.headline].to_numpy().ravel()
            grid = list(itertools.product(*self.axes.values()))
            low, high = (
                f"{with_interval(*values[[i, i, i]])} at {self._label(grid[i])}"
                for i in (np.nanargmin(values), np.nanargmax(values))
            )
            span = f"is {low}" if low == high else f"goes from {low} to {high}"
            lines.append(f"{self.headline} {span}.")
        for label, error in list(self._errors.items())[:1]:
            reason = _one_line(error)
            lines.append(f"{len(self._errors):,} of {count:,} points failed. At {label}: {reason}")
        return f"{' '.join(lines)}\n\n{result_table(self._dataset)}".strip()

    def _name(self) -> str:
        """Return the user's name for the run or its folder, or else what was asked."""
        record, folder = self.record, self.folder.resolve().name
        if given := record["tracking"].get("run_name"):
            return str(given)
        if not _UNNAMED_FOLDER.match(folder):
            return folder
        what = " × ".join(self._dims)
        if self.is_design:
            solved = (record["config"].get("design", {}).get("solve") or "").rpartition(".")[2]
            what = "design" + (solved and f" for {solved}") + (what and f" over {what}")
        typed = [
            re.sub(r"^\+*(\w+\.)+(?!(name|count|file|_target_)=)", "", word)
            for word in shlex.split(record.get("command", ""))
            if "=" in word and not _NOT_IN_A_NAME.match(word)
            if word.partition("=")[0].lstrip("+").removeprefix("sweep.") not in self.axes
        ]
        source = "" if record["name"] in ("run", "sweep", "design", "config") else record["name"]
        return ", ".join(filter(None, (source, what, " ".join(typed)))) or record["name"]


def number(label: str) -> float | None:
    with contextlib.suppress(ValueError):
        return float(label)
    return None


def _one_line(text: str) -> str:
    return " ".join(text.split())


def _entry(
    record: Mapping[str, Any], point: Mapping[str, Any], answer: str, metrics: Values
) -> Entry:
    return Entry(
        answer=answer,
        parameters=parameters_of(record, point),
        chosen=changed(settings_of(record, point)),
        budget=point.get("budget", {}),
        metrics=metrics,
    )


def _design(folder: Path) -> Entry:
    """Return a design's entry, which has nothing of the paper's law where that does not apply."""
    record, design = read_record(folder), open_design(folder / "design.json")
    verdict, law = design.get("verified") or design["theory"], design.pop("theory")
    metrics = {"feasible": verdict.get("feasible")} | design_metrics(design)  # shown in this order
    if law.get("applies", True):
        metrics |= design_metrics({"theory": law})
    entry = _entry(record, (record.get("points") or [{}])[0], _opening(folder), metrics)
    chosen = {k: v for k, v in entry.chosen.items() if k not in design.get("settings", {})}
    return replace(entry, chosen=chosen, files=_files(folder))


def _opening(folder: Path) -> str:
    """Return the first paragraph of a design's report."""
    return read_bytes(folder / "report.txt").decode(errors="replace").partition("\n\n")[0].strip()


def _files(folder: Path) -> dict[str, Path]:
    return {name: folder / name for name in recorded_files(folder, read_record(folder))}
