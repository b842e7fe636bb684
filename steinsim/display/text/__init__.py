"""The results of the commands as sentences and tables."""
