"""A site's links in a result: where they are, and what share meets the requirement."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bsm_core import Estimate, Site
from bsm_core._for_pipeline import Coverage
from pipeline._results.contents import ENDS, SUCCESSES, headline, interval, requirement, swept_dims

_LABELS = {
    "range_m": ("Length of the reference path", "m"),
    "aod_deg": ("Angle at the BS", "degree"),
    "aoa_deg": ("Angle at the tag", "degree"),
    "aod_az_deg": ("Azimuth at the BS", "degree"),
    "aod_el_deg": ("Elevation at the BS", "degree"),
    "aoa_az_deg": ("Azimuth at the tag", "degree"),
    "aoa_el_deg": ("Elevation at the tag", "degree"),
    "gain_db": ("One-way gain", "dB"),
    "kappa_db": ("Rician factor", "dB"),
    "blocked": ("No line of sight", "1"),
}
_SHARE_NAMES = (
    "Share of links whose {} meets p_req",
    "Share of links whose {} surely meets p_req",
    "Share of links whose {} may meet p_req",
)


def link_coordinates(sites: Sequence[Site]) -> dict[str, xr.Variable]:
    """Return the coordinates along `link`: the links' names and places, site after site.

    With several sites, a name starts with its site's number.
    """
    prefixes = [f"{n}/" for n in range(len(sites))] if len(sites) > 1 else [""]
    names = [p + name for p, site in zip(prefixes, sites, strict=True) for name in site.names]
    facts = [_link_properties(site) for site in sites]
    attrs = {"long_name": "Link", "units": "1"}
    coordinates = {"link": xr.Variable("link", np.array(names, object), attrs)}
    for name, (long_name, units) in _LABELS.items():
        if any(name in own for own in facts):
            parts = [
                own.get(name, np.full(len(site), np.nan))
                for own, site in zip(facts, sites, strict=True)
            ]
            attrs = {"long_name": long_name, "units": units}
            coordinates[f"link_{name}"] = xr.Variable("link", np.concatenate(parts), attrs)
    return coordinates


def _link_properties(site: Site) -> dict[str, NDArray[Any]]:
    """Return arrays by link, named as in `_LABELS`: range, gain, κ, blockage and angles.

    The angles are those of the line of sight, or else of the strongest path.
    """
    facts: dict[str, NDArray[Any]] = {
        "range_m": site.range_m,
        "gain_db": 10 * np.log10(site.power),
        "kappa_db": 10 * np.log10(site.kappa),
        "blocked": ~site.has_los & site.flags_los,
    }
    for angle, across, vertical, forward in (
        ("aod", site.bs_direction, site.bs_vertical, site.bs_forward),
        ("aoa", site.tag_direction, site.tag_vertical, site.tag_forward),
    ):
        facts[f"{angle}_deg"] = np.rad2deg(np.arcsin(across[site.first]))
        if vertical is not None and forward is not None:
            azimuth = np.arctan2(across[site.first], forward[site.first])
            facts[f"{angle}_az_deg"] = np.rad2deg(azimuth)
            facts[f"{angle}_el_deg"] = np.rad2deg(np.arcsin(vertical[site.first]))
    return facts


def _links_by_point(dataset: xr.Dataset, name: str) -> list[Estimate]:
    """Return, for each point in row-major order, arrays of `link_{name}` and its interval's ends.

    They cover only the links of the point's own site. A link with no trial has the value NaN.
    """
    order, links = (*swept_dims(dataset), "link"), dataset.sizes["link"]
    ends = interval(dataset, f"link_{name}")
    values, lows, highs = (x.transpose(*order).to_numpy().reshape(-1, links) for x in ends)
    return [  # a link with no trial still has the bounds 0 and 1; another site's has none
        Estimate(*(x[~np.isnan(high)] for x in (value, low, high)))
        for value, low, high in zip(values, lows, highs, strict=True)
    ]


def has_links(dataset: xr.Dataset, name: str | None) -> bool:
    """Tell whether the result gives this probability link by link."""
    return "link" in dataset.dims and f"link_{name}" in dataset


def with_coverage(dataset: xr.Dataset) -> xr.Dataset:
    """Return the result with `links_met`, the share of links that meet `p_req`, and its bounds.

    It is returned as it is if it has that already, or its `headline` is no success given by link.
    """
    name = headline(dataset)
    if "links_met" in dataset or name not in SUCCESSES or not has_links(dataset, name):
        return dataset
    dims = swept_dims(dataset)
    required = requirement(dataset).transpose(*dims)
    shares = [
        Coverage.of(by_link, p_req).share if np.isfinite(p_req) else (np.nan,) * 3
        for by_link, p_req in zip(_links_by_point(dataset, name), required.values.flat, strict=True)
    ]
    columns = np.transpose(shares).reshape(3, *required.shape)
    return dataset.assign(
        {
            f"links_met{end}": (dims, column, {"long_name": words.format(name), "units": "1"})
            for end, column, words in zip(ENDS, columns, _SHARE_NAMES, strict=True)
        }
    )


def warn_of_few_trials(dataset: xr.Dataset) -> None:
    """Warn once if links have too few trials, judging by the point where most do."""
    name = headline(dataset)
    if name and has_links(dataset, name):
        points = (Coverage.of(by_link, np.nan) for by_link in _links_by_point(dataset, name))
        max(points, key=lambda point: point.poorly_sampled).warn_of_few_trials(stacklevel=3)
