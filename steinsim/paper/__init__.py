"""The one thing that is special to the paper: comparing a store with its printed values."""
