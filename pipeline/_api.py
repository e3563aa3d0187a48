"""From a scenario to a dataset and a picture, for notebooks."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import xarray as xr

from bsm_core import InputError, Sampling, Scenario
from bsm_core._scenario import SPECS
from pipeline._config.keys import nest, unknown
from pipeline._plan import Axis, Plan, expand
from pipeline._results.dataset import sweep_dataset
from pipeline._run.engine import run_points
from pipeline._run.executors import Serial
from pipeline._run.progress import Progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def simulate(
    scenario: Scenario | None = None,
    sampling: Sampling | None = None,
    *,
    sweep: Mapping[str, Iterable[Any]] | None = None,
) -> xr.Dataset:
    """The dataset that `bsm run` would save, computed in this process and written nowhere.

    `sweep` gives the values of each swept key. A point that fails is reported, and is NaN.

    >>> result = simulate(Scenario(model="theory"), sweep={"channel.kappa_db": [0, 5]})
    >>> result.p_e2e.round(3).values.tolist()
    [0.495, 0.894]
    """
    base, drawn, axes = scenario or Scenario(), sampling or Sampling(), []
    for key, values in (sweep or {}).items():
        spec = SPECS.get(key) or SPECS.get(f"{key}.name")
        if spec is None:
            raise unknown(key)
        if isinstance(values, str) or not isinstance(values, Iterable):
            raise InputError(f"{key}: got {values!r}, expected a list of values to sweep.")
        axes.append(Axis.over(key, [spec.clean(key, value) for value in values]))
    points = expand(axes, lambda changes: (base.replace(changes), drawn))
    config = nest(base.flat()) | {
        "sampling": asdict(drawn),
        "sweep": {a.key: a.labels for a in axes},
    }
    jobs = run_points(points, Serial(), None, Progress(quiet=True))
    return sweep_dataset(Plan(axes, points, config), jobs)


def plot(result: xr.Dataset, *, quantity: str | None = None, x: str | None = None) -> "Figure":
    """The picture that `bsm plot` would save, as a Matplotlib figure."""
    from pipeline._figures.draw import draw_result

    return draw_result(result, quantity, x)["result"]
