# @package _global_
# Figure 3: angular spectra through the four phases, from raw samples.
# The broad case sweeps a quarter as many beams, each four times as long.
figure: spectra
model: sampled
clutter: {scr_db: -40}
sampling: {trials: 256}
study:
  name: spectra
  shown: 0
  cases:
    High SNR, narrow: {link.snr_db: -10}
    Low SNR, narrow: {link.snr_db: -29}
    Low SNR, broad: {link.snr_db: -29, codebook.bs_width: 0.25, protocol.dwell_s: 128e-6}
