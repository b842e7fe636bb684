"""The work that a store lacks, handed out as tasks."""
