"""Opens any kind of ``X`` for the duration of a call: in memory, in a file or on Dask."""
