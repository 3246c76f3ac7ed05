"""Jobs: batches as Dask tasks, and the reducer that gathers them."""
