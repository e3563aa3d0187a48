# The eigenvector of slow clutter with the least power: alternating chips.
name: eigen
