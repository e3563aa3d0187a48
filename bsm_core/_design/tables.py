"""What to load into the hardware: every codeword that a protocol uses, and the tag's waveform."""

import itertools
from dataclasses import replace

import numpy as np

from bsm_core._air import Air, Attempts, Streams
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

    `chain_elements` is [chain, element of its tile], or None if no chain combines elements.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.array, self.codebooks = scenario.array, codebooks_used(scenario)
        self.chips = tag_signatures(scenario, "designed").sent[0]
        chains = Chains.of(scenario)
        self.chain_elements = chains.antennas if chains.combines else None

    def panel(self, name: str) -> Panel:
        return self.array.bs if name.startswith("bs") else self.array.tag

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
    """Return by name the usual codebooks, their oversampled forms, and any other that is used.

    The others are found by running the protocol for a few trials. With fewer chains than antennas,
    names that end in `_receive_codebook` hold the receive codewords, of unit norm on each tile.
    """
    books = {
        "bs_codebook": bs_codebook(scenario),
        "tag_broad_codebook": tag_codebook(scenario),
        "tag_narrow_codebook": tag_codebook(scenario, scenario.array.tag.narrowest),
    }
    for end, usual in ("bs", "bs_codebook"), ("tag", "tag_narrow_codebook"):
        fine = with_oversampling(books[usual], scenario.codebook.oversampling)
        if fine != books[usual]:
            books[f"{end}_fine_codebook"] = fine
    if scenario.model in PAPER_MODELS:
        scenario = scenario.replace(
            {"model": "geometric" if scenario.waveform.is_tone else "sampled"}
        )
    eager, protocol = scenario.replace({"protocol.p_fa": 0.5}), protocol_of(scenario)
    trials = min(_TRIALS, batch_size(eager))
    medium = make_medium(eager, protocol, Streams.of(0), trials)
    attempts = Attempts(medium, np.full(trials, 100 * scenario.protocol.frame_s))
    air = Air(attempts)
    lock = find_lock(protocol, air, protocol.discover(air))
    used = attempts.codebooks | {lock.bs.beams: "bs", lock.tag.beams: "tag"}
    used = {without_ordinary(beams): end for beams, end in used.items()}
    for beams, use in used.items():
        if beams not in books.values():
            books[_free_name(books, beams.name or f"{use}_{len(beams)}_beams")] = beams
    if not (chains := air.chains).combines:
        return books
    for name, beams in list(books.items()):
        if name.startswith("bs") or used.get(beams) == "bs":
            stem = name.removesuffix("_codebook")
            books[f"{stem}_receive_codebook"] = chains.sending_phases(beams)
    for beams in attempts.receive_codebooks:
        name = _free_name(books, f"bs_{len(beams)}_beams_own_receive")
        books[name] = replace(beams, weights=chains.weights(beams))
    return books


def _free_name(books: dict[str, Beams], stem: str) -> str:
    names = (f"{stem}{'_' + str(n) if n > 1 else ''}_codebook" for n in itertools.count(1))
    return next(name for name in names if name not in books)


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
