# @package _global_
# End-to-end success against the Rician factor: the paper's formula beside the simulated protocol.
sweep:
  channel.kappa_db: [-5, -2.5, 0, 2.5, 5, 7.5, 10, 12.5, 15]
  model: [theory, geometric]
