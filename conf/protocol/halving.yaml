# Rival: sequential halving.
name: halving
