# No clutter.
scatterers: 0
