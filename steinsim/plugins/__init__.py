"""Users’ own families, processes, weights and charts, made into the records of built-in ones."""
