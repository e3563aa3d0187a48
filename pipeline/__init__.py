"""Sweeps, files and pictures around `bsm_core`, for scripts and notebooks.

`load_scenario` reads configs as the command does, `simulate` runs a scenario or a sweep, and `plot`
draws the result. The other functions read and write users' files. The names in `__all__` are the
public interface, and each is imported on first use. Names with a leading underscore are private.
"""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from bsm_core import __version__ as __version__
    from pipeline._api import load_scenario, plot, replay, simulate
    from pipeline._designs import save_design
    from pipeline._readers import (
        read_pattern,
        read_site,
        site_from_deepmimo,
        site_from_rays,
        site_from_sionna,
        write_site,
    )
    from pipeline._results import kept_trials, paired_differences, trial_quantiles
else:
    __getattr__ = lazy_getattr(__name__, __file__)

__all__ = [
    "kept_trials",
    "load_scenario",
    "paired_differences",
    "plot",
    "read_pattern",
    "read_site",
    "replay",
    "save_design",
    "simulate",
    "site_from_deepmimo",
    "site_from_rays",
    "site_from_sionna",
    "trial_quantiles",
    "write_site",
]


def __dir__() -> list[str]:
    """Return the public names too, which `help` and tab completion would miss until imported."""
    return [*__all__, "__version__", *(name for name in globals() if name.startswith("__"))]
