"""Thin commands: parse, call, print. They import what they need only when they run."""
