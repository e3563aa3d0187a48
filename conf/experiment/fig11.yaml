# @package _global_
# The paper's Figure 11.
defaults: [feasible_region]
