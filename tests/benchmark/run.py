"""The benchmark. Every figure is a ratio of two things measured side by side in this run.

`make benchmark` runs all parts. Name some to run only those: kernels, scaling, overheads.
"""

import os

os.environ |= dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")

import itertools
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import baselines
import numpy as np

from bsm_core import Scenario
from bsm_core._shards import run_shard, shard_size

BSM = str(Path(sys.executable).with_name("bsm"))
ROUNDS = 7
LONG_RUN_S = 100
LARGE = {
    "256 elements": {"array.bs_elements": 256, "array.tag_elements": 256},
    "CDL-D": {"channel.name": "cdl_d"},
}


def show(what, figure, detail=""):
    print(f"| {what} | {figure} | {detail} |", flush=True)


def per_trial(step, trials, seconds=0.3):
    start, done = time.perf_counter(), 0
    while (spent := time.perf_counter() - start) < seconds:
        step()
        done += trials
    return spent / done


def tuned(scenario):
    index, size = itertools.count(), shard_size(scenario)
    return lambda: run_shard(scenario, 0, next(index), size), size


def plain(function, scenario):
    """The baseline at whichever batch size suits it best."""
    rng = np.random.default_rng(0)
    function(scenario, rng, 1)
    sizes = (2, 8, 32) if scenario.array.bs_elements > 64 else (8, 32, 128, 512)
    choices = [(lambda n=n: function(scenario, rng, n), n) for n in sizes]
    return min(choices, key=lambda choice: min(per_trial(*choice, 0.1) for _ in range(3)))


def race(what, slow, fast):
    """The median ratio over rounds in which the two take turns."""
    slow[0](), fast[0]()
    rounds = [(per_trial(*slow), per_trial(*fast)) for _ in range(ROUNDS)]
    times = " against ".join(
        f"{1e6 * statistics.median(x):,.1f}" for x in reversed(list(zip(*rounds, strict=True)))
    )
    show(what, f"{statistics.median(a / b for a, b in rounds):,.1f}×", f"{times} µs a trial")


def command(*words, folder=None, program=(BSM,)):
    """Wall seconds and the peak memory in MB of the largest process, in a new folder."""
    with tempfile.TemporaryDirectory() as scratch:
        start = time.perf_counter()
        process = subprocess.Popen(
            [*program, *words],
            cwd=folder or scratch,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"failed: {' '.join(words)}")
        return time.perf_counter() - start, usage.ru_maxrss / 1024


def kernels():
    outage, whole = Scenario(measure="outage"), Scenario()
    race("`outage` against dense NumPy", plain(baselines.dense_outage, outage), tuned(outage))
    race("`end_to_end` against dense NumPy", plain(baselines.dense_end_to_end, whole), tuned(whole))
    race("`outage` against NumPy on paths", plain(baselines.path_outage, outage), tuned(outage))
    race("`geometric` against `sampled`", tuned(Scenario(model="sampled")), tuned(whole))
    for name, changes in LARGE.items():
        for base, function in (outage, baselines.dense_outage), (whole, baselines.dense_end_to_end):
            large = base.replace(changes)
            race(
                f"`{base.measure}`, {name}, against dense NumPy",
                plain(function, large),
                tuned(large),
            )


def scaling():
    """The same long run as a bare loop, and through the whole pipeline with MLflow."""
    step, size = tuned(Scenario())
    step()
    shards = round(LONG_RUN_S / per_trial(step, size, 3) / size)
    loop = f"from bsm_core import *; estimate(Scenario(), Sampling(trials={shards * size}))"
    words = "run", f"sampling.trials={shards * size}"
    with tempfile.TemporaryDirectory() as folder:
        command("run", "model=theory", folder=folder)  # makes MLflow's database
        one = command(*words, "cluster.workers=1", "output.store=a", folder=folder)[0]
        bare = command("-c", loop, program=[sys.executable])[0]
        two = command(*words, "cluster.workers=2", "output.store=b", folder=folder)[0]
    show("Two workers against one", f"{one / two:.2f}×", f"{two:.0f} against {one:.0f} s")
    show(
        "The whole pipeline against the bare kernel",
        f"{one / bare - 1:+.1%}",
        f"{one:.0f} against {bare:.0f} s",
    )


def overheads():
    quiet = "tracking=none", "cluster=serial"
    for words in (
        ("--help",),
        ("run", *quiet),
        ("design", "design.verify=false"),
        ("design",),
    ):
        show(
            f"`bsm {' '.join(words)}`, warm",
            f"{statistics.median(command(*words)[0] for _ in range(3)):.2f} s",
        )

    def sweep(values):
        return (
            "run",
            "-m",
            f"link.snr_db=range(-20,-10,{10 / values})",
            "channel.kappa_db=range(10)",
            "tracking=none",
        )

    with tempfile.TemporaryDirectory() as folder:
        few, many = command(*sweep(10))[0], command(*sweep(100), folder=folder)[0]
        show(
            "Time for ten times the points",
            f"{many / few:.1f}×",
            f"1,000 in {many:.0f} s, 100 in {few:.0f} s",
        )
        show("Those 1,000 points again", f"{command(*sweep(100), folder=folder)[0]:.1f} s")

    driver = "import os, resource, sys; from pipeline._cli import main; main(sys.argv[1:]); "
    driver += (
        "open('peak', 'w').write(str(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))"
    )
    peaks = []
    for trials in "4e6", "4e7":
        with tempfile.TemporaryDirectory() as folder:
            words = (
                "-c",
                driver,
                "run",
                "measure=outage",
                f"sampling.trials={trials}",
                "tracking=none",
            )
            command(*words, folder=folder, program=[sys.executable])
            peaks.append(float(Path(folder, "peak").read_text()))
    show(
        "The driver's memory for ten times the trials",
        f"{peaks[1] / peaks[0]:.2f}×",
        f"{peaks[1]:.0f} against {peaks[0]:.0f} MB",
    )

    heavy = {
        name: [f"{k}={v}" for k, v in changes.items()] + ["sampling.trials=2e4"]
        for name, changes in LARGE.items()
    }
    heavy |= {
        f"`sampled`, {n:,} trials": ["model=sampled", f"sampling.trials={n}"] for n in (128, 1280)
    }
    for name, words in heavy.items():
        show(f"Memory of a whole serial run, {name}", f"{command('run', *words, *quiet)[1]:.0f} MB")


if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Measure | Result | Behind it |\n|---|---|---|")
    parts = {part.__name__: part for part in (kernels, scaling, overheads)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
