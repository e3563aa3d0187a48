"""The sections of a design's report that say what limits the link, and what to try."""

import math
from collections.abc import Collection, Sequence

from bsm_core._design.assessment import Assessment
from bsm_core._design.ceiling import Ceiling, largest_grid_loss_db
from bsm_core._design.costs import ALL_TOGETHER, COHERENCE, DEADLINE, Cost
from bsm_core._design.limit import Limit
from bsm_core._design.report import (
    largest_loss,
    limited_by,
    listed,
    on_the_grid,
    overrides,
    table,
    width_of,
    wrapped,
)
from bsm_core._design.rivals import Rival
from bsm_core._design.tuning import OVERSAMPLING
from bsm_core._design.widths import TAG_WIDTH
from bsm_core._receiver import budget_rows
from bsm_core._report import spelled, with_interval
from bsm_core._settings import SPECS, Scenario, idle_settings, imperfections

_MOST_RIVALS = 15
_ASSUMPTIONS = (
    "protocol.mean_coherence_s",
    "channel.kappa_db",
    "channel.paths",
    "clutter.scr_db",
    "array.carrier_hz",
    "array.sector",
    "hardware.bs_chains",
    "protocol.sample_rate_hz",
    "protocol.feedback_s",
    "protocol.command_s",
)
"""Keys that describe the user's world or radio, so that their defaults are only guesses."""
_BUDGET_ASSUMPTIONS = (
    "link.bs_gain_dbi",
    "link.tag_gain_dbi",
    "link.noise_figure_db",
    "link.reflection_loss_db",
)


def why_not(
    verified: Assessment, ceiling: Ceiling | None, costs: Sequence[Cost], rivals: Sequence[Rival]
) -> str:
    """Say where an infeasible design loses attempts, whether it lacks power, and what to try."""
    if verified.verdict != "infeasible":
        return ""
    sentences, remedy = [f"It is {limited_by(verified)}."], _remedy(verified, costs, rivals)
    if ceiling and verified.criterion == "p_link":
        finest = ceiling.finer or ceiling
        if verified.success.low > finest.p_ceiling.high:
            sentences.append("It locks beams of its own, which no grid's ceiling bounds.")
        else:
            sentences.append(_power(verified, ceiling))
            remedy = "" if _lacks_power(verified, finest) else remedy
    return wrapped(" ".join([*sentences, remedy]))


def _lacks_power(verified: Assessment, ceiling: Ceiling) -> bool:
    """Tell whether the ceiling's shortfall exceeds what still finer beams could gain."""
    return ceiling.shortfall_db > largest_grid_loss_db(verified.scenario, ceiling.oversampling)


def _power(verified: Assessment, ceiling: Ceiling) -> str:
    """Say whether the link has the power: on its own grid, on a finer one, or on none."""
    finest = ceiling.finer or ceiling
    reach = (
        f"{on_the_grid(finest)}, some pair of beams reaches "
        f"{verified.scenario.link.required_snr_db:g} dB with probability "
        f"{with_interval(*finest.p_ceiling)}"
    )
    if (
        not _lacks_power(verified, finest)
        and finest.p_ceiling.value < verified.scenario.protocol.p_req
    ):
        return (
            f"The link is at the edge of its power: {reach}. Still finer beams may gain a little."
        )
    if not ceiling.shortfall_db:
        return (
            f"The link has the power: {reach}, so a protocol could succeed if it found that pair "
            "often enough, and in time."
        )
    if not _lacks_power(verified, finest):
        return f"The link has the power, but needs finer beams than its grid's: {reach}."
    lack = "More power would not change that."
    if math.isfinite(finest.shortfall_db):
        lack = f"They need at least {finest.shortfall_db:.1f} dB more locked SNR."
    return (
        f"The link lacks power: even {reach}, so no protocol that locks those can succeed. {lack}"
    )


def _remedy(verified: Assessment, costs: Sequence[Cost], rivals: Sequence[Rival]) -> str:
    """Suggest cures for the largest loss, less those that are in use or were tried."""
    tried = [verified.scenario, *(rival.assessment.scenario for rival in rivals)]

    def untried(group: str, name: str) -> list[str]:
        """Suggest `group=name`, unless the design or a rival has it."""
        return [f"{group}={name}"] * all(each.get(f"{group}.name") != name for each in tried)

    guided, flat_top = untried("protocol", "guided"), untried("codebook", "flat_top")
    remedies = {
        "discovery": ["more SNR", "a longer frame"],
        "time": ["shorter dwells", "shorter feedback", *guided],
        "false peaks": [*guided, *flat_top, "longer dwells", "a lower protocol.p_fa"],
        "weak locks": [*guided, *flat_top, "more SNR", "longer dwells"],
    }[largest_loss(verified)]
    missing = verified.scenario.protocol.p_req - verified.success.value
    if costs and costs[0].success >= missing / 2:
        remedies.insert(0, f"a better {costs[0].label}")
    return f"Try {listed(remedies, 'or')}."


