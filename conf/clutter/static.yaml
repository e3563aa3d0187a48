# Scatterers that stand still. The defaults say it all.
