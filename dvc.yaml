# Each figure has a sweep stage, which simulates, and a plot stage, which reads only the sweep's file.
vars:
  - experiments:
      - headline
      - reliability
      - patterns
      - tag_energy
      - spectra
      - timeline
      - discovery_resource
      - discovery_waveform
      - false_peaks
      - outage_array
      - outage_paths
      - outage_width
      - broadening
      - feasible_region
      - readings
      - ablations
      - baselines
      - tuned_comparison
      - tag_switching
      - imperfections
      - leakage
      - speed
      - chains
      - phase_noise
      - inventory
  # `dvc exp run --temp` works in a copy that has no .venv. DVC_ROOT is the checkout, whose
  # environment and shard store the copy borrows. PYTHONPATH makes it run its own code and configs.
  - env: env PATH="$DVC_ROOT/.venv/bin:$PATH" PYTHONPATH="$PWD"

stages:
  # Stages depend on digests of the code that they run, in which comments and layout do not count.
  digests:
    cmd: ${env} python -m pipeline._stage_digests outputs/digests
    always_changed: true
    outs:
      - outputs/digests:
          cache: false

  sweep:
    foreach: ${experiments}
    do:
      cmd: >-
        ${env} bsm run experiment=${item} output.dir=outputs/sweeps/${item} output.overwrite=true
        output.pictures=false "output.store=$DVC_ROOT/outputs/store" > /dev/null
      params:
        - conf/experiment/${item}.yaml:
      deps:
        - requirements.txt
        - outputs/digests/sweep
      outs:
        - outputs/sweeps/${item}/result.nc:
            cache: false

  plot:
    foreach: ${experiments}
    do:
      cmd: >-
        ${env} bsm plot outputs/sweeps/${item}/result.nc
        -o docs/figures/${item}.png -o outputs/figures/${item}.pdf
      deps:
        - outputs/sweeps/${item}/result.nc
        - requirements.txt
        - outputs/digests/plot-${item}
      outs:
        - docs/figures/${item}.png:
            cache: false
        - outputs/figures/${item}.pdf:
            cache: false

  headline:
    cmd: ${env} bsm metrics outputs/sweeps/headline/result.nc docs/metrics/headline.json
    deps:
      - outputs/sweeps/headline/result.nc
      - requirements.txt
      - outputs/digests/headline
    metrics:
      - docs/metrics/headline.json:
          cache: false

  comparison:
    cmd: >-
      ${env} bsm compare outputs/sweeps/tuned_comparison/result.nc docs/comparison.md
      --metrics docs/metrics/comparison.json
    deps:
      - outputs/sweeps/tuned_comparison/result.nc
      - requirements.txt
      - outputs/digests/comparison
    outs:
      - docs/comparison.md:
          cache: false
    metrics:
      - docs/metrics/comparison.json:
          cache: false

  claims:
    cmd: ${env} bsm claims outputs/sweeps docs/claims.md --metrics docs/metrics/claims.json
    deps:
      - outputs/sweeps/patterns/result.nc
      - outputs/sweeps/tag_energy/result.nc
      - outputs/sweeps/spectra/result.nc
      - outputs/sweeps/discovery_resource/result.nc
      - outputs/sweeps/discovery_waveform/result.nc
      - outputs/sweeps/false_peaks/result.nc
      - outputs/sweeps/outage_array/result.nc
      - outputs/sweeps/outage_paths/result.nc
      - outputs/sweeps/broadening/result.nc
      - outputs/sweeps/feasible_region/result.nc
      - outputs/sweeps/readings/result.nc
      - outputs/sweeps/ablations/result.nc
      - outputs/sweeps/baselines/result.nc
      - requirements.txt
      - outputs/digests/claims
    outs:
      - docs/claims.md:
          cache: false
    metrics:
      - docs/metrics/claims.json:
          cache: false
