"""The share of a site's links that meet the requirement, at each point of a dataset."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bsm_core import Estimate
from bsm_core._report import Coverage, few_trials_warning, poorly_sampled_links, warn
from pipeline._results.contents import ENDS, SUCCESSES, headline, interval, requirement, swept_dims

if TYPE_CHECKING:
    import xarray as xr

_SHARE_NAMES = (
    "Share of links whose {} meets p_req",
    "Share of links whose {} surely meets p_req",
    "Share of links whose {} may meet p_req",
)


def links_by_point(dataset: xr.Dataset, name: str) -> list[Estimate]:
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
        for by_link, p_req in zip(links_by_point(dataset, name), required.values.flat, strict=True)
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
        points = links_by_point(dataset, name)
        worst = max(points, key=lambda by_link: sum(poorly_sampled_links(by_link)))
        if message := few_trials_warning(worst):
            warn(message, stacklevel=3)
