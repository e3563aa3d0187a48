"""Whether a scenario holds `protocol.p_fa` when there is no tag.

The thresholds know the noise, so only an echo that passes the tag's filter can break it.
"""

from collections.abc import Iterator

from bsm_core._numerics import Estimate
from bsm_core._settings import MODULATED, PAPER_MODELS, Scenario, idle_settings, traits_of
from bsm_core._trials import run_shard, shard_size

TOLERATED = 3
"""The factor by which tag-free frames may exceed `protocol.p_fa`."""


def without_tag(scenario: Scenario) -> Scenario:
    """Return the scenario whose `p_d` is the share of this one's tag-free frames that trigger."""
    return scenario.replace({"measure": "discovery", "link.tag_present": False})


def may_break_p_fa(scenario: Scenario) -> bool:
    """Whether an echo that the thresholds do not know of reaches the detector."""
    clutter = scenario.clutter
    if scenario.model in PAPER_MODELS or (clutter.target_rcs_dbsm is None and not clutter.drift_hz):
        return False
    idle = idle_settings(without_tag(scenario))
    has_target = clutter.target_rcs_dbsm is not None and "clutter.target_rcs_dbsm" not in idle
    passes = scenario.motion.speed_mps or traits_of(scenario).signalling not in MODULATED
    return bool((has_target and passes) or (clutter.drift_hz and "clutter.drift_hz" not in idle))


def breaks_p_fa(rate: Estimate, p_fa: float) -> bool:
    """Whether the rate is over what is tolerated, and clearly over twice `p_fa`."""
    return bool(rate.value > TOLERATED * p_fa and rate.low > 2 * p_fa)


def false_trigger_notes(scenario: Scenario) -> Iterator[str]:
    """Yield a warning if one shard of tag-free frames shows that the scenario breaks `p_fa`."""
    discovers = scenario.link.tag_present and scenario.measure in ("end_to_end", "discovery")
    if discovers and may_break_p_fa(scenario) and _pilot_breaks(without_tag(scenario)):
        yield (
            f"Warning: without the tag, frames trigger at over {TOLERATED} times protocol.p_fa, "
            "on the echo of the target or the clutter. Some locks owe their trigger to it. "
            "link.tag_present=false gives the rate as p_d; more waveform.guard_bins and shorter "
            "frames lower it."
        )


def _pilot_breaks(tag_free: Scenario) -> bool:
    """A gross break shows in a few frames, and then needs no more."""
    frames, p_fa = shard_size(tag_free), tag_free.protocol.p_fa
    rates = (run_shard(tag_free, 0, 0, n).estimate("p_d") for n in (frames // 32, frames))
    return any(breaks_p_fa(rate, p_fa) for rate in rates)
