# @package _global_
# The paper's Figure 10b.
defaults: [outage_width]
