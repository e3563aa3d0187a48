# The paper's waveform: the principal vector of the projected eigenproblem.
name: optimal
