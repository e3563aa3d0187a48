# @package _global_
# The paper's Figure 10a.
defaults: [outage_array]
