"""Tells which settings decide a scenario's result, from the conditions that each declares."""

from bsm_core._settings.groups import Sampling, supplied_to
from bsm_core._settings.needs import PROTOCOLS, Need, Setup
from bsm_core._settings.scenario import OBJECT_KEYS, SPECS, Scenario, traits_of

_SAMPLING = Sampling.specs_by_key()
_OPEN_TO_PLUGINS = ("protocol.", "codebook.", "array.", "hardware.", "waveform.")
"""The sections that a protocol can read or act on through the air."""


def idle_settings(scenario: Scenario) -> dict[str, Need]:
    """Return the keys without effect here, those of `sampling` too, each with its unmet need.

    What a plug-in does is unknown. So a key that it can read or act on is idle only if it says so
    in `ignores`, and no need is `exact`: every key stays in the store's key. A channel or clutter
    of the user's reads the settings that it names.
    """
    traits = PROTOCOLS["blind"] if scenario.measure == "ceiling" else traits_of(scenario)
    setup = Setup(scenario.flat(), traits)
    protocol = "your own" if traits.is_plugin else scenario.protocol.name
    words = {"model": scenario.model, "measure": scenario.measure, "protocol": protocol}
    unused = Need(lambda _: False, "under protocol={protocol}, which fixes it or has no use for it")
    drawing = [group for group in (scenario.channel, scenario.clutter) if group.plugin]
    reads_array = any("array" in supplied_to(group) for group in drawing)
    idle = {}
    for key, spec in (SPECS | _SAMPLING).items():
        needs = () if traits.is_plugin and key.startswith(_OPEN_TO_PLUGINS) else spec.needs
        if key in traits.ignores:
            needs = (unused,)
        if unmet := [need for need in needs if not need.holds(setup)]:
            need = max(unmet, key=lambda need: need.exact)
            is_open = traits.is_plugin or (reads_array and key.startswith("array."))
            reason = need.reason.format(**words)
            idle[key] = need._replace(reason=reason, exact=need.exact and not is_open)
    if scenario.channel.plugin:
        for name in sorted({"kappa_db", "paths"} - {*supplied_to(scenario.channel)}):
            reason = f"on your own channel, which has no argument `{name}`"
            idle[f"channel.{name}"] = unused._replace(reason=reason)
    return idle


def deciding_settings(scenario: Scenario) -> dict[str, object]:
    """Return by key the settings that can change a shard, which is a stored block of trials.

    Scenarios that agree share shards. A site, pattern tables and plug-ins are not among them.
    """
    left_out = {key for key, need in idle_settings(scenario).items() if need.exact}
    settings = scenario.flat() | {"codebook.bs_width": scenario.bs_width}
    return {key: value for key, value in settings.items() if key not in left_out}


def imperfections(scenario: Scenario) -> dict[str, dict[str, object]]:
    """Return, by the key of each flaw that is set and has an effect, the changes that remove it.

    The changes also reset the settings that would be refused without that flaw.
    """
    idle, found = idle_settings(scenario), {}
    for key, spec in SPECS.items():
        if spec.imperfection and key not in idle and scenario.get(key) != spec.default:
            without = scenario.flat() | {key: spec.default}
            along = [
                other
                for other, its in SPECS.items()
                if key in (*its.requires, *its.requires_one_of) and its.missing(without.get)
            ]
            found[key] = {name: SPECS[name].default for name in (key, *along)}
            found[key] |= {name: None for name in OBJECT_KEYS if name.startswith(key)}
    return found
