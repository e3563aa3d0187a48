# Random phases projected off the clutter. Needs model=sampled, as random does.
name: basic
