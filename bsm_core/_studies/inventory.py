"""The study that gives the time in which a share of several tags is locked."""

import math
from dataclasses import replace

import numpy as np
from scipy import special

from bsm_core._numerics import Estimate, Record
from bsm_core._settings import InputError, Sampling
from bsm_core._studies.table import Column, Sweep, Table, interval_columns

MOST_TRIALS = 4096
_Z = float(special.ndtri(0.975))


def inventory(sweep: Sweep, sampling: Sampling, *, share: float) -> Table:
    """Return `time_to_share_s` at each point: the time by which `share` of all tags have succeeded.

    It is the shortest deadline at which the leading probability is `share`, and infinite if that
    is not reached within the point's own.
    """
    if not isinstance(share, float) or not 0 < share < 1:
        raise InputError(f"study.share: got {share}, expected a number between 0 and 1.")
    if any(x.measure != "end_to_end" or x.model == "theory" for x in sweep.scenarios):
        raise InputError("study.name=inventory needs measure=end_to_end, and a model with trials.")
    count = min(sampling.trials, MOST_TRIALS)
    draws = replace(sampling, trials=count, keep=count, rel_error=None)
    ends = [_time_to(share, sweep.simulate([x], draws)[0].kept) for x in sweep.scenarios]
    times_s = Estimate(*np.transpose(ends).reshape(3, *sweep.sizes.values()))
    return interval_columns(
        "time_to_share_s", tuple(sweep.sizes), times_s, "Time to lock the share of the tags", "s"
    ) | {"share": Column((), share, "Share of the tags")}


def _time_to(share: float, kept: Record) -> Estimate:
    """Woodruff's interval, from the spread between trials, whose tags are not independent."""
    times_s = np.where(kept["outcome"] == 0, kept["time_to_lock_s"], np.inf)
    times_s = times_s.reshape(len(times_s), -1)

    def quantile(level: float) -> float:
        if level >= 1:
            return math.inf
        return float(np.quantile(times_s, max(level, 0), method="inverted_cdf"))

    by_trial = ((times_s <= quantile(share)) & np.isfinite(times_s)).mean(axis=1)
    half = _Z * math.sqrt(by_trial.var() / len(times_s))
    return Estimate(quantile(share), quantile(share - half), quantile(share + half))
