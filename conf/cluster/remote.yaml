# A Dask scheduler that is already running: set cluster.address.
name: remote
