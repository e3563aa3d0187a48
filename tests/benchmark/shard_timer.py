"""Times shards of whichever bsm is first on the path, so that two commits can take turns.

Each line of input holds overrides, and is answered with the CPU seconds of one trial.
"""

import itertools
import sys
import time
from functools import cache

from bsm_core._trials.shards import run_shard, shard_size
from pipeline import load_scenario


def per_trial(step, trials, seconds=0.2):
    start, done = time.process_time(), 0
    while (spent := time.process_time() - start) < seconds:
        step()
        done += trials
    return spent / done


@cache
def shards(overrides):
    """A function that runs the next shard, and that shard's trials. The last of a key counts."""
    changes = dict(word.split("=") for word in overrides.split())
    scenario = load_scenario(*map("=".join, changes.items()))
    index, size = itertools.count(1), shard_size(scenario)
    run_shard(scenario, 0, 0, size)  # compiles
    return lambda: run_shard(scenario, 0, next(index), size), size


if __name__ == "__main__":
    for line in sys.stdin:
        print(per_trial(*shards(line)), flush=True)
