"""Control charts: their notation, weights and recursions."""
