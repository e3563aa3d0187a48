# Baseline B2: RSSI feedback with fixed narrow beams.
name: rssi_feedback
