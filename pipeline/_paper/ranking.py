"""Reduces a comparison of protocols to each scheme's result at its chosen settings.

A scheme is a protocol, with or without a clutter map. `experiment=tuned_comparison` has chosen the
settings already. `comparison` and `protocols` sweep the tag width, which is chosen here.
"""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from bsm_core import InputError
from pipeline._config import KEYS, flatten
from pipeline._results import config_of, swept_dims

WITH_MAP = " + map"
_CEILING = "ceiling"
_Z = 1.96
_STUDY_PREFIX = "scheme_"
_FOLLOWS_THE_SNR = "link.required_snr_db"
_WIDTH_SWEEPS = (
    {"condition", "protocol", "tag_width"},
    {"draws", "condition", "scheme", "tag_width"},
)

Curves = dict[tuple[str, str], dict[str, Any]]
"""Conditions that vary one key: by (channel, key), {condition: the key's value}."""


@dataclass(frozen=True)
class Ranking:
    """Each scheme in each condition, at the settings that were best for it there.

    Attributes:
        best: The results over (condition, scheme), with the chosen `tag_width` and, if they were
            tuned, `frame_s` and `dwell_s`. They are NaN where a scheme refuses a condition.
        criterion: `p_link`, or `p_e2e` in a sweep that has no required SNR.
        ceiling: `p_ceiling` over the conditions, if it was measured.
        tuning_trials: The number of other draws behind the choice, or None if there were none.
        fixed_timing: If frame and dwell were tuned, the criterion's values before that.
        wins: Over (condition, scheme, rival), the share of the `paired_trials` in which the scheme
            succeeds and the rival fails. Only a tuned comparison has them, and no older one.
    """

    best: xr.Dataset
    criterion: str
    ceiling: xr.DataArray | None
    tuning_trials: int | None
    fixed_timing: xr.DataArray | None = None
    wins: xr.DataArray | None = None
    paired_trials: int = 0

    @property
    def success(self) -> xr.DataArray:
        """The `p_link` or `p_e2e` over (condition, scheme), and NaN where a scheme cannot run."""
        return self.best[self.criterion]

    @property
    def common_conditions(self) -> list[str]:
        """The conditions in which every scheme runs."""
        return list(self.success.dropna("condition")["condition"].values)

    def means(self) -> dict[str, float]:
        """Return each scheme's mean success over `common_conditions`, the highest first."""
        mean = self.success.sel(condition=self.common_conditions).mean("condition")
        mean = mean.sortby(-mean)
        return dict(zip(map(str, mean["scheme"].values), mean.values.tolist(), strict=True))

    def clearly_above(self, first: str, second: str) -> xr.DataArray:
        """Tell in which conditions the 95% interval of the paired difference lies above 0.

        Two separate intervals that do not overlap say as much, and are all that some results have.
        """
        low, high = (self.best[self.criterion + end] for end in ("_low", "_high"))
        apart = low.sel(scheme=first, drop=True) > high.sel(scheme=second, drop=True)
        if self.wins is None:
            return apart
        won = self.wins.sel(scheme=first, rival=second, drop=True)
        lost = self.wins.sel(scheme=second, rival=first, drop=True)
        count = self.paired_trials  # as in `paired_differences`, one more differs each way
        error = ((won + lost + 2 / count - (won - lost) ** 2) / count) ** 0.5
        return apart | (won - lost > _Z * error)


def criterion_of(data: xr.Dataset) -> str:
    return "p_link" if "p_link" in data else "p_e2e"


def rank(data: xr.Dataset) -> Ranking:
    """Return each scheme's results at its best settings in each condition.

    `data` comes from `experiment=tuned_comparison`, `comparison` or `protocols`. Any other result
    raises an InputError.
    """
    if "timing" in data.dims and swept_dims(data) == ["condition"]:
        return rank_tuned(data)
    if "p_e2e" in data and set(map(str, data["p_e2e"].dims)) in _WIDTH_SWEEPS:
        return _rank_widths(data)
    raise InputError(
        "Got another sweep, expected one over condition, protocol and tag_width, "
        "or the result of experiment=tuned_comparison or experiment=comparison."
    )


def rank_tuned(data: xr.Dataset) -> Ranking:
    """Return the ranking of the study `tuning`, along whichever key it swept."""
    paired = int(data.get("paired_trials", 0))
    names = [str(name) for name in data.data_vars if str(name).startswith(_STUDY_PREFIX)]
    study = data[names].rename({name: name.removeprefix(_STUDY_PREFIX) for name in names})
    return Ranking(
        study.sel(timing="tuned", drop=True),
        "p_link",
        data["ceiling"],
        int(data["tuning_trials"]),
        study["p_link"].sel(timing="fixed", drop=True),
        data["wins"] / paired if paired and data["wins"].notnull().any() else None,
        paired,
    )


def _rank_widths(data: xr.Dataset) -> Ranking:
    """Return the ranking in a sweep of the tag width, at each scheme's best width by condition.

    If the sweep has `draws`, widths are chosen on `tuning` and their results taken from `report`.
    """
    criterion, data = criterion_of(data), data.drop_dims("link", errors="ignore")
    tuning = report = data.rename(protocol="scheme") if "protocol" in data.dims else data
    if "draws" in data.dims:
        tuning, report = (data.sel(draws=name, drop=True) for name in ("tuning", "report"))
    best = report.isel(tag_width=tuning[criterion].fillna(-1).argmax("tag_width"))
    best = best.transpose("condition", "scheme")
    draws = config_of(data)["sweep"].get("draws", {})
    seeds = {flatten(case).get("sampling.seed") for case in draws.values()}
    return Ranking(
        best.drop_sel(scheme=_CEILING, errors="ignore"),
        criterion,
        best["p_ceiling"].sel(scheme=_CEILING, drop=True) if _CEILING in best["scheme"] else None,
        int(tuning["trials"].max()) if len(seeds) > 1 else None,
    )


def condition_curves(data: xr.Dataset) -> Curves:
    """Return {(channel, varied key): {condition: the key's value}}, in order of that value.

    A channel's reference condition is added to each group that lacks the key's default value.
    `link.required_snr_db` forms no group, since it follows the SNR.
    """
    curves: Curves = {}
    for case, changes in config_of(data)["sweep"]["condition"].items():
        settings = flatten(changes)
        channel = settings.pop("channel", KEYS["channel.name"].default)
        for key, value in settings.items():
            if key != _FOLLOWS_THE_SNR:
                curves.setdefault((channel, key), {})[case] = value
    references = reference_conditions(curves)
    for (channel, key), cases in curves.items():
        default = KEYS[key].default if key in KEYS else None
        if channel in references and default is not None and default not in cases.values():
            cases[references[channel]] = default
    return {name: dict(sorted(cases.items(), key=lambda x: x[1])) for name, cases in curves.items()}


def reference_conditions(curves: Curves) -> dict[str, str]:
    """Return, by channel, the first condition that sets its key to the default."""
    found: dict[str, str] = {}
    for (channel, key), cases in curves.items():
        for case, value in cases.items():
            if key in KEYS and value == KEYS[key].default:
                found.setdefault(channel, case)
    return found
