# Ablation: no reflection modulation.
name: no_modulation
