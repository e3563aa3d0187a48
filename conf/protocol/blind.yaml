# The paper's protocol.
name: blind
