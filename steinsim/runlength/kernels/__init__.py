"""The compiled loops that take runs through their observations."""
