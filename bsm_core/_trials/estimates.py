"""From a tally to a scenario's estimates, whichever the model."""

from typing import NamedTuple

from bsm_core._closed_forms import predict
from bsm_core._numerics import QUANTITIES, Estimate, Tally, binomial
from bsm_core._settings import Sampling, Scenario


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
