# @package _global_
# Figure 6: the tag's energy against the fractional timing offset.
figure: tag_energy
study:
  name: tag_energy
  offsets: 41
