# @package _global_
# The paper's Figure 9b.
defaults: [discovery_waveform]
