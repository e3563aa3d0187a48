# @package _global_
# Figure 10a: outage of the narrowest sweep against the array's size. The SNR per sample is held,
# which hides the gain that more antennas bring at a fixed power.
figure: outage_array
measure: outage
link: {snr_db: 0}
sampling: {trials: 100000}
tracking: {point_runs: false}
sweep:
  array.bs_elements: [4, 8, 16, 32, 64, 128]
  channel.kappa_db: [-10, -7, -3, 0, 3, 6]
  model: [theory, statistical, geometric]
