# Baseline B3: random scanning with random tags and states.
name: random_scan
