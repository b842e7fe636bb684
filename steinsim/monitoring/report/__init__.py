"""A result of `monitor` as text and as a page."""
