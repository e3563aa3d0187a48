# @package _global_
# Figure 5: retro-directional patterns of the tag, and the BS's beams.
figure: patterns
study:
  name: patterns
  widths: [0.0625, 0.125, 0.25, 0.5, 1.0]
  centre: 0.4 # off broadside, so that λ/2 shows its grating lobe
