"""Sweeps, files and pictures around `bsm_core`.

The names below are the public interface. Modules that start with an underscore are private.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pipeline._api import plot, simulate
    from pipeline._files.deepmimo import site_from_deepmimo
    from pipeline._files.path_table import read_site, write_site
    from pipeline._files.sionna import site_from_sionna

__all__ = ["plot", "read_site", "simulate", "site_from_deepmimo", "site_from_sionna", "write_site"]

# Imported on first use, which keeps `bsm --help` and a scheduler's start quick.
_HOMES = {
    "plot": "_api",
    "simulate": "_api",
    "read_site": "_files.path_table",
    "write_site": "_files.path_table",
    "site_from_deepmimo": "_files.deepmimo",
    "site_from_sionna": "_files.sionna",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pipeline' has no attribute {name!r}")
    return getattr(importlib.import_module(f"pipeline.{_HOMES[name]}"), name)
