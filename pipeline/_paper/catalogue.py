"""The paper's figures, by the name that `figure` takes."""

import warnings
from collections.abc import Callable

import xarray as xr
from matplotlib.figure import Figure

from bsm_core import InputError
from pipeline._figures import style
from pipeline._paper import (
    comparison_figure,
    phase_figures,
    radio_figures,
    study_figures,
    success_figures,
)
from pipeline._results import config_of, swept_dims

_GRID = {"scr_db", "kappa_db", "bs_width", "tag_width", "scheme"}
_RANGES = {"distance_m", "phase_noise_dbc_hz", "receiver", "oscillators"}
_PROTOCOLS = {"condition", "protocol", "tag_width"}

FIGURES: dict[str, tuple[Callable[[xr.Dataset], Figure], set[str]]] = {
    "patterns": (study_figures.patterns, set()),
    "tag_energy": (study_figures.tag_energy, set()),
    "spectra": (study_figures.spectra, set()),
    "timeline": (study_figures.timeline, set()),
    "discovery_resource": (phase_figures.discovery_resource, {"tag_width", "snr_db", "model"}),
    "discovery_waveform": (phase_figures.discovery_waveform, {"tag_width", "waveform", "source"}),
    "outage_array": (phase_figures.outage_array, {"bs_elements", "kappa_db", "model"}),
    "outage_width": (phase_figures.outage_width, {"bs_width", "regime", "model"}),
    "feasible_region": (success_figures.feasible_region, {"bs_width", "tag_width", "model"}),
    "lock_quality": (success_figures.lock_quality, _GRID),
    "protocols": (comparison_figure.protocols, _PROTOCOLS),
    "comparison": (comparison_figure.protocols, {"draws", "condition", "scheme", "tag_width"}),
    "tuned_comparison": (comparison_figure.tuned_comparison, {"condition"}),
    "tag_switching": (comparison_figure.tag_switching, {"tag_switch_s"}),
    "tag_widths": (comparison_figure.tag_widths, _PROTOCOLS),
    "false_peaks": (phase_figures.false_peaks, {"tag_width", "kappa_db", "model"}),
    "outage_paths": (phase_figures.outage_paths, {"kappa_db", "bs_elements", "paths", "model"}),
    "broadening": (phase_figures.broadening, {"kappa_db", "snr_db", "bs_sweep", "model"}),
    "reliability": (success_figures.reliability, {"kappa_db", "model"}),
    "readings": (success_figures.readings, set()),
    "imperfections": (radio_figures.imperfections, {"imperfection", "protocol"}),
    "leakage": (radio_figures.leakage, {"tx_power_dbm", "isolation_db", "protocol"}),
    "chains": (radio_figures.chains, {"bs_chains", "settings", "protocol"}),
    "phase_noise": (radio_figures.phase_noise, _RANGES),
    "inventory": (radio_figures.inventory, {"count", "protocol"}),
    "speed": (radio_figures.speed, {"speed_mps", "doppler_search_mps", "protocol"}),
}
"""By a config's `figure`: the drawing, and the swept dimensions that it needs."""


def check_figure(name: str | None) -> None:
    if name is not None and name not in FIGURES:
        raise InputError(f"figure: got {name}, expected one of {', '.join(FIGURES)}.")


def own_figure(dataset: xr.Dataset) -> Figure | None:
    """Draw the paper's figure that a result's config names as its `figure`.

    Returns None if it names none or the swept keys differ, and with a warning if the drawing fails.
    """
    name = config_of(dataset).get("figure")
    if name not in FIGURES or FIGURES[name][1] != set(swept_dims(dataset)):
        return None
    try:
        with style.styled():
            return FIGURES[name][0](dataset)
    except (KeyError, IndexError, StopIteration, TypeError, ValueError) as error:
        warnings.warn(f"The result does not fit figure={name} ({error}).", stacklevel=1)
        return None
