"""A protocol and a codebook of one's own. docs/extending.md shows how to run them."""

import numpy as np

from bsm_core import Protocol, steering


class SecondLook(Protocol):
    """The paper's protocol, but the best few BS beams get a second dwell."""

    def __init__(self, finalists=3):
        self.finalists = finalists

    def choose_bs(self, air, trigger):
        beams, trials = air.bs_codebook(), trigger.trials
        first = air.energies(trials, beams)  # shape (trials, beams); the tag holds its codeword
        best = np.argsort(-first, axis=1)[:, : self.finalists]
        total = np.take_along_axis(first, best, axis=1) + air.energies(trials, beams[best])
        return beams[best[np.arange(len(trials)), total.argmax(axis=1)]]


def wider_chirp(elements, width, centres, stretch=1.3):
    """The paper's codewords with more quadratic phase, to fill the holes at the bin's edges."""
    offset = np.arange(elements) - (elements - 1) / 2
    spoiling = np.pi / elements**2 * np.sqrt(max((width * elements / 2) ** 2 - 1, 0))
    return steering(elements, centres).conj() * np.exp(1j * stretch * spoiling * offset**2)
