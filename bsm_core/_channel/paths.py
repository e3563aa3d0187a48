"""One-way channels as lists of paths: H = Σ gain · a_N(tag direction) a_M(BS direction)ᵀ."""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from bsm_core._channel.cdl import PROFILES, RAY_OFFSETS, cluster_shares, draw_rays
from bsm_core._channel.draws import Draws
from bsm_core._channel.plugins import own_paths, pilot_powers
from bsm_core._numerics import Complex, Index, Real, add_noise, random_phasors
from bsm_core._radio import (
    Directions,
    element_gain,
    panel_response,
    site_directions,
    uniform_directions,
)
from bsm_core._settings import ArraySettings, Scenario, Site


@dataclass(frozen=True, eq=False)
class Paths:
    """A batch of channels, as a rule of unit mean power, each with its reference path first.

    The first three have shape (trials, paths), in single precision. Trial i uses its first
    `count[i]` paths, and the rest have no gain. `link` is the link of a site, or 0.
    """

    gain: Complex
    bs: Directions
    tag: Directions
    count: Index
    link: Index


def channel_matrices(scenario: Scenario, *, trials: int, seed: int = 0) -> Complex:
    """Draw the one-way channel H from the BS to the tag.

    Args:
        scenario: Gives the channel, the arrays and their elements' patterns.
        trials: The number of independent draws.
        seed: The same seed gives the same draws.

    Returns:
        Complex matrices of shape (trials, N, M). Before the patterns, entries have unit mean power.

    >>> channel_matrices(Scenario(), trials=5).shape
    (5, 32, 32)
    """
    paths, array = draw_paths(scenario, np.random.default_rng(seed), trials), scenario.array
    gain = (
        paths.gain
        * element_gain(array.pattern("bs"), paths.bs)
        * element_gain(array.pattern("tag"), paths.tag)
    )
    arrive = panel_response(array.tag, paths.tag.u, paths.tag.v) * gain[..., None]
    return arrive.transpose(0, 2, 1) @ panel_response(array.bs, paths.bs.u, paths.bs.v)


def draw_paths(scenario: Scenario, rng: np.random.Generator, trials: int) -> Paths:
    """Draw each trial's paths, without element patterns. On a site, they are a random link's."""
    channel, array = scenario.channel, scenario.array
    if channel.site is not None:
        return _traced(channel.site, rng.integers(len(channel.site), size=trials))
    if channel.plugin:
        drawn = own_paths(array, channel, rng, trials)
    elif channel.name == "rician":
        drawn = _rician(10 ** (channel.kappa_db / 10), channel.paths, array, rng, trials)
    else:
        drawn = draw_rays(PROFILES[channel.name], array, rng, trials)
    return Paths(*drawn, np.full(trials, most_paths(scenario)), np.zeros(trials, np.int64))


def paths_of(scenario: Scenario, draws: Draws, trials: int) -> Paths:
    """Return the paths that belong to these trials' numbers, as `draw_paths` draws them."""
    if (site := scenario.channel.site) is not None:
        return _traced(site, links_of(scenario, draws, trials))
    return draws.take("paths", trials, partial(draw_paths, scenario), most_paths(scenario))


def links_of(scenario: Scenario, draws: Draws, trials: int) -> Index:
    """Return each trial's link of the site, of which all are equally likely, or 0 without one."""
    if (site := scenario.channel.site) is None:
        return np.zeros(trials, np.int64)
    return draws.take("link", trials, lambda rng, count: rng.integers(len(site), size=count))


def most_paths(scenario: Scenario) -> int:
    """The most paths that one draw can have."""
    channel = scenario.channel
    if channel.site is not None:
        return int(channel.site.paths.max())
    if channel.plugin:
        return pilot_powers(scenario.array, channel).paths
    if channel.name == "rician":
        return channel.paths + 1
    return 1 + (len(PROFILES[channel.name].power_db) - 1) * len(RAY_OFFSETS)


def kappa_by_link(scenario: Scenario) -> Real:
    """The linear Rician factor of each link of a site, or of the one random link."""
    channel = scenario.channel
    if channel.site is not None:
        return channel.site.kappa
    if channel.name == "rician":
        return np.array([10 ** (channel.kappa_db / 10)])
    share = cluster_shares(PROFILES[channel.name])
    return np.asarray(share[:1] / share[1:].sum())


def _rician(
    kappa: float, scattered: int, array: ArraySettings, rng: np.random.Generator, trials: int
) -> tuple[Complex, Directions, Directions]:
    """(gains, directions at the BS, at the tag), each (trials, 1 + `scattered`). κ is linear."""
    bs, tag = (
        uniform_directions(rng, (trials, scattered + 1), end) for end in (array.bs, array.tag)
    )
    line_of_sight = random_phasors(rng, (trials,))
    gain = add_noise(np.zeros((trials, scattered + 1), np.complex64), rng)
    gain *= (max(scattered, 1) * (kappa + 1)) ** -0.5
    gain[:, 0] = (kappa / (kappa + 1)) ** 0.5 * line_of_sight
    return gain, bs, tag


def _traced(site: Site, link: Index) -> Paths:
    count = site.paths[link]
    slot = np.arange(count.max())
    rows = site.first[link, None] + np.minimum(slot, count[:, None] - 1)
    gain, bs, tag = _single_precision(site)
    return Paths(gain[rows] * (slot < count[:, None]), bs[rows], tag[rows], count, link)


@lru_cache(maxsize=2)
def _single_precision(site: Site) -> tuple[Complex, Directions, Directions]:
    """Return (gains, BS directions, tag directions) of the site's paths, at unit power a link."""

    def single(end: Directions) -> Directions:
        rest = (None if x is None else x.astype(np.float32) for x in (end.vertical, end.ahead))
        return Directions(end.u.astype(np.float32), *rest)

    gain = site.gain * np.repeat(1 / np.sqrt(site.power), site.paths)
    bs, tag = map(single, site_directions(site))
    return gain.astype(np.complex64), bs, tag
