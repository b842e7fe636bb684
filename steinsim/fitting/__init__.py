"""The in-control model, estimated from counts."""