def what_limits(verified: Assessment, costs: Sequence[Cost], limit: Limit | None) -> str:
    """Tabulate what the design gains without each thing that limits it, largest first.

    For a solve, the gains are in the solved key's unit, and are ranked by that.
    """
    if not costs:
        return ""
    harder = SPECS[limit.key].harder if limit else 0

    def rank(cost: Cost) -> tuple[bool, float, float]:
        """Sort by the limit, then by the success, with all flaws together last."""
        reach = -math.inf if cost.limit is None else harder * cost.limit
        return cost.label != ALL_TOGETHER, reach, cost.success

    ranked = sorted(costs, key=rank, reverse=True)
    rows = [["Without", *([limit.key] if limit else []), verified.criterion, "locked SNR"]]
    for cost in ranked:
        snr = f"{cost.locked_snr_db:+z.1f} dB" if math.isfinite(cost.locked_snr_db) else "-"
        reach = [_reach(cost, limit)] if limit else []
        rows.append([cost.name, *reach, f"{cost.success:+z.3f}", snr])
    p, trials = verified.success.value, costs[0].trials
    chance = 1.96 * math.sqrt(2 * max(p * (1 - p), 1 / trials) / trials)
    title = f"What limits the link, on the same {trials:,} draws:"
    if limit and _hardly_moves(limit, ranked[0].limit):
        title += " none of these moves the limit much."
    elif ranked[0].success > chance:
        title += f" most of all, {ranked[0].name}."
    notes = f"A gain in {verified.criterion} within ±{chance:.3f} may be chance."
    for cost in ranked:
        if cost.label in (COHERENCE, DEADLINE, OVERSAMPLING):
            notes += f" Without {cost.name} means {' '.join(overrides(cost.changes))}."
    return "\n".join([title, table(rows), wrapped(notes)])


def _hardly_moves(limit: Limit, moved_to: float | None) -> bool:
    """Tell whether a limit was found, and `moved_to` is within 0.5 dB or 3% of it."""
    if limit.value is None or moved_to is None:
        return False
    change = abs(moved_to - limit.value)
    return change <= (0.5 if SPECS[limit.key].unit.startswith("dB") else 0.03 * limit.value)


def _reach(cost: Cost, limit: Limit) -> str:
    """Spell the limit without one flaw, and its change from the design's, in the key's unit."""
    if cost.limit is None:
        return "-"
    if cost.limit == limit.value:
        return "no gain seen"
    unit = "" if SPECS[limit.key].unit == "1" else SPECS[limit.key].unit
    reach = f"{float(f'{cost.limit:.3g}'):g} {unit}".rstrip()
    if limit.value is None:
        return reach
    change = f"{float(f'{cost.limit - limit.value:.2g}'):+zg} {'dB' if 'dB' in unit else unit}"
    return f"{reach} ({change.rstrip()})"


def tuning_hint(verified: Assessment, gain: float) -> str:
    """Recommend `design.tune` if a first try of it gained."""
    if not gain:
        return ""
    return wrapped(
        "design.tune=true is likely to help: it chooses the timing, the illumination and the beam "
        f"grid, and a first try of those raised {verified.criterion} by {gain:.3f}."
    )


def defaults(verified: Assessment, chosen: Collection[str]) -> str:
    """List the assumptions that have an effect and stand at their defaults."""
    scenario, idle = verified.scenario, idle_settings(verified.scenario)
    has_budget = scenario.link.tx_power_dbm is not None
    keys = [*_ASSUMPTIONS, *(_BUDGET_ASSUMPTIONS if has_budget else ["link.snr_db"])]
    unused = {*chosen, *idle}
    if scenario.channel.name != "rician":
        unused |= {"channel.kappa_db", "channel.paths"}
    values = {key: scenario.get(key) for key in keys if key not in unused}
    left = {key: value for key, value in values.items() if value == SPECS[key].default}
    if not left:
        return ""
    return wrapped(
        f"The answer leans on these defaults. Check that they fit: {' '.join(overrides(left))}"
    )


def flaws(scenario: Scenario, chosen: Collection[str]) -> str:
    """List the values of the radio's flaws, which a preset may have set unseen."""
    keys = [key for key in imperfections(scenario) if key.startswith("hardware.")]
    oscillators = ""
    if "hardware.phase_noise_dbc_hz" in keys:
        keys += ["hardware.phase_noise_slope_db", "hardware.leakage_delay_s"]
        if scenario.hardware.leakage_delay_s is not None:
            oscillators = " (one oscillator both sends and receives)"
    if not (values := {key: scenario.get(key) for key in keys if key not in chosen}):
        return ""
    spelled_out = " ".join(overrides(values))
    return wrapped(f"Check the radio too, if a preset filled it in: {spelled_out}{oscillators}")


def budget(scenario: Scenario, verified: Assessment | None) -> str:
    """Tabulate the link budget, down to the locked SNR and the margin, and the simulated SNR."""
    if scenario.link.tx_power_dbm is None:
        return ""
    which = " for the median link" * scenario.channel.absolute_gains
    rows = [[name, f"{value:+z8.2f}"] for name, value in budget_rows(scenario).items()]
    lines = [f"Link budget in dB{which}:", table(rows)]
    if verified and math.isfinite(locked_db := verified.mean("locked_snr_db")):
        lines.append(f"In simulation the mean locked SNR is {locked_db:z.1f} dB.")
    return "\n".join(lines)


def other_combinations(rivals: Sequence[Rival]) -> str:
    """Tabulate how far each other combination of `design.search` is behind the design."""
    if not rivals:
        return ""
    first = rivals[0].assessment
    rows = [[*rivals[0].choices, "BS beams", "tag width", f"{first.criterion} less the design's"]]
    for rival in rivals[:_MOST_RIVALS]:
        _, low, high = rival.assessment.success
        margin = "level" if abs(rival.margin) <= (high - low) / 2 else f"{rival.margin:+.3f}"
        widths = str(rival.assessment.beams), width_of(rival.assessment.scenario, TAG_WIDTH)
        rows.append([*map(spelled, rival.choices.values()), *widths, margin])
    hidden = len(rivals) - _MOST_RIVALS
    more = f"\n  ... and {hidden} more in design.json" if hidden > 0 else ""
    title = f"The other combinations, against the design on {first.trials:,} shared trials"
    return f"{title}\n{table(rows)}{more}"
