"""CDFs, quantiles and paired differences of kept trials, each as a dataset with intervals.

The tags of one trial share its queue, so every interval counts trials, and never tags.
"""

import bisect
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import special

from bsm_core import InputError
from bsm_core._for_pipeline import QUANTITIES, check_types
from pipeline._plan import spelled
from pipeline._results.contents import ENDS, find_dim, narrowed, swept_dims
from pipeline._results.display_names import name_in_words
from pipeline._results.trials import kept_trials, trial_values

Floats = NDArray[np.float64]
TIME_TO_LOCK = "time_to_lock_s"
SHARE = "share"
_TAIL = 0.025
_CDF_STEPS = 400


def _values(trials: xr.Dataset, quantity: str) -> xr.DataArray:
    """A quantity along (*sweep, trial, tag), labelled. A time may be named with `_ms`."""
    check_types(quantity=(quantity, str))
    name = quantity[:-2] + "s" if quantity.endswith("_ms") else quantity
    values = trial_values(trials, name)
    units = QUANTITIES[name].units if name in QUANTITIES else "1"
    values.attrs = values.attrs or {"long_name": name_in_words(name, units), "units": units}
    values = values if "tag" in values.dims else values.expand_dims("tag")
    return values.transpose(*swept_dims(trials), "trial", "tag")


def _numbers(trials: xr.Dataset, quantity: str) -> xr.DataArray:
    if str(quantity).startswith("p_"):
        raise InputError(
            f"Got {quantity}, which is 0 or 1 in a trial, expected a number such as {TIME_TO_LOCK}."
        )
    return _values(trials, quantity)


def _dataset(
    failed: xr.DataArray, name: Any, ends: Floats, labels: Mapping[str, Any], like: xr.Dataset
) -> xr.Dataset:
    """Label `ends`, which is (3, *failed.shape), as a result's variable and its interval."""
    variables = {name + end: (failed.dims, x, labels) for end, x in zip(ENDS, ends, strict=True)}
    return xr.Dataset(variables | {"failed": failed}, attrs=like.attrs)


def cdfs(runs: Sequence[xr.Dataset], quantity: str) -> list[xr.Dataset]:
    """Return each run's `share` of trials with a value up to each step of one new, last dimension.

    A trial without a value counts as beyond every step. The steps' times are in ms.
    """
    values = [_numbers(trials, quantity) for trials in runs]
    name, labels = str(values[0].name), dict(values[0].attrs)
    pooled = np.concatenate([x.values[np.isfinite(x.values)] for x in values])
    if not pooled.size:
        raise InputError(f"No kept trial has a value of {name}, so there is no CDF to draw.")
    even = np.linspace(0, 1, _CDF_STEPS)  # in the share, and in the value for the sparse tails
    steps = np.quantile(pooled, even, method="inverted_cdf")
    before = steps[0] - 1e-6 * (abs(steps[0]) or 1)
    steps = np.union1d(steps, np.linspace(before, steps[-1], _CDF_STEPS))
    scale, labels = (1e3, labels | {"units": "ms"}) if labels["units"] == "s" else (1, labels)
    axis = xr.DataArray(scale * steps, {name: (name, scale * steps, labels)})

    curves = []
    for trials, own in zip(runs, values, strict=True):
        rows = np.sort(own.values.reshape(trials["failed"].size, -1))
        below = np.array([row.searchsorted(steps, "right") for row in rows])
        exists = (trials["outcome"] >= 0).transpose(*swept_dims(trials), "trial", ...).to_numpy()
        exists = exists.reshape(len(rows), own.sizes["trial"], -1)[..., : own.sizes["tag"]]
        count = exists[..., 0].sum(axis=1)[:, None]
        with np.errstate(invalid="ignore"):
            share = below / exists.sum(axis=(1, 2))[:, None]
        hits, misses = share * count, (1 - share) * count
        low = np.where(hits > 0, special.betaincinv(hits, misses + 1, _TAIL), share)
        high = np.where(misses > 0, special.betaincinv(hits + 1, misses, 1 - _TAIL), share)
        failed = xr.broadcast(trials["failed"], axis)[0]
        whom = "tags" if own.sizes["tag"] > 1 else "trials"
        words = {"long_name": f"Share of all {whom} (CDF)", "units": "1"}
        ends = np.reshape([share, low, high], (3, *failed.shape))
        curves.append(_dataset(failed, SHARE, ends, words, trials))
    return curves


def trial_quantiles(
    source: xr.Dataset | str | PathLike[str],
    quantity: str = TIME_TO_LOCK,
    percents: Iterable[float] = (5, 50, 95),
) -> xr.Dataset:
    """Return quantiles of the kept trials with their intervals, as `bsm table --quantiles` does.

    Args:
        source: Whatever `kept_trials` takes or returns.
        quantity: A variable of the kept trials. Those without a value are left out, so the time to
            lock is that of the timely locks.
        percents: The quantiles, each between 0 and 100.

    Returns:
        A dataset along the swept keys and `percentile`, with the quantity in its own unit, and
        its 95% interval in `NAME_low` and `NAME_high`. Those are order statistics, which assume
        no distribution. An end is infinite if there are too few trials to bound it.

    Raises:
        InputError: There are no kept trials or no such quantity, or a percentage is wrong.

    >>> from bsm_core import Sampling
    >>> from pipeline import simulate
    >>> result = simulate(sampling=Sampling(trials=500, keep=500))
    >>> trial_quantiles(result, "dwells", [50]).dwells.values.tolist()
    [64.0]
    """
    asked = list(percents) if isinstance(percents, Iterable) else []
    if not asked or not all(isinstance(x, Real) and 0 < float(x) < 100 for x in asked):
        raise InputError(
            f"quantiles: got {percents!r:.60}, expected percentages between 0 and 100, "
            "such as 5, 50, 95."
        )
    trials, levels = kept_trials(source), np.array(list(dict.fromkeys(asked)))
    values, labels = _numbers(trials, quantity), {"long_name": "Percentile", "units": "1"}
    axis = xr.DataArray(levels, {"percentile": ("percentile", levels, labels)})
    failed = xr.broadcast(trials["failed"], axis)[0]
    points = values.values.reshape(-1, *values.shape[-2:])
    ends = np.reshape([_quantiles(x, levels / 100) for x in points], (*failed.shape, 3))
    return _dataset(failed, values.name, np.moveaxis(ends, -1, 0), values.attrs, trials)


