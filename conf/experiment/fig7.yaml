# @package _global_
# The paper's Figure 7.
defaults: [spectra]
