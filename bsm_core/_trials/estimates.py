"""From a scenario to its estimates, whichever the model."""

from typing import NamedTuple

from bsm_core._closed_forms import predict
from bsm_core._numerics import QUANTITIES, Estimate, Tally, binomial
from bsm_core._settings import Sampling, Scenario, check_types
from bsm_core._trials.checks import check
from bsm_core._trials.shards import run_shard, shard_count, shard_trials


class Summary(NamedTuple):
    """The estimates by name and, on a traced site, the probabilities link by link."""

    trials: int
    estimates: dict[str, Estimate]
    by_link: dict[str, Estimate]


def headline_of(scenario: Scenario) -> str:
    """Return the name of the measure's main probability, such as `p_d` for discovery.

    For `end_to_end` it is `p_link` with a required SNR, and else `p_e2e`.
    """
    if scenario.measure == "end_to_end":
        return "p_e2e" if scenario.link.required_snr_db is None else "p_link"
    return {"discovery": "p_d", "outage": "p_out", "ceiling": "p_ceiling"}[scenario.measure]


def is_precise(scenario: Scenario, sampling: Sampling, tally: Tally) -> bool:
    """Whether the main probability meets `sampling.rel_error`; False if unset or with no trial."""
    if sampling.rel_error is None or not tally.trials:
        return False
    return tally.is_precise(headline_of(scenario), sampling.rel_error)


def summarise(scenario: Scenario, tally: Tally) -> Summary:
    """Return the estimates from a tally, overall and, on a site, link by link.

    `model=theory` ignores the tally: it gives the closed forms, with 0 trials and no intervals.
    """
    if scenario.model == "theory":
        values, by_link = predict(scenario)
        links = by_link if scenario.channel.site is not None else {}
        return Summary(0, *({n: Estimate(x, x, x) for n, x in d.items()} for d in (values, links)))
    return Summary(
        tally.trials,
        {name: tally.estimate(name) for name in QUANTITIES if name in tally.sums},
        {name: binomial(hits, seen) for name, (seen, hits) in tally.links.items()},
    )


def estimate(scenario: Scenario, sampling: Sampling | None = None) -> dict[str, Estimate]:
    """Simulate one scenario in this process, or evaluate its closed forms.

    Args:
        scenario: What to simulate. Its `measure` decides the quantities.
        sampling: The number of trials, the seed and any precision to stop at.

    Returns:
        Each quantity's `Estimate`, by name. `measure=discovery` gives `p_d`, `outage` gives
        `p_out`, and `ceiling` gives `p_ceiling`. `end_to_end` gives the probabilities `p_d`,
        `p_out`, `p_trigger`, `p_e2e`, `p_usable` and, with a required SNR, `p_link`. It also gives
        the means `locked_snr_db`, `spectral_efficiency` (bit/s/Hz), `time_to_lock_s`, `frames`,
        `dwells`, `commands` and `beams`, and the RMS `angle_error_deg`. The paper's two models
        give only some of these.

    Raises:
        InputError: If the scenario cannot run.

    >>> round(estimate(Scenario(model="theory"))["p_e2e"].value, 4)
    0.8937
    """
    return summary_of(scenario, sampling or Sampling()).estimates


def summary_of(scenario: Scenario, sampling: Sampling) -> Summary:
    """As `estimate`, with the trials that were drawn and, on a site, each link's results."""
    tally = Tally()
    check_types(scenario=(scenario, Scenario), sampling=(sampling, Sampling))
    check(scenario)
    for index in range(shard_count(scenario, sampling.trials)):
        trials = shard_trials(scenario, sampling.trials, index)
        tally += run_shard(scenario, sampling.seed, index, trials)
        if is_precise(scenario, sampling, tally):
            break
    return summarise(scenario, tally)
