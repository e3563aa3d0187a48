# @package _global_
# Figure 7: angular spectra through the four phases, from raw samples.
# The broad case sweeps a quarter as many beams, each four times as long.
figure: spectra
model: sampled
sampling: {trials: 1024}
study:
  name: spectra
  shown: [true, false, true] # a trial in which narrow beams fail at low SNR, and broad ones succeed
  cases:
    High SNR, narrow: {clutter.scr_db: -60, link.snr_db: -10}
    Low SNR, narrow: {clutter.scr_db: -60, link.snr_db: -31}
    Low SNR, broad:
      {clutter.scr_db: -60, link.snr_db: -31, codebook.bs_width: 0.25, protocol.dwell_s: 128e-6}
