# @package _global_
# Figure 9a: discovery against the tag's width, by the frame's energy.
figure: discovery_resource
measure: discovery
sampling: {trials: 40000}
tracking: {point_runs: false}
sweep:
  codebook.tag_width: [0.0625, 0.125, 0.2, 0.25, 0.34, 0.4, 0.5, 0.67, 0.8, 1, 1.25, 1.5, 1.75, 2]
  link.snr_db: [-26, -23, -20]
  model: [theory, statistical, geometric]
