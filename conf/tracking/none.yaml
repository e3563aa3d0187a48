# No tracking. `bsm log` can add the run later.
name: none
