# cluster.workers jobs on SLURM, each replaced if it is lost. For another queue, copy this file
# and change `queue`, `check` and `options`.
name: slurm
queue: SLURMCluster
check: sbatch --test-only
wait_s: 3600
options: # any argument of the dask-jobqueue class; `queue` here is the partition
  cores: 1
  memory: 1GiB
  walltime: "04:00:00"
  job_name: bsm
  log_directory: outputs/jobs
