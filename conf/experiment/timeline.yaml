# @package _global_
# Figure 8: the protocol over time, for two tag widths and for two BS widths.
figure: timeline
sampling: {trials: 8192}
study:
  name: timeline
  cases:
    (a) Θd = 0.0625, Θa = 0.0625: {codebook.tag_width: 0.0625}
    (a) Θd = 0.5, Θa = 0.0625: {codebook.tag_width: 0.5}
    (b) Θd = 0.25, Θa = 0.0625: {codebook.tag_width: 0.25}
    (b) Θd = 0.25, Θa = 0.25: {codebook.tag_width: 0.25, codebook.bs_width: 0.25}
