"""Count processes: their notation, distributions and transition laws."""
