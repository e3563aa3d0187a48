# Scatterers that sway at about 1 m/s at 28 GHz. Needs model=sampled.
drift_hz: 200
