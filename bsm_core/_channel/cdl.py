"""Rays of the line-of-sight clustered delay lines: 3GPP TR 38.901 section 7.7.1, co-polarised.

CDL-D is Table 7.7.1-4, CDL-E is Table 7.7.1-5, and the ray offsets are Table 7.5-3. The numbers
are those that Sionna 2.2.0 ships for the report's versions 16.1 and 19.2, which agree.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bsm_core._numerics import Complex, Real, kernel, random_phasors
from bsm_core._radio import Directions, uniform_directions
from bsm_core._settings import ArraySettings, Panel


class Profile(NamedTuple):
    """One table, with azimuths (`aod`, `aoa`) and zeniths (`zod`, `zoa`) as printed there.

    Row 0 is the line of sight, a single ray that arrives from azimuth -180°. Every other row is
    a cluster of 20 equally strong rays, at the row's angles plus `RAY_OFFSETS` times the
    cluster spreads `asd_deg`, `asa_deg`, `zsd_deg` and `zsa_deg`.
    """

    power_db: tuple[float, ...]
    aod_deg: tuple[float, ...]
    aoa_deg: tuple[float, ...]
    zod_deg: tuple[float, ...]
    zoa_deg: tuple[float, ...]
    asd_deg: float
    asa_deg: float
    zsd_deg: float
    zsa_deg: float


# fmt: off
PROFILES: dict[str, Profile] = {
    "cdl_d": Profile(
        power_db=(-0.2, -13.5, -18.8, -21.0, -22.8, -17.9, -20.1, -21.9,
                  -22.9, -27.8, -23.6, -24.8, -30.0, -27.7),
        aod_deg=(0.0, 0.0, 89.2, 89.2, 89.2, 13.0, 13.0, 13.0,
                 34.6, -64.5, -32.9, 52.6, -132.1, 77.2),
        aoa_deg=(-180.0, -180.0, 89.2, 89.2, 89.2, 163.0, 163.0, 163.0,
                 -137.0, 74.5, 127.7, -119.6, -9.1, -83.8),
        zod_deg=(98.5, 98.5, 85.5, 85.5, 85.5, 97.5, 97.5, 97.5,
                 98.5, 88.4, 91.3, 103.8, 80.3, 86.5),
        zoa_deg=(81.5, 81.5, 86.9, 86.9, 86.9, 79.4, 79.4, 79.4,
                 78.2, 73.6, 78.3, 87.0, 70.6, 72.9),
        asd_deg=5.0, asa_deg=8.0, zsd_deg=3.0, zsa_deg=3.0,
    ),
    "cdl_e": Profile(
        power_db=(-0.03, -22.03, -15.8, -18.1, -19.8, -22.9, -22.4, -18.6,
                  -20.8, -22.6, -22.3, -25.6, -20.2, -29.8, -29.2),
        aod_deg=(0.0, 0.0, 57.5, 57.5, 57.5, -20.1, 16.2, 9.3,
                 9.3, 9.3, 19.0, 32.7, 0.5, 55.9, 57.6),
        aoa_deg=(-180.0, -180.0, 18.2, 18.2, 18.2, 101.8, 112.9, -155.5,
                 -155.5, -155.5, -143.3, -94.7, 147.0, -36.2, -26.0),
        zod_deg=(99.6, 99.6, 104.2, 104.2, 104.2, 99.4, 100.8, 98.8,
                 98.8, 98.8, 100.8, 96.4, 98.9, 95.6, 104.6),
        zoa_deg=(80.4, 80.4, 80.4, 80.4, 80.4, 80.8, 86.3, 82.7,
                 82.7, 82.7, 82.9, 88.0, 81.0, 88.6, 78.3),
        asd_deg=5.0, asa_deg=11.0, zsd_deg=3.0, zsa_deg=7.0,
    ),
}

RAY_OFFSETS: tuple[float, ...] = (
    0.0447, -0.0447, 0.1413, -0.1413, 0.2492, -0.2492, 0.3715, -0.3715, 0.5129, -0.5129,
    0.6797, -0.6797, 0.8844, -0.8844, 1.1481, -1.1481, 1.5195, -1.5195, 2.1551, -2.1551,
)
# fmt: on


def cluster_shares(profile: Profile) -> Real:
    """Return each cluster's linear share of the power, the line of sight first. They sum to 1."""
    share = 10 ** (np.array(profile.power_db) / 10)
    return np.asarray(share / share.sum())


