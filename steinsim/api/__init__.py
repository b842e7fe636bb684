"""The public functions that need no cluster and no store."""
