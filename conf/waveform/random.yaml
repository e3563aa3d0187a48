# Random phases. The receiver searches the delay, so it needs model=sampled.
name: random
