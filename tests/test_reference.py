"""The values of a separate, plain implementation, reproduced from the command's overrides."""

import csv
import itertools
import json
from pathlib import Path

import pytest
from support import FIXTURES, QUIET, assert_rate

from bsm_core import Sampling, estimate
from pipeline import load_scenario

ROWS = [
    row
    for file in sorted(FIXTURES.glob("reference_*.csv"))
    for row in csv.DictReader(file.read_text().splitlines())
]
RUNS = {
    key: list(rows)
    for key, rows in itertools.groupby(ROWS, lambda r: (r["model"], r["measure"], r["overrides"]))
}


def cases():
    """Each run in full, and a quick version of it."""
    costly = "motion.", "_rows=8", "phase_noise", "oversampling", "hardware.bs_chains", "tags."
    for key in (key for key in RUNS if key[1] != "design"):
        name, is_costly = " ".join(key), any(word in key[2] for word in costly)
        quick = 4096 if "tags." in key[2] else 16384 if is_costly else 32768
        yield pytest.param(key, quick, id=name, marks=pytest.mark.slow if is_costly else ())
        yield pytest.param(key, 100_000, id=f"{name} in full", marks=pytest.mark.exhaustive)


@pytest.mark.filterwarnings("ignore:Using the example site")
@pytest.mark.parametrize(("key", "trials"), list(cases()))
def test_run(key, trials):
    model, measure, overrides = key
    scenario = load_scenario(f"model={model}", f"measure={measure}", *overrides.split())
    result = estimate(scenario, Sampling(trials=trials))
    for row in RUNS[key]:
        got, expected = result[row["quantity"]].value, float(row["value"])
        if row["trials"]:
            assert_rate(got, expected, int(row["trials"]), trials)
        else:
            assert got == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("key", [k for k in RUNS if k[1] == "design"], ids=" ".join)
def test_design(bsm, key):
    bsm("design", key[2], "design.verify=false", "output.dir=d", *QUIET)
    design = json.loads(Path("d/design.json").read_text())
    assert design["theory"]["feasible"] and "verified" not in design
    for row in RUNS[key]:
        tolerance = 1e-3 if row["quantity"] == "tag_width" else 1e-6
        assert design["theory"][row["quantity"]] == pytest.approx(
            float(row["value"]), rel=tolerance
        )
