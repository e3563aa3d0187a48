"""Checking a scenario and simulating it in this process."""

from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

from bsm_core._numerics import Estimate, Tally
from bsm_core._report import check, warn
from bsm_core._settings import Sampling, Scenario, check_types
from bsm_core._trials import Shards, Summary, is_precise, run_shard, summarise


class Results(Protocol):
    """What a search reads of a simulated scenario. A `Summary` is one."""

    @property
    def estimates(self) -> Mapping[str, Estimate]: ...
    @property
    def by_link(self) -> Mapping[str, Estimate]: ...


Simulate = Callable[[Sequence[Scenario], Sampling], Sequence[Results]]
"""Simulates several scenarios on the same draws, by whatever means."""


def estimate(scenario: Scenario, sampling: Sampling | None = None) -> dict[str, Estimate]:
    """Simulate one scenario in this process, or evaluate its closed forms.

    Args:
        scenario: What to simulate. Its `measure` decides the quantities.
        sampling: The number of trials, the seed and any precision to stop at.

    Returns:
        Each quantity's `Estimate`, by name. `measure=discovery` gives `p_d`, `outage` gives
        `p_out`, and `ceiling` gives `p_ceiling`. `end_to_end` gives the probabilities `p_d`,
        `p_out`, `p_trigger`, `p_not_found`, `p_late`, `p_e2e`, `p_usable` and, with a required
        SNR, `p_link`. It also gives the means `locked_snr_db`, `spectral_efficiency` (bit/s/Hz),
        `time_to_lock_s`, `frames`, `dwells`, `commands` and `beams`, and the RMS
        `angle_error_deg`. The paper's two models give only some of these.

    Raises:
        InputError: If the scenario cannot run.

    >>> round(estimate(Scenario(model="theory"))["p_e2e"].value, 4)
    0.8937
    """
    summary = summary_of(scenario, sampling or Sampling())
    if sampling and sampling.keep:
        warn("sampling.keep has no effect on `estimate`: use pipeline.simulate.", stacklevel=2)
    return summary.estimates


def summary_of(scenario: Scenario, sampling: Sampling) -> Summary:
    """As `estimate`, with the trials that were drawn and, on a site, each link's results."""
    tally = Tally()
    check_types(scenario=(scenario, Scenario), sampling=(sampling, Sampling))
    check(scenario)
    shards = Shards(scenario, sampling)
    for index in range(len(shards)):
        tally += run_shard(scenario, sampling.seed, index, shards.trials_in(index))
        if is_precise(scenario, sampling, tally):
            break
    return summarise(scenario, tally)
