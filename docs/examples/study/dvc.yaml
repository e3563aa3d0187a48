# Copy this folder, and run `dvc init --no-scm` and `dvc repro` in it.
stages:
  sweep:
    cmd: bsm run --config-dir conf experiment=fading output.dir=outputs/fading
    deps: [my_models.py, conf]
    outs: [outputs/fading]
  figure:
    cmd: bsm plot outputs/fading --kind cdf -q time_to_lock_s --width 3.5in -o time_to_lock.pdf
    deps: [outputs/fading]
    outs: [time_to_lock.pdf]
