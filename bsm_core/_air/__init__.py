"""The air: what a protocol may ask for, and the two models that answer."""
