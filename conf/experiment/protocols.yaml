# @package _global_
# Figure 10: all protocols on the same draws. Each condition changes one setting.
figure: protocols
sampling: {trials: 2048}
tracking: {point_runs: false}
sweep:
  condition:
    Rician, SNR -30 dB: {channel: rician, link.snr_db: -30}
    Rician, SNR -25 dB: {channel: rician, link.snr_db: -25}
    Rician, SNR -20 dB: {channel: rician, link.snr_db: -20}
    Rician, SNR -15 dB: {channel: rician, link.snr_db: -15}
    Rician, SNR 0 dB: {channel: rician, link.snr_db: 0}
    Rician, SNR 10 dB: {channel: rician, link.snr_db: 10}
    Rician, κ -5 dB: {channel: rician, channel.kappa_db: -5}
    Rician, κ 0 dB: {channel: rician, channel.kappa_db: 0}
    Rician, κ 5 dB: {channel: rician, channel.kappa_db: 5}
    Rician, κ 10 dB: {channel: rician, channel.kappa_db: 10}
    Rician, κ 20 dB: {channel: rician, channel.kappa_db: 20}
    Rician, coherence 2 ms: {channel: rician, protocol.mean_coherence_s: 2e-3}
    Rician, coherence 8 ms: {channel: rician, protocol.mean_coherence_s: 8e-3}
    Rician, coherence 25 ms: {channel: rician, protocol.mean_coherence_s: 25e-3}
    Rician, coherence 100 ms: {channel: rician, protocol.mean_coherence_s: 100e-3}
    Canyon, SNR -30 dB: {channel: street_canyon, link.snr_db: -30}
    Canyon, SNR -25 dB: {channel: street_canyon, link.snr_db: -25}
    Canyon, SNR -20 dB: {channel: street_canyon, link.snr_db: -20}
    Canyon, SNR -15 dB: {channel: street_canyon, link.snr_db: -15}
    Canyon, SNR 0 dB: {channel: street_canyon, link.snr_db: 0}
    Canyon, SNR 10 dB: {channel: street_canyon, link.snr_db: 10}
    Canyon, coherence 2 ms: {channel: street_canyon, protocol.mean_coherence_s: 2e-3}
    Canyon, coherence 8 ms: {channel: street_canyon, protocol.mean_coherence_s: 8e-3}
    Canyon, coherence 25 ms: {channel: street_canyon, protocol.mean_coherence_s: 25e-3}
    Canyon, coherence 100 ms: {channel: street_canyon, protocol.mean_coherence_s: 100e-3}
  protocol:
    [blind, guided, hierarchical, halving, van_atta, no_modulation, fixed_narrow, no_beamforming,
     energy_detection, rssi_feedback, random_scan, compressed_sensing]
  codebook.tag_width: [0.125, 0.25, 0.5, 1, 2]
