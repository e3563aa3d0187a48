"""A study's own channel, clutter and protocol. docs/extending.md shows how to run it."""

import numpy as np

from bsm_core import ChannelDraw, ClutterDraw, Guided, Lock


def rayleigh(rng, shape):
    """Complex Gaussian amplitudes of unit mean power."""
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def nakagami(rng, trials, kappa_db, paths, m=2.0):
    """A main path with Nakagami-m fading, and Rayleigh paths that are kappa_db weaker in all."""
    share = 1 / (1 + 10 ** (-kappa_db / 10))
    main = np.sqrt(rng.gamma(m, share / m, trials)) * np.exp(2j * np.pi * rng.random(trials))
    scattered = rayleigh(rng, (trials, paths)) * np.sqrt((1 - share) / max(paths, 1))
    return ChannelDraw(np.column_stack([main, scattered]))  # bsm draws the directions


def k_distributed(rng, trials, scatterers, shape=1.0):
    """Rayleigh scatterers whose common power is Gamma distributed. A small shape is spiky."""
    texture = rng.gamma(shape, 1 / shape, (trials, 1))
    return ClutterDraw(rayleigh(rng, (trials, scatterers)) * np.sqrt(texture / scatterers))


class CheckedGuided(Guided):
    """Locks as `guided` does, and then sweeps the tag's codewords once more."""

    def align(self, air, trigger):
        bs = super().align(air, trigger).bs
        return Lock(bs, self.choose_tag(air, trigger, bs))
