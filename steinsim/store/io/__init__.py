"""Reading and writing through zarr, with one writer at a time."""
