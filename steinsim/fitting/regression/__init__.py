"""Models whose mean moves with an exposure, a season, a trend or covariates."""
