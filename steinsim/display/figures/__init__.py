"""Figures, which are described once and drawn for the screen or for paper."""
