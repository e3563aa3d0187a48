# @package _global_
# `phased_array` in service: beams take time to change, and the tag loses what docs/trust.md advises.
defaults: [phased_array, _self_]
hardware:
  bs_switch_s: 1e-6
  tag_switch_s: 1e-5
link:
  reflection_loss_db: ${with_budget:9,0}
