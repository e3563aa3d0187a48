# Baseline B4: sparse angular recovery from random probes.
name: compressed_sensing
