"""Where observations come from when a process is not one fixed table."""
