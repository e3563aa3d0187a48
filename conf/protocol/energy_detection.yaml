# Baseline B1: energy detection with fixed broad beams.
name: energy_detection