def _quantiles(values: Floats, levels: Floats) -> Floats:
    """The quantiles of (trials, tags) that are not NaN, with their intervals: (levels, 3)."""
    seen = ~np.isnan(values)
    if not seen.any():
        return np.full((len(levels), 3), np.nan)
    ordered, by_trial = np.sort(values[seen]), seen.sum(axis=1)
    count = len(ordered) ** 2 // int(by_trial @ by_trial)  # as if a trial's tags were all equal
    bounded = np.r_[-np.inf, ordered, np.inf]

    def rank(level: float, tail: float) -> int:
        below = bisect.bisect_left(range(count), tail, key=lambda k: special.bdtr(k, count, level))
        return below * len(ordered) // count

    lows = bounded[[rank(level, _TAIL) for level in levels]]
    highs = bounded[[rank(level, 1 - _TAIL) + 1 for level in levels]]
    return np.column_stack([np.quantile(ordered, levels, method="inverted_cdf"), lows, highs])


def paired_differences(
    source: xr.Dataset | str | PathLike[str],
    against: Mapping[str, Any],
    quantity: str | None = None,
) -> xr.Dataset:
    """Return each point's quantity minus a reference point's, as `bsm table --against` does.

    The points share their trials' channels, so the interval is narrower than two separate ones.

    Args:
        source: Whatever `kept_trials` takes or returns.
        against: One swept key, and its value at the reference, as in `{"protocol": "blind"}`.
        quantity: One of the result's quantities, or a variable of the kept trials. The default
            is the leading probability.

    Returns:
        A dataset along the swept keys, without the reference's value. It has the difference of
        the two means over the kept trials under the quantity's name and in its unit, and the
        95% interval in `NAME_low` and `NAME_high`.

    Raises:
        InputError: There are no kept trials, or no such quantity, key or value.

    >>> from bsm_core import Sampling
    >>> from pipeline import simulate
    >>> result = simulate(None, Sampling(trials=500, keep=500), sweep={"link.snr_db": [-25, -15]})
    >>> bool(paired_differences(result, {"snr_db": -25}).p_e2e_low.item() > 0)
    True
    """
    if not isinstance(against, Mapping) or len(against) != 1:
        raise InputError(f"against: got {against!r:.60}, expected one swept key and its value.")
    trials, ((key, value),) = kept_trials(source), against.items()
    dim = find_dim("--against", key, trials)
    reference = narrowed("--against", trials, dim, spelled(value))
    if not reference.sizes[dim] == 1 < trials.sizes[dim]:
        raise InputError(f"--against: got {dim}={value}, expected one of its several values.")
    trials = trials.drop_sel({dim: reference[dim].values})
    leading, uses = np.unique(trials["leading"], return_counts=True)
    ours, theirs = (_values(x, quantity or leading[uses.argmax()]) for x in (trials, reference))
    name = str(ours.name)
    (mean, errors, count), (other, other_errors, other_count) = (
        _mean_and_errors(x.values, is_rms=name == "angle_error_deg") for x in (ours, theirs)
    )
    variance = np.square(errors - other_errors).sum(axis=-1)
    fewest = np.minimum(count, other_count)
    if name.startswith("p_"):  # one more trial that differs each way, or none would give ±0
        variance = variance + 2 / np.maximum(fewest, 1) ** 2
    with np.errstate(invalid="ignore", divide="ignore"):
        half = special.stdtrit(fewest - 1, 1 - _TAIL) * np.sqrt(variance * fewest / (fewest - 1))
    minus = spelled(reference[dim].item())
    labels = ours.attrs | {"long_name": f"{ours.attrs['long_name']}, minus that at {dim}={minus}"}
    ends = np.stack([mean - other + side * half if side else mean - other for side in (0, -1, 1)])
    ends = ends.clip(-1, 1) if name.startswith("p_") else ends
    found = _dataset(trials["failed"], name, ends, labels, trials)
    return found.assign_coords(minus=((), f"{dim}={minus}", {"key": "minus"}))


def _mean_and_errors(values: Floats, *, is_rms: bool) -> tuple[Floats, Floats, NDArray[np.int64]]:
    """Of (..., trials, tags): the mean, each trial's part in its error, and the trials with values.

    The parts are linearised, since the number of values is random too.
    """
    values, seen = values**2 if is_rms else values, ~np.isnan(values)
    count = seen.sum(axis=(-2, -1))[..., None]
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=(-2, -1))[..., None] / count
        errors = np.nansum(values - mean[..., None], axis=-1) / count
        if is_rms:
            mean, errors = np.sqrt(mean), errors / (2 * np.sqrt(mean))
    return mean[..., 0], errors, seen.any(axis=-1).sum(axis=-1)
