# @package _global_
# The paper's Figure 12: the schemes of both halves in one picture.
defaults: [ablations, baselines]
