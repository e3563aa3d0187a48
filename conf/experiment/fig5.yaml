# @package _global_
# The paper's Figure 5.
defaults: [patterns]
