"""Judges the claims whose own sweeps the first release did not run, from those that it did."""

from collections.abc import Callable

import xarray as xr

from pipeline._config import flatten
from pipeline._paper.end_to_end_claims import TAG_WORDS, at_kappa, proposition_on_grid
from pipeline._paper.panels import p_req_of
from pipeline._paper.phase_claims import array_size
from pipeline._paper.verdicts import (
    Claim,
    Finding,
    Verdict,
    as_outcome,
    compared,
    over_cases,
    overall_word,
)
from pipeline._results import config_of


def on_earlier_sweeps(claim: Claim) -> Claim:
    """Return the claim as the first release's sweeps can test it. Most claims stay as they are."""
    earlier: dict[str, tuple[Callable[..., Finding], tuple[str, ...]]] = {
        "false_peaks": (_false_peaks, ()),
        "array_size": (_array_size, ("outage_array",)),
        "broadening": (_broadening, ("outage_width",)),
        "proposition": (proposition_on_grid, ("feasible_region",)),
        "requirement": (_requirement, ("feasible_region",)),
    }
    judge, sweeps = earlier.get(claim.name, (claim.judge, claim.sweeps))
    return claim._replace(judge=judge, sweeps=sweeps)


def _false_peaks() -> Finding:
    untested = Verdict("Not tested")
    return Finding(untested, untested, "This needs `bsm run experiment=false_peaks`.")


def _array_size(data: xr.Dataset) -> Finding:
    found = array_size(data, data.expand_dims(paths=[config_of(data)["channel"]["paths"]]))
    without_table, _, _ = found.evidence.partition("\n\n")  # its one row repeats the verdict
    return found._replace(evidence=without_table)


def _broadening(data: xr.Dataset) -> Finding:
    """Judge from `outage_width`. The verdicts' words count only the regimes with κ below 0 dB."""
    held = compared(data.isel(bs_width=0), data.sel(bs_width=0.25), "p_out")
    regimes = config_of(data)["sweep"]["regime"]
    scattered = [name for name, case in regimes.items() if flatten(case)["channel.kappa_db"] < 0]
    paper, simulated = (
        over_cases({name: one.sel(regime=name) for name in regimes})._replace(
            word=overall_word(one.sel(regime=scattered).values)
        )
        for one in (held.sel(model=model) for model in ("theory", "geometric"))
    )
    return Finding(
        paper, simulated, "With equal dwells only: `bsm run experiment=broadening` has the rest."
    )


def _requirement(data: xr.Dataset) -> Finding:
    p_req = p_req_of(data)
    met = int(data["delivered_low"] >= p_req) - int(data["delivered_high"] < p_req)
    return Finding(
        over_cases({at_kappa(data): as_outcome(data["promised"] >= p_req)}),
        over_cases({f"a tag that {TAG_WORDS['geometric']} at {at_kappa(data)}": met}),
        f"The law promises {float(data['promised']):.2f} and delivers "
        f"{float(data['delivered']):.2f}. `bsm run experiment=readings` has the rest.",
    )
