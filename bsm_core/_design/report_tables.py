"""The section of a design's report that says what a builder must know of its tables."""

from collections.abc import Mapping

import numpy as np

from bsm_core._design.report import listed, wrapped
from bsm_core._design.tables import codebooks_used
from bsm_core._radio import Beams
from bsm_core._report import spelled
from bsm_core._settings import Scenario


def about_the_tables(scenario: Scenario, changes: Mapping[str, object]) -> str:
    """Return the report's text on the codebook tables: their exact settings, and odd codewords.

    Those are a one-element discovery codeword, and any that are centred beyond the horizon.
    """
    codebooks = codebooks_used(scenario)
    exact = [f"{k}={repr(x) if isinstance(x, float) else spelled(x)}" for k, x in changes.items()]
    lines = [f"The tables are for {' '.join(exact) or 'the settings as given'}"]
    if "bs_discovery_codebook" in codebooks and _is_one_element(codebooks["bs_discovery_codebook"]):
        lines.append(wrapped(_one_element(scenario)))
    counts = {name: _beyond_the_horizon(beams) for name, beams in codebooks.items()}
    if beyond := [f"{count} of {name}" for name, count in counts.items() if count]:
        lines.append(
            wrapped(
                f"Some codewords have no centre_deg (NaN): {listed(beyond)}. They serve corner "
                "cells of the sector whose centres lie beyond the horizon. Load them like the "
                "others; centre and vertical_centre give their direction cosines."
            )
        )
    return "\n".join(lines)


def _is_one_element(beams: Beams) -> bool:
    """Tell whether a whole codebook has one nonzero weight, on an array of several elements."""
    return bool(beams.weights.shape[1] > 1 and np.count_nonzero(beams.weights) == 1)


def _one_element(scenario: Scenario) -> str:
    """Say what the one-element discovery codeword asks of that element's amplifier."""
    if scenario.hardware.per_element_power:
        return (
            "The discovery codeword is one element, so it radiates only "
            f"1/{scenario.array.bs_elements} of the power. "
            "protocol.illumination=scheduled uses all elements."
        )
    return (
        "The discovery codeword is one element, and that element needs the whole transmit power. "
        "If each element has a small amplifier of its own, set hardware.per_element_power=true."
    )


def _beyond_the_horizon(beams: Beams) -> int:
    """Count the codewords whose centre is no direction in space, u² + v² > 1; 0 for a line."""
    return (
        0 if beams.verticals is None else int((np.hypot(beams.centres, beams.verticals) > 1).sum())
    )
