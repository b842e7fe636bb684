"""The charts on real counts: reading them, fitting a model, and monitoring."""
