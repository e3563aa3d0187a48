# @package _global_
# Figure 9b: discovery against the tag's width, by waveform. Two waveforms need the delay search,
# so the protocol is simulated sample by sample, with fewer trials.
figure: discovery_waveform
measure: discovery
link: {snr_db: -14}
protocol: {frame_s: 32e-6} # the energy of -20 dB in a whole frame, from a quarter of the samples
tracking: {point_runs: false}
sweep:
  codebook.tag_width: [0.0625, 0.25, 0.4, 0.5, 0.67, 1, 1.5, 2]
  waveform: [optimal, random, basic, eigen]
  source:
    theory: {model: theory}
    statistical: {model: statistical, sampling.trials: 40000}
    sampled: {model: sampled, sampling.trials: 2048}