def draw_rays(
    profile: Profile, array: ArraySettings, rng: np.random.Generator, trials: int
) -> tuple[Complex, Directions, Directions]:
    """Draw (gains, directions at the BS, at the tag), each (trials, rays), at unit power."""
    share, rays, p = cluster_shares(profile), len(RAY_OFFSETS), profile
    amplitude = np.sqrt(np.concatenate([share[:1], np.repeat(share[1:] / rays, rays)]))
    gain = random_phasors(rng, (trials, amplitude.size)) * amplitude.astype(np.float32)

    def at_end(table: Real, panel: Panel) -> Directions:
        local = np.empty((3, trials, amplitude.size), np.float32)
        bits = rng.bit_generator.random_raw(trials * (amplitude.size - 1)).view(np.uint32)
        _shuffle_rays(table, bits, np.zeros((2, rays), np.int64), local)
        return _pointed(local, panel, rng)

    bs = at_end(_around_sight(p.aod_deg, p.zod_deg, p.asd_deg, p.zsd_deg), array.bs)
    return gain, bs, at_end(_around_sight(p.aoa_deg, p.zoa_deg, p.asa_deg, p.zsa_deg), array.tag)


@lru_cache(maxsize=4)
def _around_sight(
    azimuth_deg: tuple[float, ...],
    zenith_deg: tuple[float, ...],
    azimuth_spread_deg: float,
    zenith_spread_deg: float,
) -> Real:
    """Every ray that a cluster can have, as (forward, sideways, up) from the line of sight.

    Shape (clusters, azimuth offsets, zenith offsets, 3).
    """
    offsets, tilt = np.array(RAY_OFFSETS), np.deg2rad(zenith_deg[0])
    azimuth = np.add.outer(
        np.subtract(azimuth_deg[1:], azimuth_deg[0]), azimuth_spread_deg * offsets
    )
    zenith = np.add.outer(zenith_deg[1:], zenith_spread_deg * offsets)
    azimuth, zenith = np.broadcast_arrays(
        np.deg2rad(azimuth)[:, :, None], np.deg2rad(zenith)[:, None]
    )
    x, y, z = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    local = x * np.sin(tilt) + z * np.cos(tilt), y, z * np.sin(tilt) - x * np.cos(tilt)
    return np.stack(local, axis=-1, dtype=np.float32)


@kernel
def _shuffle_rays(table: Any, bits: Any, offsets: Any, out: Any) -> None:
    """Write unit vectors to `out` (3, trials, rays), pairing azimuth and zenith offsets at random.

    `table` is from `_around_sight`, `bits` holds random 32-bit words, and `offsets` is scratch.
    """
    clusters, rays, used = table.shape[0], table.shape[1], 0
    for i in range(out.shape[1]):
        out[0, i, 0], out[1, i, 0], out[2, i, 0] = 1, 0, 0
        for cluster in range(clusters):
            for ray in range(rays):  # Fisher and Yates, inside out
                for axis in range(2):
                    other = (np.int64(bits[used]) * (ray + 1)) >> 32
                    offsets[axis, ray], offsets[axis, other] = offsets[axis, other], ray
                    used += 1
            for ray in range(rays):
                for part in range(3):
                    out[part, i, 1 + cluster * rays + ray] = table[
                        cluster, offsets[0, ray], offsets[1, ray], part
                    ]


def _pointed(local: Real, panel: Panel, rng: np.random.Generator) -> Directions:
    """Turn rays (3, trials, rays) so that the line of sight is uniform in the sector."""
    sight = uniform_directions(rng, (local.shape[1], 1), panel)
    forward, sideways, up = local
    level = np.sqrt(1 - sight.v**2)
    if panel.rows > 1:
        forward, up = forward * level - up * sight.v, forward * sight.v + up * level
    sin, cos = sight.u / level, sight.forward / level
    u, ahead = sin * forward + cos * sideways, cos * forward - sin * sideways
    return Directions(np.clip(u, -1, 1), np.clip(up, -1, 1), ahead)
