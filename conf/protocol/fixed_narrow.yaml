# Ablation: the narrowest BS beams, always.
name: fixed_narrow
