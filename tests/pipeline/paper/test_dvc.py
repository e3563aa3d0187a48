"""The stages of dvc.yaml, through a real DVC in a copy of the checkout."""

import filecmp
import json
import os
import re
import subprocess

import pytest
import yaml
from support import BIN, ROOT, commit_all, copy_checkout

from pipeline._paper.claims import CLAIMS

STAGES = yaml.safe_load((ROOT / "dvc.yaml").read_text())["stages"]


class Clone:
    """Committed, never built, with this environment as its .venv and nothing of it on the PATH."""

    def __init__(self, folder, quick=True):
        self.home = copy_checkout(folder / "my clone")
        (self.home / ".venv").mkdir()
        for name in "python", "bsm":
            (program := self.home / ".venv" / "bin" / name).parent.mkdir(exist_ok=True)
            program.write_text(f'#!/bin/sh\nexec "{BIN / name}" "$@"\n')
            program.chmod(0o755)
        if quick:
            (self.home / "dvc.lock").unlink(missing_ok=True)
            self.edit("conf/config.yaml", "tracking: mlflow", "tracking: none")
            self.edit("conf/config.yaml", "cluster: local", "cluster: serial")
            self.edit("conf/experiment/headline.yaml", "trials: 100000", "trials: 1000")
            self.edit("conf/experiment/headline.yaml", "[blind, guided]", "[blind]")
        commit_all(self.home)
        who = {f"GIT_{x}_{y}": "test" for x in ("AUTHOR", "COMMITTER") for y in ("NAME", "EMAIL")}
        self.environment = os.environ | who | {"DVC_SITE_CACHE_DIR": str(folder / "site")}
        self.environment |= {"PATH": os.defpath, "PYTHONPATH": "", "DVC_NO_ANALYTICS": "1"}
        self.environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def edit(self, path, old, new):
        text = (self.home / path).read_text("utf-8")
        assert old in text
        (self.home / path).write_text(text.replace(old, new, 1), "utf-8")

    def dvc(self, *words):
        done = subprocess.run(
            [BIN / "dvc", *words],
            cwd=self.home,
            env=self.environment,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    def ran(self, *words):
        return set(re.findall(r"Running stage '(.+)'", self.dvc("repro", *words))) - {"digests"}


def test_the_claims_depend_on_every_sweep_that_they_read():
    read = {f"outputs/sweeps/{name}/result.nc" for c in CLAIMS for name in c.sweeps}
    assert read == {dep for dep in STAGES["claims"]["deps"] if dep.startswith("outputs/sweeps")}


@pytest.mark.slow
def test_the_lock_file_is_up_to_date(tmp_path):
    """If this fails, run `make figures` and commit what it changes."""
    clone = Clone(tmp_path, quick=False)
    clone.dvc("repro", "digests")
    assert filecmp.cmp(clone.home / "dvc.lock", ROOT / "dvc.lock", shallow=False)
    assert not stale_stages(clone)
    clone.edit("conf/experiment/speed.yaml", "trials: ", "trials: 1")
    assert stale_stages(clone) == {"sweep@speed"}


def stale_stages(clone):
    """The stages that would run for another reason than that a clone has no sweeps and no PDFs."""
    status = clone.dvc("status", "--json")
    locked = yaml.safe_load((clone.home / "dvc.lock").read_bytes())["stages"]
    hashes = {x["path"]: x["md5"] for stage in locked.values() for x in stage.get("outs", ())}
    stale = {
        name
        for name, stage in locked.items()
        if any(hashes.get(x["path"], x["md5"]) != x["md5"] for x in stage.get("deps", ()))
    }
    for name, changes in json.loads(status).items():
        for change in changes:
            paths = next(iter(change.values())) if isinstance(change, dict) else [change]
            if not all(re.match("outputs/(sweeps|figures)/|always changed", x) for x in paths):
                stale.add(name)
    return stale


@pytest.mark.slow
def test_dvc_reruns_only_what_changed(tmp_path):
    clone, target = Clone(tmp_path), "plot@tag_energy"
    both = {"sweep@tag_energy", target}
    assert clone.ran(target) == both
    assert (clone.home / "outputs/figures/tag_energy.pdf").read_bytes().startswith(b"%PDF")
    assert not list((clone.home / "outputs/sweeps").rglob("*.png"))
    clone.edit("conf/experiment/tag_energy.yaml", "\n# ", "\n# A comment. ")
    clone.edit("bsm_core/_numerics/noise.py", "@kernel\n", "# A comment.\n@kernel\n")
    assert clone.ran(target) == set()
    clone.edit("pipeline/_figures/style.py", "\n\n\ndef ", "\nprint()\n\ndef ")
    assert clone.ran(target) == {target}
    clone.edit("requirements.txt", "\n", "\n\n")
    assert clone.ran(target, "--dry") == both


@pytest.mark.exhaustive
def test_an_experiment_changes_a_setting_and_its_metric(tmp_path):
    clone, params = Clone(tmp_path), "conf/experiment/headline.yaml"
    file = "docs/metrics/headline.json"

    def success(metrics):
        return metrics[file]["data"]["ideal"]["blind"]["p_link"]

    def in_the_workspace():
        return success(json.loads(clone.dvc("metrics", "show", file, "--json"))[""]["data"])

    assert len(clone.dvc("repro", "--quiet", "headline")) < 200
    commit_all(clone.home)
    before = in_the_workspace()
    assert before == pytest.approx(0.8465, abs=0.046)

    change = "-S", f"{params}:link.required_snr_db=10"
    clone.dvc("exp", "run", "--temp", "-n", "stricter", *change, "headline")
    assert in_the_workspace() == before
    baseline = json.loads(clone.dvc("exp", "show", "--json"))[1]
    (experiment,) = (entry["revs"][0]["data"] for entry in baseline["experiments"])
    assert experiment["params"][params]["data"]["link"]["required_snr_db"] == 10
    assert success(experiment["metrics"]) < before - 0.2

    clone.dvc("exp", "run", *change, "headline")
    assert in_the_workspace() == success(experiment["metrics"])
    changed = json.loads(clone.dvc("params", "diff", "--json"))[params]
    assert changed == {"link.required_snr_db": {"old": 6, "new": 10, "diff": 4}}
