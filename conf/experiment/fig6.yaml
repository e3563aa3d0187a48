# @package _global_
# The paper's Figure 6.
defaults: [tag_energy]
