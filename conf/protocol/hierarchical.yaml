# Rival: a search through ever narrower beams.
name: hierarchical
