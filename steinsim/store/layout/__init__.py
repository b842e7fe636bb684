"""What a grid consists of: its axes, its manifest and its variables."""
