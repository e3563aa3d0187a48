# @package _global_
# The time to lock under Nakagami fading, in spiky clutter that a limited front end turns into noise.
channel: {_target_: my_models.nakagami, m: 2}
clutter: {_target_: my_models.k_distributed, shape: 0.5, scr_db: -60}
hardware: {dynamic_range_db: 20}
link: {snr_db: -20, required_snr_db: 0}
sampling: {trials: 4000, keep: 4000}
sweep:
  protocol: [blind, guided, checked]
