"""Shards from a plan: storing them, distributing them and adding them up."""

from typing import TYPE_CHECKING

from pipeline._lazy_imports import lazy_getattr

if TYPE_CHECKING:
    from pipeline._run.dask_executor import ClientExecutor, executor_of
    from pipeline._run.engine import TrialCounts, run_points, stored_trials, trial_seconds
    from pipeline._run.executors import Executor, Serial, usable_cores
    from pipeline._run.folder import (
        CONFIG,
        DESIGN_FILES,
        DESIGN_SWEEP_FILES,
        OUTPUTS,
        RECORD,
        RUN_FILES,
        changes_since,
        claimed,
        point_folder,
        point_folders,
        recorded_files,
        run_record,
        save_result,
        with_records,
    )
    from pipeline._run.jobs import Job, point_results
    from pipeline._run.progress import Progress
    from pipeline._run.store import Store
    from pipeline._run.versions import SHARD_CODE, SOURCE, processor_kind
else:
    __getattr__ = lazy_getattr(__name__, __file__)
