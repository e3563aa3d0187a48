# Ablation: no passive beamforming.
name: no_beamforming
