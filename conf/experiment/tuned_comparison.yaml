# @package _global_
# The protocols ranked, each at its own tag width, timing and orders in each condition. The study
# tunes them on 2,048 draws and reports on these 8,192. The sweep itself is `blind`, untuned.
figure: tuned_comparison
hardware: {bs_switch_s: 1e-6, tag_switch_s: 1e-5}
link: {required_snr_db: 6}
sampling: {trials: 8192}
tracking: {point_runs: false}
sweep:
  condition:
    Reference: {channel: rician}
    Instant changes: {channel: rician, hardware: {bs_switch_s: 0, tag_switch_s: 0}}
    Tag 100 µs: {channel: rician, hardware.tag_switch_s: 1e-4}
    Tag 1 ms: {channel: rician, hardware.tag_switch_s: 1e-3}
    SNR -30 dB: {channel: rician, link.snr_db: -30, link.required_snr_db: -9}
    SNR 0 dB: {channel: rician, link.snr_db: 0, link.required_snr_db: 21}
    κ 0 dB: {channel: rician, channel.kappa_db: 0}
    κ -5 dB: {channel: rician, channel.kappa_db: -5, link.required_snr_db: 0}
    Coherence 2 ms: {channel: rician, protocol.mean_coherence_s: 2e-3}
    Coherence 2 ms, period 2 µs: # shorter frames and dwells than the reference tag allows
      {channel: rician, protocol.mean_coherence_s: 2e-3, waveform.period: 16}
    Canyon: {channel: street_canyon}
    Canyon, SNR -25 dB: {channel: street_canyon, link.snr_db: -25, link.required_snr_db: -4}
    8 elements, κ 0 dB:
      channel: rician
      array: {bs_elements: 8, tag_elements: 8}
      channel.kappa_db: 0
      link.required_snr_db: -8
    Commands 1 ms, phase errors:
      channel: rician
      protocol.command_s: 1e-3
      hardware: {bs_phase_error_deg: 12, tag_phase_error_deg: 20}
    SCR -50 dB: {channel: rician, clutter.scr_db: -50}
    One chain, scanning, 4× oversampled:
      channel: rician
      hardware: {bs_chains: 1, per_element_power: true}
      protocol.illumination: scheduled
      codebook.oversampling: 4
study:
  name: tuning
  schemes:
    blind: {protocol: blind}
    guided: {protocol: guided}
    aoa_sweep: {protocol: aoa_sweep}
    van_atta: {protocol: van_atta}
    van_atta_aoa: {protocol: van_atta_aoa}
    hierarchical: {protocol: hierarchical}
    hierarchical_wide: {protocol: hierarchical_wide}
    halving: {protocol: halving}
    compressed_sensing: {protocol: compressed_sensing}
    random_scan: {protocol: random_scan}
    no_beamforming: {protocol: no_beamforming}
    no_modulation: {protocol: no_modulation}
    no_modulation + map: {protocol: no_modulation, clutter.cancellation_db: 20}
    rssi_feedback: {protocol: rssi_feedback}
    rssi_feedback + map: {protocol: rssi_feedback, clutter.cancellation_db: 20}
    energy_detection + map: {protocol: energy_detection, clutter.cancellation_db: 20}
