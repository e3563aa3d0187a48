# @package _global_
# The paper's Figure 8.
defaults: [timeline]
