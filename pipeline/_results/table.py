"""What a run prints: its result in short."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from bsm_core import Estimate
from bsm_core._for_pipeline import QUANTITIES, Coverage, aligned, with_interval
from pipeline._results.contents import SUCCESSES, headline, interval, requirement, swept_dims
from pipeline._results.links import has_links
from pipeline._results.sheets import Sheet, sheet_of

_MOST_ROWS = 60
_WORST_LINKS = 5


def result_table(dataset: xr.Dataset, labels: Mapping[str, Sequence[object]] | None = None) -> str:
    """Format what a run prints: every quantity of one point, a sweep's main ones, or "".

    It is empty if the result has no `headline` probability. `labels` are the columns that tell a
    sweep's points apart, by default its coordinates.
    """
    main = headline(dataset)
    if main is None:
        return ""
    if swept_dims(dataset):
        return _sweep_table(dataset, main, labels)
    names = [main, *(name for name in QUANTITIES if name in dataset and name != main)]
    described = [QUANTITIES[name].long_name for name in names]
    rows = [list(row) for row in zip(*sheet_of(dataset, names).rows(), described, strict=True)]
    parts = [aligned([*rows, ["trials", *_trial_counts(dataset), ""]])]
    if has_links(dataset, main):
        by_link = Estimate(*(end.to_numpy() for end in interval(dataset, f"link_{main}")))
        if main in SUCCESSES:
            p_req = float(requirement(dataset))
            parts.append(Coverage.of(by_link, p_req).sentence(main, p_req))
        parts.append(f"The worst links:\n{_worst_links_table(dataset, main, by_link)}")
    return "\n\n".join(parts)


def _trial_counts(dataset: xr.Dataset) -> list[str]:
    """Format the first 60 points' counts of trials: "-" for none, and "failed" for a failure.

    "(cap)" marks a point that reached `sampling.trials` before `sampling.rel_error`.
    """
    states = (dataset[name].values.flat[:_MOST_ROWS] for name in ("trials", "capped", "failed"))
    return [
        "failed" if failed else f"{trials:,} (cap)" if capped else f"{trials:,}" if trials else "-"
        for trials, capped, failed in zip(*states, strict=True)
    ]


def _sweep_table(
    dataset: xr.Dataset, main: str, labels: Mapping[str, Sequence[object]] | None
) -> str:
    if "measure" in swept_dims(dataset):
        others = ["p_e2e", "p_ceiling", "p_out", "p_d"]
    else:
        others = ["p_e2e" if main == "p_link" else "p_usable", "locked_snr_db", "time_to_lock_s"]
        if "p_all" in dataset:
            others = ["p_all", "time_to_lock_s", "inventory_time_s"]
    beside = [name for name in ("links_met", *others) if name in dataset and name != main]
    sheet = sheet_of(dataset, [main])
    if labels:
        sheet = replace(sheet, labels={name: np.array(x, object) for name, x in labels.items()})
    rows = sheet.rows(most=_MOST_ROWS)
    rows[0][-1] += " [95% interval]"
    if beside:
        more = Sheet({}, sheet_of(dataset, beside).values).without_intervals().rows(most=_MOST_ROWS)
        rows = [row + cells for row, cells in zip(rows, more, strict=True)]
    trials = ["trials", *_trial_counts(dataset)]
    lines = [aligned([[*row, count] for row, count in zip(rows, trials, strict=True)])]

    if (hidden := dataset["trials"].size - _MOST_ROWS) > 0:
        lines.append(f"... and {hidden:,} more points: see result.csv, or bsm table")
    if capped := int(dataset["capped"].sum()):
        lines.append(f"{capped:,} points reached sampling.trials before sampling.rel_error.")
    if "links_met" in beside:
        lines.append(f"links_met is the share of links whose {main} meets protocol.p_req.")
    return "\n".join(lines)


def _worst_links_table(dataset: xr.Dataset, main: str, by_link: Estimate) -> str:
    """Tabulate the links with the worst `main`.

    They are ranked by the better end of their intervals, so that bad luck puts none there.
    """
    at_best = -by_link.low if main == "p_out" else by_link.high
    tried = np.flatnonzero(~np.isnan(by_link.value))
    angles = ["aod_az_deg", "aod_el_deg"] if "link_aod_az_deg" in dataset.coords else ["aod_deg"]
    facts = ["range_m", *angles, "kappa_db"]
    rows = [["link", *facts, main, "trials", ""]]
    for index in tried[np.argsort(at_best[tried], kind="stable")[:_WORST_LINKS]]:
        link = dataset.isel(link=index)
        numbers = (float(link[f"link_{fact}"]) for fact in facts)
        flags = {
            "no line of sight": link["link_blocked"],
            "outside the sector": not link["link_in_sector"],
        }
        trials = int(link.get("link_trials", 0))
        rows.append(
            [
                str(link["link"].item()),
                *("-" if np.isnan(number) else f"{number:.1f}" for number in numbers),
                with_interval(*(end[index] for end in by_link)),
                f"{trials:,}" if trials else "-",
                ", ".join(flag for flag, applies in flags.items() if applies),
            ]
        )
    return aligned(rows)
