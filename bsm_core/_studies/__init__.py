"""Measurements that are not tallies of attempts: patterns, energies and single traces.

A study takes a scenario, the sampling and its own keyword options, and returns labelled arrays.
"""

from collections.abc import Callable

from bsm_core._studies import offline, traces
from bsm_core._studies.table import Table

STUDIES: dict[str, Callable[..., Table]] = {
    "patterns": offline.patterns,
    "tag_energy": offline.energies,
    "design_law": offline.design_law,
    "spectra": traces.spectra,
    "timeline": traces.timeline,
}
