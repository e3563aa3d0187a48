# In the command's own process, without Dask.
name: serial
