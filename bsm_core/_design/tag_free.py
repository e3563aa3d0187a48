"""How often the candidates of a design trigger without a tag."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace

from bsm_core._design.candidates import Candidate
from bsm_core._estimate import Simulate
from bsm_core._numerics import Estimate
from bsm_core._report import breaks_p_fa, may_break_p_fa, without_tag
from bsm_core._settings import Sampling, idle_settings
from bsm_core._trials import shard_size

_TRIGGERS = 6.5
"""A thorough watch expects this many at `p_fa`, so that three times as many stand out."""
_MOST_SHARDS, _QUICKER = 16, 32


class TagFreeWatch:
    """Simulates single tag-free frames, once for all candidates that discover in the same way."""

    def __init__(self, sampling: Sampling, run: Simulate) -> None:
        self._sampling, self._run = sampling, run
        self._kinds: dict[Candidate, Hashable] = {}
        self._rates: dict[Hashable, Estimate] = {}
        self._settled: set[Hashable] = {None}

    def rate(self, candidate: Candidate) -> Estimate | None:
        """Return the share of frames that triggered so far, or None if `p_fa` holds by design."""
        return self._rates.get(self._kind(candidate))

    def watch(self, candidates: Iterable[Candidate], *, thorough: bool) -> bool:
        """Simulate what is missing, and tell if anything was. A quick watch finds gross breaks."""
        kinds = {self._kind(candidate): candidate for candidate in candidates}
        by_frames: dict[int, list[Hashable]] = {}
        for kind, candidate in kinds.items():
            if kind not in self._settled and (thorough or kind not in self._rates):
                scenario = candidate.combination.scenario
                enough = math.ceil(_TRIGGERS / scenario.protocol.p_fa)
                frames = min(enough, _MOST_SHARDS * shard_size(scenario))
                frames = max(frames if thorough else frames // _QUICKER, 256)
                by_frames.setdefault(frames, []).append(kind)
        for frames, group in by_frames.items():
            scenarios = [without_tag(kinds[kind].scenario) for kind in group]
            results = self._run(scenarios, replace(self._sampling, trials=frames))
            for kind, scenario, result in zip(group, scenarios, results, strict=True):
                self._rates[kind] = result.estimates["p_d"]
                if thorough or breaks_p_fa(self._rates[kind], scenario.protocol.p_fa):
                    self._settled.add(kind)
        return bool(by_frames)

    def _kind(self, candidate: Candidate) -> Hashable:
        """All that decides the rate, or None if nothing can break `p_fa`. A plug-in always may."""
        if candidate not in self._kinds:
            scenario, kind = candidate.combination.scenario, None
            if scenario.protocol.plugin or may_break_p_fa(scenario):
                tag_free = without_tag(candidate.scenario)
                idle = idle_settings(tag_free)
                deciding = (item for item in tag_free.flat().items() if item[0] not in idle)
                kind = candidate.combination.number, *deciding
            self._kinds[candidate] = kind
        return self._kinds[candidate]
