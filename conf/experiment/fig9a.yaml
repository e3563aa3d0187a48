# @package _global_
# The paper's Figure 9a.
defaults: [discovery_resource]
