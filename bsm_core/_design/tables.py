"""What to load into the hardware: every codeword that a protocol uses, and the tag's waveform."""

import itertools
from dataclasses import replace
from typing import Any

import numpy as np

from bsm_core._air import Air, Attempts, Streams
from bsm_core._design.firmware import firmware_record
from bsm_core._numerics import Real, power
from bsm_core._protocols import find_lock, protocol_of
from bsm_core._radio import (
    Beams,
    bs_codebook,
    steering,
    tag_codebook,
    with_oversampling,
    without_ordinary,
)
from bsm_core._receiver import Chains, tag_signatures
from bsm_core._settings import PAPER_MODELS, Panel, Scenario
from bsm_core._trials import batch_size, make_medium

_TRIALS = _CODEWORDS_AT_ONCE = 64


class Tables:
    """A scenario's `codebooks` by name, one period of its tag's `chips`, and its receive chains.

    `uses` says of each codebook whether it is for "bs", "tag" or "receive". `chain_elements` is
    [chain, element of its tile], or None if no chain combines elements.
    """

    def __init__(self, scenario: Scenario) -> None:
        if scenario.model in PAPER_MODELS:
            model = "geometric" if scenario.waveform.is_tone else "sampled"
            scenario = scenario.replace({"model": model})
        self.scenario, self.array, chains = scenario, scenario.array, Chains.of(scenario)
        self.chips = tag_signatures(scenario, "designed").sent[0]
        self.chain_elements = chains.antennas if chains.combines else None
        self.codebooks: dict[str, Beams] = {}
        self.uses: dict[str, str] = {}
        self._add_usual()
        attempts = self._add_used()
        sent = {name: x for name, x in self.codebooks.items() if self.uses[name] == "bs"}
        own = attempts.receive_codebooks if chains.combines else []
        self.stored_bs_codewords = sum(map(len, [*sent.values(), *own]))
        """A codeword and its twin for listening, which has the same phases, count as one."""
        for name, beams in sent.items() if chains.combines else ():
            stem = name.removesuffix("_codebook")
            self._add(f"{stem}_receive", "receive", chains.sending_phases(beams))
        for beams in own:
            applied = replace(beams, weights=chains.weights(beams))
            self._add(f"bs_{len(beams)}_beams_own_receive", "receive", applied)

    def _add_usual(self) -> None:
        """Add the codebooks of the design's widths, and their oversampled forms."""
        scenario = self.scenario
        bs, narrow = bs_codebook(scenario), tag_codebook(scenario, self.array.tag.narrowest)
        self._add("bs", "bs", bs)
        self._add("tag_broad", "tag", tag_codebook(scenario))
        self._add("tag_narrow", "tag", narrow)
        for end, usual in ("bs", bs), ("tag", narrow):
            if (fine := with_oversampling(usual, scenario.codebook.oversampling)) != usual:
                self._add(f"{end}_fine", end, fine)

    def _add_used(self) -> Attempts:
        """Run the protocol for a few trials, and add any other codebook that it sends on."""
        eager, protocol = self.scenario.replace({"protocol.p_fa": 0.5}), protocol_of(self.scenario)
        trials = min(_TRIALS, batch_size(eager))
        medium = make_medium(eager, protocol, Streams.of(0), trials)
        attempts = Attempts(medium, np.full(trials, 100 * eager.protocol.frame_s))
        air = Air(attempts)
        lock = find_lock(protocol, air, protocol.discover(air))
        used = attempts.codebooks | {lock.bs.beams: "bs", lock.tag.beams: "tag"}
        for both, end in used.items():
            if (beams := without_ordinary(both)) not in self.codebooks.values():
                self._add(beams.name or f"{end}_{len(beams)}_beams", end, beams)
        return attempts

    def _add(self, stem: str, use: str, beams: Beams) -> None:
        names = (f"{stem}{'_' + str(n) if n > 1 else ''}_codebook" for n in itertools.count(1))
        name = next(name for name in names if name not in self.codebooks)
        self.codebooks[name], self.uses[name] = beams, use

    def firmware(self) -> dict[str, Any]:
        return firmware_record(self.scenario, self.codebooks, self.uses, self.stored_bs_codewords)

    def panel(self, name: str) -> Panel:
        return self.array.tag if self.uses[name] == "tag" else self.array.bs

    def directions(self, name: str) -> dict[str, Real]:
        """Return each codeword's u as `centre`, and its azimuth, which is NaN where u² + v² > 1.

        A panel also has v and the elevation.
        """
        beams = self.codebooks[name]
        u, v = beams.centres, np.zeros(len(beams)) if beams.verticals is None else beams.verticals
        with np.errstate(invalid="ignore"):
            found = {"centre": u, "centre_deg": np.rad2deg(np.arcsin(u / np.sqrt(1 - v**2)))}
        if self.panel(name).rows > 1:
            found |= {"vertical_centre": v, "vertical_centre_deg": np.rad2deg(np.arcsin(v))}
        return found

    def gains_db(self, name: str, cosines: Real) -> Real:
        """Return the best codeword's gain in each direction, and the middle codeword's gain.

        They are [2, u] on a line, and [2, v, u] on a panel, with NaN where u² + v² > 1.
        """
        beams, panel = self.codebooks[name], self.panel(name)
        if panel.rows == 1:
            gains = np.array(coverage_of(beams, panel, cosines, np.zeros(1)))[:, 0]
        else:
            visible = np.hypot(cosines, cosines[:, None]) <= 1
            gains = np.where(visible, coverage_of(beams, panel, cosines, cosines), np.nan)
        return np.asarray(10 * np.log10(np.maximum(gains, 1e-12)))


def codebooks_used(scenario: Scenario) -> dict[str, Beams]:
    return Tables(scenario).codebooks


def coverage_of(beams: Beams, panel: Panel, u: Real, v: Real) -> tuple[Real, Real]:
    """Return the highest gain of any codeword in each direction, and the middle codeword's gain.

    Both are linear power gains as in `Beams.gain`, of shape (len(v), len(u)). `u` and `v` are the
    horizontal and vertical direction cosines.
    """
    up, across = steering(panel.rows, panel.stretch * v), steering(panel.columns, panel.stretch * u)

    def gains(words: slice) -> Real:
        weights = beams.weights[words].reshape(-1, panel.rows, panel.columns)
        return np.asarray(
            power(up @ weights @ across.T) / power(weights).sum((1, 2), keepdims=True)
        )

    best = np.zeros((len(v), len(u)))
    for first in range(0, len(beams), _CODEWORDS_AT_ONCE):
        best = np.maximum(best, gains(slice(first, first + _CODEWORDS_AT_ONCE)).max(axis=0))
    rows, columns = beams.grid
    middle = rows // 2 * columns + columns // 2
    return best, gains(slice(middle, middle + 1))[0]
