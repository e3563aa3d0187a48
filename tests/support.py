"""Helpers that several test files share."""

import contextlib
import math
import os
import shutil
import socket
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

from bsm_core import Sampling, Scenario, Site, estimate
from pipeline import kept_trials, read_site

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "tests" / "fixtures"
CANYON = ROOT / "conf" / "data" / "street_canyon.csv"
BIN = Path(sys.executable).parent
QUIET = ("cluster=serial", "tracking=none")


@cache
def canyon():
    return {"channel": "traced", "channel.site": read_site(CANYON)}


def scenario(changes=None, **top):
    return Scenario().replace((changes or {}) | top)


def run(changes=None, trials=16384, seed=0, **top):
    return estimate(scenario(changes, **top), Sampling(trials=trials, seed=seed))


def assert_rate(measured, expected, *trials, sigmas=4):
    """Within `sigmas` combined standard errors, for estimates from these numbers of trials."""
    p = (measured + expected) / 2 if len(trials) > 1 else expected
    error = math.sqrt(max(p * (1 - p), 1 / min(trials)) * sum(1 / n for n in trials))
    assert abs(measured - expected) <= sigmas * error, f"{measured} against {expected} ± {error}"


def load(folder):
    return xr.load_dataset(Path(folder, "result.nc"))


def assert_same_bits(first, second):
    xr.testing.assert_identical(load(first), load(second))
    if Path(second, "trials.nc").exists():
        xr.testing.assert_identical(kept_trials(first), kept_trials(second))


def call(*words, **options):
    """The real command, to its end."""
    return subprocess.run(
        [BIN / "bsm", *words], capture_output=True, text=True, timeout=280, **options
    )


@contextlib.contextmanager
def started(*command, log, **options):
    """A process in the background. It and its descendants are gone after the block."""
    with Path(log).open("wb") as file:
        process = psutil.Popen(command, stdout=file, stderr=file, start_new_session=True, **options)
    try:
        yield process
    finally:
        with contextlib.suppress(psutil.Error):
            for member in [*process.children(recursive=True), process]:
                with contextlib.suppress(psutil.Error):
                    member.kill()
            process.wait()


def wait_for(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return found


def stored_shards(folder="outputs/store"):
    """At least this many: each line holds one or more."""
    return sum(file.read_bytes().count(b"\n") for file in Path(folder).glob("*.shards"))


def is_gone(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def require(*programs):
    """Skip without these programs, except in CI, which must have them."""
    if missing := [program for program in programs if not shutil.which(program)]:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{missing[0]} is not installed")


def copy_checkout(target):
    """The project's files as they are now, without what a run leaves behind."""
    left = shutil.ignore_patterns(
        ".venv", ".git", "outputs", "__pycache__", ".*_cache", ".hypothesis", "tmp", "cache"
    )
    return Path(shutil.copytree(ROOT, target, ignore=left))


def commit_all(folder):
    who = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for words in ["init", "-q"], ["add", "-A"], [*who, "commit", "-qm", "All"]:
        subprocess.run(["git", *words], cwd=folder, check=True)


def decibels(x):
    return 10 * np.log10(x)


@cache
def large_site(links=10_000, paths=8):
    """Random links, each with a path some 10 dB above its others."""
    draw, rows = np.random.default_rng(0), links * paths
    site = Site.from_paths(
        gain_db=draw.normal(-90, 4, rows) + 10 * (np.arange(rows) % paths == 0),
        phase_deg=draw.uniform(0, 360, rows),
        aod_deg=draw.uniform(-60, 60, rows),
        aoa_deg=draw.uniform(-60, 60, rows),
        link=np.arange(rows) // paths,
    )
    return {"channel": "traced", "channel.site": site}
