"""The zarr store: its layout, growth, locking, recovery and merging."""
