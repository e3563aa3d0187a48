# @package _global_
# The time to lock 95% of the tags against their number. All three protocols scan alike: another
# tag width, or a longer frame or dwell, makes none of them quicker.
defaults:
  - override /hardware: reader
figure: inventory
link: {required_snr_db: 0}
protocol:
  illumination: scan
  tag_hopping: cycle
  hop_frames: 32
  frame_s: 8e-6
  dwell_s: 8e-6
  deadline_s: 0.2
  mean_coherence_s: null
codebook: {tag_width: 0.5, oversampling: 2}
sampling: {trials: 2048}
tracking: {point_runs: false}
sweep:
  tags.count: [1, 2, 5, 10, 20, 40]
  protocol: [blind, guided, van_atta]
study: {name: inventory, share: 0.95}
