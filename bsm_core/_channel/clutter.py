"""Unmodulated clutter, H_sc = Σ λ_q² g(φ_q)² a_M(φ_q) a_M(φ_q)ᵀ, and what carries the tag."""

from typing import NamedTuple

import numpy as np

from bsm_core._channel.draws import Draws
from bsm_core._channel.plugins import own_scatterers
from bsm_core._channel.scene import Scene
from bsm_core._numerics import Complex, Real, complex_normal, energy, random_phasors
from bsm_core._radio import (
    Directions,
    element_gain,
    panel_response,
    target_level,
    uniform_directions,
)
from bsm_core._settings import ArraySettings, ClutterSettings, Scenario


class Clutter(NamedTuple):
    """A batch of scatterers, each field of shape (trials, scatterers).

    `gain` is the round trip's, with the element's pattern.
    """

    gain: Complex
    directions: Directions
    doppler_hz: Real


def join_clutter(first: Clutter, second: Clutter) -> Clutter:
    one, other = first.directions, second.directions
    directions = Directions(np.hstack([one.u, other.u]), np.hstack([one.v, other.v]))
    doppler_hz = np.hstack([first.doppler_hz, second.doppler_hz])
    return Clutter(np.hstack([first.gain, second.gain]), directions, doppler_hz)


def clutter_matrices(scenario: Scenario, *, trials: int, seed: int = 0) -> Complex:
    """Draw the clutter's round-trip channel H_sc.

    Args:
        scenario: Gives the BS's array, the scatterers and `clutter.scr_db`.
        trials: The number of independent draws.
        seed: The same seed gives the same draws.

    Returns:
        Complex matrices of shape (trials, M, M), relative to the tag's round-trip gain |β0|².
    """
    gain, where, _ = draw_clutter(
        scenario.array, scenario.clutter, np.random.default_rng(seed), trials
    )
    response = panel_response(scenario.array.bs, where.u, where.v)
    gain = gain * 10 ** (-scenario.clutter.scr_db / 20)
    return np.asarray((response * gain[..., None]).transpose(0, 2, 1) @ response)


def draw_clutter(
    array: ArraySettings, settings: ClutterSettings, rng: np.random.Generator, trials: int
) -> Clutter:
    """Scatterers uniform over the sector, with Rayleigh gains and Gaussian Doppler shifts.

    The squares of a trial's gains add up to exactly 1 before the element's pattern. A plug-in draws
    gains and directions in its own way.
    """
    shape = (trials, settings.scatterers)
    if settings.plugin and settings.scatterers:
        gain, directions = own_scatterers(array, settings, rng, trials)
    else:
        gain = complex_normal(rng, shape, np.complex128)
        gain /= np.sqrt(energy(gain))[:, None] if settings.scatterers else 1
        directions = uniform_directions(rng, shape, array.bs)
    gain *= element_gain(array.pattern("bs"), directions) ** 2
    doppler_hz = (
        settings.drift_hz * rng.standard_normal(shape) if settings.drift_hz else np.zeros(shape)
    )
    return Clutter(gain, directions, doppler_hz)


def draw_target(scenario: Scenario, scene: Scene, draws: Draws) -> Clutter:
    """Draw the object that carries the tag, as one scatterer a trial along the reference path.

    Its gain is in units of the noise's amplitude, with a uniform phase. Its Doppler shift is twice
    that path's.
    """
    paths, shifts = scene.paths, scene.motion.doppler_hz
    at_bs = Directions(paths.bs.u[:, :1].copy(), paths.bs.v[:, :1].copy())  # kernels need copies
    pattern = element_gain(scenario.array.pattern("bs"), paths.bs[:, :1])
    one_way = np.abs(paths.gain[:, :1]) * pattern
    amplitude = np.sqrt(target_level(scenario))[paths.link, None] * one_way**2
    doppler_hz = np.zeros(amplitude.shape) if shifts is None else 2 * shifts[:, :1]
    phase = draws.take("target", len(amplitude), lambda rng, n: random_phasors(rng, (n, 1)))
    return Clutter(amplitude * phase, at_bs, doppler_hz)
