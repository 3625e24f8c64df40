"""What outlives a process: the cache of rows, saved sweeps and their versions, and xarray."""
