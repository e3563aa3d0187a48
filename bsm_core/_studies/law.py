"""Studies of the paper's design law: the widths that it chooses, and what they deliver."""

import numpy as np

from bsm_core._closed_forms import design_law as law
from bsm_core._estimate import estimate
from bsm_core._numerics import Estimate
from bsm_core._settings import DesignSettings, Sampling, Scenario
from bsm_core._studies.table import Column, Table, axis, interval_columns

_DELIVERED = "Simulated success at the law's widths"
READINGS = {
    "facing": {"protocol.tag_hopping": "facing", "protocol.illumination": "sector"},
    "hopping": {"protocol.tag_hopping": "random", "protocol.illumination": "sector"},
    "kept": {"protocol.tag_hopping": "fixed", "protocol.illumination": "scheduled"},
}
"""How the tag may come by its broad codeword, which the paper leaves open."""


def _delivered(scenario: Scenario, sampling: Sampling, point: law.LawPoint) -> Estimate:
    widths = {"codebook.bs_width": point.bs_width, "codebook.tag_width": point.tag_width}
    return estimate(scenario.replace(widths), sampling)["p_e2e"]


def design_law(scenario: Scenario, sampling: Sampling) -> Table:
    """Return the exact law's widths, their simulated success, and the asymptotic bounds.

    The bounds are on the tag width, by BS width. If they never overlap, both budgets are √`p_req`.
    """
    point = law.exact_law(law.envelope(scenario), scenario.protocol.p_req)
    delivered = _delivered(scenario, sampling, point)
    grid = np.geomspace(2 / scenario.array.bs_elements, scenario.array.sector, 400)
    rule = law.asymptotic_rule(scenario, DesignSettings())
    split = (rule.p_trig, rule.p_align) if rule else (scenario.protocol.p_req**0.5,) * 2
    lower, upper = law.tag_width_bounds(scenario, grid, *split)
    return (
        axis("bound_bs_width", grid, "BS beamwidth")
        | {
            "lower_bound": Column(("bound_bs_width",), lower, "Lower bound on the tag width"),
            "upper_bound": Column(("bound_bs_width",), upper, "Upper bound on the tag width"),
            "budget_trig": Column((), split[0], "Trigger budget"),
            "budget_align": Column((), split[1], "Alignment budget"),
            "chosen_bs_width": Column((), point.bs_width, "The exact law's BS width"),
            "chosen_tag_width": Column((), point.tag_width, "The exact law's tag width"),
            "promised": Column((), point.p_e2e, "Success that the law promises"),
        }
        | interval_columns("delivered", (), delivered, _DELIVERED)
    )


def readings(scenario: Scenario, sampling: Sampling, *, kappas_db: list[float]) -> Table:
    """Return, at each κ, the law's widths, the `p_e2e` that it promises, and the simulated one.

    That is simulated for three readings of the paper: the tag's broad codeword faces the BS, hops
    at random, or is kept while the BS's beam hops.
    """
    links = [scenario.replace({"channel.kappa_db": kappa_db}) for kappa_db in kappas_db]
    points = [law.exact_law(law.envelope(link), link.protocol.p_req) for link in links]
    ends = np.transpose(
        [
            [_delivered(link.replace(reading), sampling, point) for reading in READINGS.values()]
            for link, point in zip(links, points, strict=True)
        ],
        (2, 0, 1),
    )
    by_kappa = ("kappa_db",)
    return (
        axis("kappa_db", kappas_db, "Rician factor κ", "dB")
        | axis("reading", READINGS, "How the tag comes by its broad codeword")
        | {
            "bs_width": Column(by_kappa, [p.bs_width for p in points], "The law's BS width"),
            "tag_width": Column(by_kappa, [p.tag_width for p in points], "The law's tag width"),
            "promised": Column(by_kappa, [p.p_e2e for p in points], "Success that it promises"),
        }
        | interval_columns("delivered", ("kappa_db", "reading"), Estimate(*ends), _DELIVERED)
    )
