"""Which picture a result gets, and saving it so that equal pictures give equal files."""

import io
import warnings
from collections.abc import Callable
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from bsm_core._fields import InputError
from pipeline._figures import comparison, curves, maps, offline, style, traces
from pipeline._figures.general import draw_sweep
from pipeline._figures.links import draw_links
from pipeline._results.dataset import config_of
from pipeline._results.table import headline

FORMATS: dict[str, dict[str, Any]] = {
    ".png": {"Software": None},
    ".pdf": {"CreationDate": None},
    ".svg": {"Date": None},
}

_GRID = {"scr_db", "kappa_db", "bs_width", "tag_width", "scheme"}
FIGURES: dict[str, tuple[Callable[[xr.Dataset], Figure], set[str]]] = {
    "patterns": (offline.patterns, set()),
    "tag_energy": (offline.tag_energy, set()),
    "spectra": (traces.spectra, set()),
    "timeline": (traces.timeline, set()),
    "discovery_resource": (curves.discovery_resource, {"tag_width", "snr_db", "model"}),
    "discovery_waveform": (curves.discovery_waveform, {"tag_width", "waveform", "source"}),
    "outage_array": (curves.outage_array, {"bs_elements", "kappa_db", "model"}),
    "outage_width": (curves.outage_width, {"bs_width", "regime", "model"}),
    "feasible_region": (maps.feasible_region, {"bs_width", "tag_width", "model"}),
    "lock_quality": (maps.lock_quality, _GRID),
    "protocols": (comparison.protocols, {"condition", "protocol", "tag_width"}),
}
"""By a config's `figure`: the drawing, and the swept dimensions that it needs."""


def check_figure(name: str | None) -> None:
    """Refuse a `figure` that does not exist."""
    if name is not None and name not in FIGURES:
        raise InputError(f"figure: got {name}, expected one of {', '.join(FIGURES)}.")


def draw_result(
    dataset: xr.Dataset, quantity: str | None = None, x: str | None = None
) -> dict[str, Figure]:
    """`result`, and for a traced site `links`. An experiment whose sweep was changed may no longer
    fit its own figure, and then gets the general one."""
    name = config_of(dataset).get("figure")
    swept = set(dataset["failed"].dims) if "failed" in dataset else set()
    with style.styled():
        if name in FIGURES and FIGURES[name][1] == swept and not (quantity or x):
            try:
                return {"result": FIGURES[name][0](dataset)}
            except (KeyError, IndexError, TypeError, ValueError) as error:
                warnings.warn(f"The result does not fit figure={name} ({error}).", stacklevel=1)
        figures = {"result": draw_sweep(dataset, quantity, x)}
        by_link = quantity if f"link_{quantity}" in dataset else headline(dataset)
        if f"link_{by_link}" in dataset and dataset[f"link_{by_link}"].notnull().any():
            figures["links"] = draw_links(dataset, str(by_link))
    return figures


def figure_bytes(figure: Figure, suffix: str) -> bytes:
    """The content of a file with this ending."""
    buffer = io.BytesIO()
    with style.styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format=suffix[1:], metadata=FORMATS[suffix])
    return buffer.getvalue()
