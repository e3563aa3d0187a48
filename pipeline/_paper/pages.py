"""What the generated pages share: sentences and tables in Markdown, and numbers for DVC."""

import json
import math
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bsm_core import InputError
from pipeline._plan import spelled

_MOST_POINTS = 100
_SCALES = {"p_link": 1, "p_e2e": 1, "time_to_lock_s": 1e3}


def joined(parts: Sequence[str]) -> str:
    """Return `a, b and c`, or join with semicolons if the parts have commas of their own."""
    if any(", " in part for part in parts):
        return "; ".join(parts)
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def listed(values: Any, form: str = ".2g") -> str:
    return joined([f"{float(value):{form}}" for value in np.ravel(values)])


def page_table(head: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table. A `|` in a cell, as a user's label may have, stays text."""
    lines = (" | ".join(cell.replace("|", "\\|") for cell in row) for row in (head, *rows))
    first, *others = (f"| {line} |" for line in lines)
    return "\n".join([first, "|---" * len(head) + "|", *others])


def paragraph(text: str, indent: str = "") -> str:
    """Wrap a paragraph to the docs' width, with `indent` before all lines but the first."""
    return textwrap.fill(
        text, 100, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def metrics_bytes(metrics: dict[str, Any]) -> bytes:
    return (json.dumps(metrics, indent=2, ensure_ascii=False, allow_nan=False) + "\n").encode()


def sweep_metrics(data: xr.Dataset) -> dict[str, Any]:
    """Return each point's finite `p_link`, `p_e2e` and `time_to_lock_ms`, to three decimals.

    They are nested by the point's labels, one level for each swept key. A result without `p_e2e`,
    or with over 100 points, raises an InputError.
    """
    if "p_e2e" not in data or data["p_e2e"].size > _MOST_POINTS:
        raise InputError(
            f"Got another result, expected whole attempts at {_MOST_POINTS} points or fewer."
        )
    metrics: dict[str, Any] = {}
    dims = data["p_e2e"].dims
    for place in np.ndindex(data["p_e2e"].shape):
        point, branch = data.isel(dict(zip(dims, place, strict=True))), metrics
        for dim in dims:
            branch = branch.setdefault(spelled(point[dim].item()), {})
        for name, scale in _SCALES.items():
            if name in point and math.isfinite(value := scale * float(point[name])):
                branch[name.replace("lock_s", "lock_ms")] = round(value, 3)
    return metrics
