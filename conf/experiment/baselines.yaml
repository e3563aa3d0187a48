# @package _global_
# Half of Figure 12: the paper's scheme and its baselines. Each gets the best of the same widths.
figure: lock_quality
protocol: {mean_coherence_s: 0.1} # at 25 ms the sweeps alone leave almost nothing feasible
sampling: {trials: 1536}
tracking: {point_runs: false}
sweep:
  clutter.scr_db: [-45, -40, -35, -30, -25, -20, -15, -10, -5, 0, 5, 10]
  channel.kappa_db: [-10, -7, -5, -3, -1.5, 0, 1.5, 3, 4.5, 6, 10, 15]
  codebook.bs_width: [0.0625, 0.25, 1]
  codebook.tag_width: [0.0625, 0.125, 0.25, 0.5, 1, 2]
  scheme:
    blind: {protocol: blind}
    energy_detection: {protocol: energy_detection}
    rssi_feedback: {protocol: rssi_feedback}
    random_scan: {protocol: random_scan}
    compressed_sensing: {protocol: compressed_sensing}
