"""Sweeps: study files, their grids, the tasks that fill a store, and clusters."""
