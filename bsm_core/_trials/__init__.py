"""Trials: shards, their scoring, and the estimates from their tallies."""

from bsm_core._trials.batches import make_medium
from bsm_core._trials.estimates import Summary, headline_of, is_precise, summarise
from bsm_core._trials.replay import replay_trial
from bsm_core._trials.scoring import score_lock, true_cell
from bsm_core._trials.shards import Shards, batch_size, run_shard, shard_size
