# @package _global_
# Success against the tag's switching time, with every protocol tuned at each point. The points at
# 10 µs, 100 µs and 1 ms are conditions of tuned_comparison, and come from the store after it.
figure: tag_switching
hardware: {bs_switch_s: 1e-6}
link: {required_snr_db: 6}
sampling: {trials: 8192}
tracking: {point_runs: false}
sweep:
  hardware.tag_switch_s: [1e-6, 1e-5, 1e-4, 3e-4, 1e-3, 3e-3]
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
