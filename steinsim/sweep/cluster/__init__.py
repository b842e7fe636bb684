"""Starting and reaching Dask clusters, and running tasks on them."""
