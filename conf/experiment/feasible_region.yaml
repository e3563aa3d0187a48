# @package _global_
# Figure 11: end-to-end success over both widths, with the design law. Every BS width is 2/K.
# K = 1 is left out, since one beam cannot be the wrong one.
figure: feasible_region
channel: {kappa_db: 0}
sampling: {trials: 16384}
study: {name: design_law}
sweep:
  codebook.bs_width:
    [0.0625, 0.08, 0.1, 0.125, 0.166666667, 0.2, 0.25, 0.333333334, 0.4, 0.5, 0.666666667, 1]
  codebook.tag_width:
    [0.0625, 0.08, 0.1, 0.125, 0.15, 0.18, 0.2, 0.225, 0.25, 0.275, 0.3, 0.34, 0.4, 0.5, 0.67, 1, 1.4, 2]
  model:
    theory: {model: theory}
    statistical: {model: statistical}
    geometric: {model: geometric}
    facing: {protocol.tag_hopping: facing} # geometric, with the tag that Lemma 2 assumes
tracking: {point_runs: false}
