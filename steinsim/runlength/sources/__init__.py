"""Where the observations of a simulation come from: a table, a drift or a longer memory."""
