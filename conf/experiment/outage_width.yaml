# @package _global_
# Figure 10b: outage against the BS's width. The dwell SNR ρ is link.snr_db + 24 dB.
figure: outage_width
measure: outage
sampling: {trials: 60000}
tracking: {point_runs: false}
sweep:
  codebook.bs_width: [0.0625, 0.08, 0.1, 0.125, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.8, 1]
  regime:
    κ = -10 dB, ρ = 24 dB: {channel.kappa_db: -10, link.snr_db: 0}
    κ = -10 dB, ρ = 9 dB: {channel.kappa_db: -10, link.snr_db: -15}
    κ = -3 dB, ρ = 9 dB: {channel.kappa_db: -3, link.snr_db: -15}
    κ = 0 dB, ρ = 9 dB: {channel.kappa_db: 0, link.snr_db: -15}
    κ = 3 dB, ρ = -11 dB: {channel.kappa_db: 3, link.snr_db: -35}
    κ = 10 dB, ρ = -6 dB: {channel.kappa_db: 10, link.snr_db: -30}
  model: [theory, statistical, geometric]
