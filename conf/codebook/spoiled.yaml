# The paper's codewords, broadened by a quadratic phase.
name: spoiled
