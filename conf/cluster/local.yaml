# Dask worker processes on this machine.
name: local
