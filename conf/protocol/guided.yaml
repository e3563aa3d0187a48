# Reads directions from the echo's phases, and spends dwells where it is unsure.
name: guided
